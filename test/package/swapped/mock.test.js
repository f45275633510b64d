jest.mock('ws');
const { WebSocket } = require('dependent');

test('a dependency gets the automatic mock', () => {
  const socket = new WebSocket('no URL');
  socket.on('open', () => {});
  socket.send('hello');
  new WebSocket.Server({ port: 0 }).close();
  expect(WebSocket).toHaveBeenCalledWith('no URL');
  expect(socket.send).toHaveBeenCalledWith('hello');
  expect(WebSocket.Server.prototype.close).toHaveBeenCalled();
  expect(WebSocket.OPEN).toBe(1);
});

const { once } = require('node:events');
const WebSocket = require('ws');

exports.WebSocket = WebSocket;

exports.echo = async (text) => {
  const server = new WebSocket.Server({ port: 0, host: '127.0.0.1' });
  server.on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
  await once(server, 'listening');
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`);
  await once(client, 'open');
  client.send(text);
  const [data] = await once(client, 'message');
  client.close();
  await new Promise((resolve) => server.close(resolve));
  return String(data);
};

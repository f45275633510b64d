const { echo, WebSocket } = require('dependent');

test("ws is finwire's class, and echoes", async () => {
  expect(require('ws')).toBe(require('finwire/ws'));
  expect(WebSocket).toBe(require('ws').WebSocket);
  expect(await echo('hello')).toBe('hello');
});

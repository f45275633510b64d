import assert from 'node:assert/strict';
import { once } from 'node:events';
import { serve, upgradeWebSocket } from '@hono/node-server';
import { createNodeWebSocket } from '@hono/node-ws';
import { Hono } from 'hono';
import { WebSocket, WebSocketServer } from 'ws';
import { ask, HOST, LONG_TEXT, urlOf } from './support.js';

const echo = (context) => ({
  onMessage({ data }, socket) {
    if (data === 'bye') socket.close(4000, context.req.param('name'));
    else socket.send(typeof data === 'string' ? data : `${data.byteLength} bytes`);
  },
});
const start = (app, options) => serve({ fetch: app.fetch, port: 0, hostname: HOST, ...options });

function withHelper(app) {
  const helper = createNodeWebSocket({ app });
  const http = start(app.get('/rooms/:name', helper.upgradeWebSocket(echo)));
  helper.injectWebSocket(http);
  return http;
}

function withServerOption(app) {
  const server = new WebSocketServer({ noServer: true });
  return start(app.get('/rooms/:name', upgradeWebSocket(echo)), { websocket: { server } });
}

for (const setUp of [withHelper, withServerOption]) {
  const http = setUp(new Hono());
  await once(http, 'listening');
  const socket = new WebSocket(`${urlOf(http)}/rooms/a`);
  await once(socket, 'open');
  assert.equal(await ask(socket, LONG_TEXT), LONG_TEXT);
  assert.equal(await ask(socket, Buffer.from([1, 2, 3])), '3 bytes');
  socket.send('bye');
  assert.deepEqual(await once(socket, 'close'), [4000, Buffer.from('a')]);
  http.close();
}

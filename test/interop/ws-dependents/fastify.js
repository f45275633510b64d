import assert from 'node:assert/strict';
import { once } from 'node:events';
import websocket from '@fastify/websocket';
import fastify from 'fastify';
import WebSocket from 'ws';
import { ask, HOST, LONG_TEXT, urlOf } from './support.js';

const app = fastify();
await app.register(websocket);
app.get('/rooms/:name', { websocket: true }, (socket, { params }) => {
  socket.on('message', (data) => socket.send(`${params.name}: ${data}`));
});
app.get('/private', { websocket: true, preValidation: (_, reply) => reply.code(401).send() }, assert.fail);
await app.listen({ port: 0, host: HOST });

async function dial(path) {
  const socket = new WebSocket(urlOf(app.server) + path);
  await once(socket, 'open');
  return socket;
}

// injectWS joins a client and the server through streams in memory.
for (const open of [dial, app.injectWS]) {
  await assert.rejects(open('/private'), { message: 'Unexpected server response: 401' });
  const socket = await open('/rooms/a');
  for (const text of ['hello', LONG_TEXT]) assert.equal(await ask(socket, text), `a: ${text}`);
  socket.terminate();
  await once(socket, 'close');
}

const socket = await dial('/rooms/b');
const [[code]] = await Promise.all([once(socket, 'close'), app.close()]);
assert.equal(code, 1005);

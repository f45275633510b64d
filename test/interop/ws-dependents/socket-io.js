import assert from 'node:assert/strict';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { LONG_TEXT, listen, next, urlOf } from './support.js';

// Without compression, a broadcast is framed once and goes through the private `_sender.sendFrame`.
for (const perMessageDeflate of [false, { threshold: 0 }]) {
  const http = await listen();
  const server = new Server(http, { perMessageDeflate });
  server.on('connection', (socket) => {
    socket.join(socket.handshake.auth.room);
    socket.on('echo', (value, reply) => reply(value));
  });

  const dial = (room, options) => io(urlOf(http), { forceNew: true, auth: { room }, ...options });
  const direct = dial('a', { transports: ['websocket'] });
  const upgraded = dial('a');
  const outsider = dial('b', { transports: ['websocket'], autoUnref: true });
  const clients = [direct, upgraded, outsider];
  assert.equal(upgraded.io.engine.transport.name, 'polling');
  await Promise.all([next(upgraded.io.engine, 'upgrade'), ...clients.map((each) => next(each, 'connect'))]);

  const news = [...Array(100).keys(), LONG_TEXT, Buffer.from([1, 2, 3])];
  const heard = clients.map((client) => {
    const values = [];
    client.on('news', (value) => values.push(value));
    return values;
  });
  for (const value of news) server.to('a').emit('news', value);
  for (const client of clients) {
    assert.equal(client.io.engine.transport.name, 'websocket');
    assert.deepEqual(await client.emitWithAck('echo', news), news);
  }
  assert.deepEqual(heard, [news, news, []]);

  const left = next(server.sockets.sockets.get(direct.id), 'disconnect');
  direct.disconnect();
  assert.equal(await left, 'client namespace disconnect');
  const dismissed = [upgraded, outsider].map((client) => next(client, 'disconnect'));
  server.disconnectSockets(true);
  assert.deepEqual(await Promise.all(dismissed), ['io server disconnect', 'io server disconnect']);
  await server.close();
}

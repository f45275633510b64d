import { once } from 'node:events';
import { createServer } from 'node:http';

export const HOST = '127.0.0.1';
/** Too long for one read or one write. */
export const LONG_TEXT = 'grüße 🌍 '.repeat(30_000);

export const urlOf = (server) => `ws://${HOST}:${server.address().port}`;

export async function listen() {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  return server;
}

/** As `once` of node:events, for emitters of other kinds, and with the first argument alone. */
export const next = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve));

/** Resolves with the next message of a WebSocket, as text. */
export async function ask(socket, data) {
  socket.send(data);
  return String(await next(socket, 'message'));
}

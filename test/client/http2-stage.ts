// A node:http2 server that takes extended CONNECT, and shares no code with the library.
import { once } from 'node:events';
import { createSecureServer, createServer } from 'node:http2';
import { connect, createServer as createTcpServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { Arrivals } from '../support/recorder.js';

function closeAtEnd(server) {
  const sockets = new Arrivals();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  onTestFinished(async () => {
    for (const socket of sockets.all) socket.destroy();
    await new Promise((resolve) => server.close(resolve));
  });
  return sockets;
}

/** Answers 200, and lets ws echo on the stream. */
export function echo(stream, headers = {}) {
  stream.respond({ ':status': 200, ...headers });
  const peer = new WebSocket(null, undefined, { autoPong: true });
  Object.assign(peer, { _isServer: true, _closeTimeout: 30_000 });
  peer.setSocket(stream, Buffer.alloc(0), { maxPayload: 0 });
  return peer.on('message', (data, binary) => peer.send(data, { binary })).on('error', () => {});
}

/** `onStream(stream, headers)` answers each request. `sessions` and `requests` have all that came. */
export async function startHttp2({
  tls,
  settings,
  options: more,
  path,
  onStream = (stream) => echo(stream),
} = {}) {
  const options = { ...tls, ...more, settings: { enableConnectProtocol: true, ...settings } };
  const server = tls ? createSecureServer(options) : createServer(options);
  const [sessions, requests, sockets] = [new Arrivals(), new Arrivals(), closeAtEnd(server)];
  server.on('session', (session) => sessions.add(session));
  server.on('stream', (stream, headers) => {
    stream.on('error', () => {});
    requests.add({ stream, headers, session: stream.session });
    onStream(stream, headers);
  });
  await once(server.listen(path ? { path } : { port: 0, host: '127.0.0.1' }), 'listening');
  const { port } = server.address();
  return { url: `${tls ? 'wss' : 'ws'}://127.0.0.1:${port}/`, port, server, sessions, requests, sockets };
}

/** Leads to `port`. Each of its `links` passes bytes between `start()` and `freeze()`. */
export async function startRelay(port, { startsAtOnce = true } = {}) {
  const links = new Arrivals();
  const server = createTcpServer((socket) => {
    const onward = connect(port, '127.0.0.1').on('error', () => {});
    const start = () => void socket.pipe(onward).pipe(socket);
    const freeze = () => void [socket.unpipe().pause(), onward.unpipe().pause()];
    links.add({ socket, onward, start, freeze });
    if (startsAtOnce) start();
  });
  closeAtEnd(server);
  onTestFinished(() => {
    for (const { onward } of links.all) onward.destroy();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const place = `127.0.0.1:${server.address().port}`;
  return { url: `ws://${place}/`, place, links };
}

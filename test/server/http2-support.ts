// An attached node:http2 server, and Node's own client to drive it by hand.
import { once } from 'node:events';
import { connect, createSecureServer, createServer } from 'node:http2';
import { onTestFinished } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { RawPeer } from '../support/raw-peer.js';
import { record } from '../support/recorder.js';
import { turns } from '../support/traffic.js';

/** `http2Options` with a `cert` make it a TLS server. The handlers are recorded, unless `options` is a server. */
export async function startHttp2Server(options = {}, http2Options = {}) {
  const create = http2Options.cert ? createSecureServer : createServer;
  const httpServer = create({ settings: { enableConnectProtocol: true }, ...http2Options });
  const { options: recording, events } = options instanceof WebSocketServer ? {} : record(options);
  const server = recording ? new WebSocketServer(recording) : options;
  const sockets = [];
  httpServer.on('connection', (socket) => sockets.push(socket));
  server.attach(httpServer);
  onTestFinished(async () => {
    await server.close({ timeoutMs: 0 });
    for (const socket of sockets) socket.destroy();
    httpServer.close();
  });
  await once(httpServer.listen(0, '127.0.0.1'), 'listening');
  const { port } = httpServer.address();
  const origin = `${http2Options.cert ? 'https' : 'http'}://127.0.0.1:${port}`;
  return { server, httpServer, events, port, origin, sockets };
}

export async function dialSession(origin, options) {
  const session = connect(origin, options).on('error', () => {});
  // In a turn of its own: from inside one of the session's events, Node 20 can loop for ever.
  onTestFinished(() => turns().then(() => session.destroy()));
  await once(session, 'remoteSettings');
  return session;
}

/** A `RawPeer` on a new stream. Its `response` is a promise of the headers. */
export function request(session, headers) {
  const stream = session.request(headers);
  const peer = new RawPeer(Object.assign(stream, { setNoDelay() {} }), { isClient: true });
  peer.response = new Promise((resolve) => stream.once('response', resolve));
  return peer;
}

export function askStream(session, headers = {}) {
  const usual = {
    ':method': 'CONNECT',
    ':protocol': 'websocket',
    ':path': '/',
    'sec-websocket-version': '13',
  };
  return request(session, { ...usual, ...headers });
}

export async function openStream(session, headers) {
  const peer = askStream(session, headers);
  peer.headers = await peer.response;
  if (peer.headers[':status'] !== 200) throw new Error(`The server answered ${peer.headers[':status']}`);
  return peer;
}

/** Resolves once the stream has closed, which a refusal must bring about by itself. */
export async function answerOf(peer) {
  const headers = await peer.response;
  await peer.closed;
  await turns();
  return { status: headers[':status'], headers, body: (await peer.readToEnd()).toString() };
}

// Each test runs on the ws package too, which proves that it expects what ws does.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, onTestFinished } from 'vitest';
import DropIn from '../../src/ws/index.js';
import { connectRaw, startRawServer } from '../support/raw-peer.js';
import { Arrivals } from '../support/recorder.js';
import { turns } from '../support/traffic.js';

// Lets the sockets close before the leak check looks, which would otherwise sleep after each test.
beforeEach(() => onTestFinished(() => turns(3)));

export const [CONNECTING, OPEN, CLOSING, CLOSED] = [0, 1, 2, 3];

/** Records a WebSocket's events. `order` has their names, and `closed` resolves with `[code, reason]`. */
export function watch(ws) {
  const end = { ws, order: [], opened: new Promise((resolve) => ws.once('open', resolve)) };
  for (const name of ['upgrade', 'open', 'message', 'ping', 'pong', 'error', 'close']) {
    ws.on(name, () => end.order.push(name));
  }
  for (const name of ['message', 'ping', 'pong', 'error']) {
    const arrivals = new Arrivals();
    end[`${name}s`] = arrivals;
    ws.on(name, (value, isBinary) => arrivals.add(isBinary === false ? value.toString() : value));
  }
  end.closed = new Promise((resolve) => ws.once('close', (code, reason) => resolve([code, `${reason}`])));
  onTestFinished(() => ws.terminate());
  return end;
}

/** The class, message and code of an error, to compare in one go. */
export function summary(error) {
  return `${error.constructor.name}: ${error.message}${error.code ? ` (${error.code})` : ''}`;
}

export function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return summary(error);
  }
  return 'nothing';
}

/** Resolves with the first argument of the callback that `action` is given. */
export const callback = (action) => new Promise((resolve) => action(resolve));

/** Options with which a client dials nothing. `request` and `options` are what its agent was given. */
export function offline() {
  const agent = { addRequest: (request, options) => Object.assign(agent, { request, options }) };
  return { agent };
}

export function socketPath() {
  const folder = mkdtempSync(join(tmpdir(), 'finwire-ws-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, 'socket');
}

export async function startHttp({ tls, path } = {}) {
  const server = tls ? createSecureServer(tls) : createServer();
  const sockets = [];
  server.on('connection', (socket) => sockets.push(socket));
  onTestFinished(async () => {
    for (const socket of sockets) socket.destroy();
    await callback((done) => server.close(done));
  });
  await once(server.listen(path ? { path } : { port: 0, host: '127.0.0.1' }), 'listening');
  const { port } = server.address();
  return { server, port, url: path ? `ws+unix:${path}` : `${tls ? 'wss' : 'ws'}://127.0.0.1:${port}/` };
}

function implementation(name, specifier, WebSocket) {
  /** `peers.next()` is the next connection, as from `watch` and with its `request`. */
  function track(wss) {
    const peers = new Arrivals();
    const sockets = [];
    wss.on('connection', (ws, request) => {
      sockets.push(ws);
      peers.add({ ...watch(ws), request });
    });
    onTestFinished(() => {
      for (const ws of sockets) ws.terminate();
      wss.close();
    });
    return { wss, peers };
  }

  async function serve(options) {
    const server = track(new WebSocket.Server({ port: 0, host: '127.0.0.1', ...options }));
    await once(server.wss, 'listening');
    const { port } = server.wss.address();
    return { ...server, port, url: `ws://127.0.0.1:${port}/` };
  }

  /** A WebSocketServer on an HTTP server of the test's own. */
  async function attach(httpOptions, options) {
    const http = await startHttp(httpOptions);
    return { ...http, ...track(new WebSocket.Server({ server: http.server, ...options })) };
  }

  const dial = (...args) => watch(new WebSocket(...args));

  async function connect(...args) {
    const client = dial(...args);
    await once(client.ws, 'open');
    return client;
  }

  async function pair(serverOptions, clientOptions) {
    const { url, peers, wss } = await serve(serverOptions);
    return { client: await connect(url, clientOptions), server: await peers.next(), wss };
  }

  /** `open` gives that end, as from `watch`, and a raw `peer` whose half of the handshake has `headers`. */
  const roles = [
    {
      role: 'server',
      isClient: false,
      async open(options, headers) {
        const { port, peers } = await serve(options);
        return { peer: await connectRaw(port, { headers }), ...(await peers.next()) };
      },
    },
    {
      role: 'client',
      isClient: true,
      async open(options, headers) {
        const { url, accept } = await startRawServer();
        const [client, peer] = await Promise.all([connect(url, options), accept(headers)]);
        return { peer, ...client };
      },
    },
  ];
  const isDropIn = name !== 'ws';
  return { name, specifier, isDropIn, WebSocket, track, serve, attach, dial, connect, pair, roles };
}

export const original = implementation('ws', 'ws', createRequire(import.meta.url)('ws'));
export const dropIn = implementation('the drop-in', 'finwire/ws', DropIn);
export const implementations = [original, dropIn];

/** Each implementation in each role: `describe.each(ends)('$name as a $role', ({ open }) => ...)`. */
export const ends = implementations.flatMap((each) => each.roles.map((role) => ({ ...each, ...role })));

/** The arguments of `open` for a connection with permessage-deflate. */
export function withDeflate(options = {}, parameters = '') {
  return [
    { perMessageDeflate: true, ...options },
    { 'Sec-WebSocket-Extensions': `permessage-deflate${parameters}` },
  ];
}

import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { createServer, IncomingMessage } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import express from 'express';
import fastify from 'fastify';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocketServer as WsServer } from 'ws';
import { WebSocketServer } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { ECHO } from '../support/endpoints.js';
import { buildFrame, Op } from '../support/raw-frames.js';
import { connectRaw, dialRaw, httpHead, upgradeRequest } from '../support/raw-peer.js';
import { Arrivals, record } from '../support/recorder.js';
import { connectWs } from '../support/ws-peers.js';
import { dialTls, eventually, expectEcho, NEVER_MS, statusOf, usageError } from './support.js';

const authority = createAuthority();
const { ca } = authority;
const tls = authority.issueServer();
const page = (_request, response) => response.end('page');
const text = (payload) => buildFrame(Op.text, payload, { masked: true });

function closeLater(server) {
  onTestFinished(() => server.close({ timeoutMs: 0 }));
  return server;
}

function makeServer(serverOptions = ECHO) {
  const { options, events } = record(serverOptions);
  return { server: closeLater(new WebSocketServer(options)), events };
}

/** A server for one path, which greets with that path. */
function serverFor(path, options) {
  const server = closeLater(new WebSocketServer(options));
  server.route(path, { onConnect: (connection) => void connection.send(path) });
  return server;
}

async function startHttp(http = createServer(page)) {
  onTestFinished(() => void http.close().closeAllConnections());
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const { port } = http.address();
  const isSecure = 'setSecureContext' in http;
  const dialPeer = () => (isSecure ? dialTls({ port, ca, allowHalfOpen: true }) : dialRaw(port));
  return { http, port, url: `${isSecure ? 'wss' : 'ws'}://127.0.0.1:${port}`, dialPeer };
}

const HOSTS = {
  'node:http': async () => createServer(page),
  'node:https': async () => createHttpsServer(tls, page),
  Express: async () => createServer(express().get('/', page)),
  Fastify: async () =>
    (
      await fastify()
        .get('/', async () => 'page')
        .ready()
    ).server,
};

describe.each(Object.keys(HOSTS))('on %s', (kind) => {
  test.each(['attach', 'handleUpgrade'])('%s upgrades a socket that has served a page', async (method) => {
    const { http, dialPeer } = await startHttp(await HOSTS[kind]());
    const { server, events } = makeServer();
    if (method === 'attach') server.attach(http);
    else http.on('upgrade', (...upgrade) => server.handleUpgrade(...upgrade));
    const peer = await dialPeer();
    peer.write(httpHead('GET / HTTP/1.1', { Host: 'a' }));
    await peer.readHead();
    expect(String(await peer.read(4))).toBe('page');
    peer.write(upgradeRequest({ path: '/a?b=c', headers: { Cookie: 'a=1', cookie: 'b=2' } }), text('early'));
    expect((await peer.readHead()).status).toBe(101);
    peer.send(Op.text, 'later');
    expect([await peer.readText(), await peer.readText()]).toEqual(['early', 'later']);
    const { request } = await events.connect.next();
    expect(request).toMatchObject({ url: '/a?b=c', remoteAddress: '127.0.0.1' });
    expect(request.raw).toBeInstanceOf(IncomingMessage);
    expect([...request.cookies.keys()]).toEqual(['a', 'b']);
    peer.sendClose();
    await peer.readClose();
    peer.end();
    expect(await events.disconnect.next()).toMatchObject({ code: 1000, wasClean: true });
  });
});

describe.each(['node:http', 'node:https'])('a socket from %s', (kind) => {
  async function startAttached(options) {
    const host = await startHttp(await HOSTS[kind]());
    const made = makeServer(options);
    made.server.attach(host.http);
    return { ...host, ...made };
  }

  async function startLate() {
    const { http, dialPeer } = await startHttp(await HOSTS[kind]());
    const peer = await dialPeer();
    peer.write(upgradeRequest(), text('first'));
    const upgrade = await once(http, 'upgrade');
    return { ...makeServer(), peer, upgrade, socket: upgrade[1].on('error', () => {}) };
  }

  test('keeps the frames that came before a late handleUpgrade', async () => {
    const { server, events, peer, upgrade, socket } = await startLate();
    peer.send(Op.text, 'second');
    await eventually(() => socket.readableLength).toBeGreaterThan(0);
    server.handleUpgrade(...upgrade);
    peer.send(Op.text, 'third');
    expect((await events.message.take(3)).map(String)).toEqual(['first', 'second', 'third']);
  });

  test('is freed if it was destroyed before a late handleUpgrade', async () => {
    const { server, upgrade, socket } = await startLate();
    await once(socket.destroy(), 'close');
    server.handleUpgrade(...upgrade);
    expect(server.stats()).toMatchObject({ accepted: 0, handshakes: 0 });
  });

  // Node ends a socket of node:https as soon as its peer does.
  test.each(kind === 'node:http' ? [[[]], [['second']]] : [])(
    'delivers what came before a FIN: %j',
    async (more) => {
      const { server, events, peer, upgrade, socket } = await startLate();
      peer.write(...more.map(text));
      peer.end();
      await eventually(() => socket._readableState.ended).toBe(true);
      server.handleUpgrade(...upgrade);
      expect(server.stats().accepted).toBe(1);
      expect((await events.disconnect.next()).code).toBe(1006);
      expect(events.message.all.map(String)).toEqual(['first', ...more]);
    },
  );

  test('cannot be handed over twice', async () => {
    const { server, upgrade } = await startLate();
    server.handleUpgrade(...upgrade);
    expect(() => server.handleUpgrade(...upgrade)).toThrow(usageError('ERR_INVALID_STATE', 'already'));
  });

  test('gets 503 from a server that has closed meanwhile', async () => {
    const { server, peer, upgrade } = await startLate();
    await server.close();
    server.handleUpgrade(...upgrade);
    expect((await peer.readHead()).status).toBe(503);
  });

  test('is not read while a handler is pending, and loses nothing', async () => {
    const gate = new Arrivals();
    const { url, events } = await startAttached({ onConnect: () => gate.next() });
    const { socket } = await connectWs(url, { ca });
    const sent = Array.from({ length: 64 }, () => randomBytes(256 * 1024));
    for (const payload of sent) socket.send(payload);
    const connection = await events.connect.next();
    await eventually(() => connection.transport.isReadingStopped).toBe(true);
    gate.add();
    const received = await events.message.take(sent.length);
    expect(received.every(({ bytes }, index) => bytes.equals(sent[index]))).toBe(true);
  });

  test('makes a sender wait for a peer that does not read', async () => {
    const { url, events } = await startAttached();
    const { socket, messages } = await connectWs(url, { ca });
    const connection = await events.connect.next();
    const payload = randomBytes(15 * 1024 * 1024);
    socket.pause();
    expect(connection.send(payload)).toBe(false);
    connection.flush();
    expect(connection.bufferedBytes).toBeGreaterThan(0);
    socket.resume();
    await connection.drain();
    expect((await messages.next()).equals(payload)).toBe(true);
  });

  test('outlives the HTTP server, whose close waits for it', async () => {
    const { http, server, url } = await startAttached();
    const client = await connectWs(url, { ca });
    const onClose = vi.fn();
    const closed = once(http.close(onClose), 'close');
    http.closeAllConnections();
    await expectEcho(client);
    expect(onClose).not.toHaveBeenCalled();
    await server.close();
    expect((await client.closed).code).toBe(1001);
    await closed;
  });

  test('ends its connection when the application destroys it', async () => {
    const { http, url, events } = await startAttached();
    const upgrade = once(http, 'upgrade');
    await connectWs(url, { ca });
    (await upgrade)[1].destroy();
    expect((await events.disconnect.next()).code).toBe(1006);
  });

  test("is rid of the HTTP server's timeout", async () => {
    const { http, url } = await startAttached();
    const upgrade = once(http.setTimeout(NEVER_MS), 'upgrade');
    await connectWs(url, { ca });
    expect((await upgrade)[1].timeout).toBe(0);
  });
});

describe.each(['node:http', 'node:https'])('an upgrade to another protocol on %s', (kind) => {
  const H2C = { Host: 'a', Connection: 'Upgrade, HTTP2-Settings', Upgrade: 'h2c', 'HTTP2-Settings': '' };
  const create = (handler) =>
    kind === 'node:http' ? createServer(handler) : createHttpsServer(tls, handler);

  test('goes to the HTTP handler, with its body, and the socket serves on', async () => {
    const describeRequest = async (request, response) =>
      response.end(`${request.method} ${request.headers.upgrade} ${(await request.toArray()).join('')}`);
    const { http, dialPeer } = await startHttp(create(describeRequest));
    makeServer().server.attach(http);
    const peer = await dialPeer();
    for (const [method, headers, body, answer] of [
      ['GET', {}, '', 'GET h2c '],
      ['POST', { 'Content-Length': 4 }, 'body', 'POST h2c body'],
      ['PUT', { 'Transfer-Encoding': 'chunked' }, '2\r\nab\r\n0\r\n\r\n', 'PUT h2c ab'],
    ]) {
      peer.write(httpHead(`${method} /api HTTP/1.1`, { ...H2C, ...headers }), Buffer.from(body));
      expect((await peer.readHead()).status).toBe(200);
      expect(String(await peer.read(answer.length))).toBe(answer);
    }
    peer.write(upgradeRequest());
    expect((await peer.readHead()).status).toBe(101);
  });

  test('gets 426 where there is no HTTP handler', async () => {
    const { http, dialPeer } = await startHttp(create());
    makeServer().server.attach(http);
    const peer = await dialPeer();
    peer.write(httpHead('GET / HTTP/1.1', H2C));
    expect((await peer.readHead()).status).toBe(426);
  });
});

test('closing leaves the HTTP server as it was', async () => {
  const http = createServer(page);
  const hooks = () => [
    http.shouldUpgradeCallback,
    ...http.eventNames().flatMap((name) => http.listeners(name)),
  ];
  const before = hooks();
  const { server } = makeServer();
  server.attach(http);
  await server.close();
  expect(hooks()).toEqual(before);
});

test("attaches to an HTTP server that is no net.Server, as Bun's", async () => {
  const { http, url } = await startHttp();
  const likeBuns = Object.assign(new EventEmitter(), { listen() {}, address() {} });
  http.on('upgrade', (...upgrade) => likeBuns.emit('upgrade', ...upgrade));
  makeServer().server.attach(likeBuns);
  await expectEcho(await connectWs(url));
});

test('a reset ends an attached connection and frees its slot', async () => {
  const { http, port } = await startHttp();
  const { server, events } = makeServer({ maxConnectionsPerIp: 1 });
  server.attach(http);
  const peer = await connectRaw(port);
  expect(await statusOf(port)).toBe(429);
  peer.reset();
  expect((await events.disconnect.next()).error.code).toBe('ERR_CONNECTION_LOST');
  expect(await statusOf(port)).toBe(101);
});

test('a guard sees what middleware put on the request', async () => {
  const { http, port } = await startHttp();
  const { server } = makeServer({ guard: ({ raw }) => raw.session.user === '/ann' });
  http.on('upgrade', (request, ...rest) =>
    server.handleUpgrade(Object.assign(request, { session: { user: request.url } }), ...rest),
  );
  expect([await statusOf(port, {}, '/ann'), await statusOf(port, {}, '/bob')]).toEqual([101, 403]);
});

test('two servers share an HTTP server, and close one by one', async () => {
  const { http, url, port } = await startHttp();
  const [first, second] = [serverFor('/a'), serverFor('/b')];
  for (const server of [first, second, first]) server.attach(http);
  for (const path of ['/a', '/b']) expect(await (await connectWs(url + path)).messages.next()).toBe(path);
  expect(await statusOf(port, {}, '/c')).toBe(404);
  await first.close();
  expect([await statusOf(port, {}, '/a'), await statusOf(port, {}, '/b')]).toEqual([404, 101]);
  await second.close({ timeoutMs: 0 });
  expect(http.listenerCount('upgrade')).toBe(0);
  expect(await statusOf(port, { Connection: 'Upgrade, close' })).toBe(200);
});

test("one server's route comes before another's handlers for every path", async () => {
  const { http, url } = await startHttp();
  makeServer().server.attach(http);
  serverFor('/b').attach(http);
  expect(await (await connectWs(`${url}/b`)).messages.next()).toBe('/b');
  await expectEcho(await connectWs(`${url}/other`));
});

describe('beside a foreign upgrade listener', () => {
  function addForeign(http) {
    const foreign = new WsServer({ noServer: true });
    http.on('upgrade', (request, socket, head) => {
      if (request.url !== '/foreign') return;
      foreign.handleUpgrade(request, socket, head, (peer) =>
        peer.on('message', (data) => peer.send(`${data}`)),
      );
    });
  }

  test('each takes its own path, and a socket that nobody takes ends at the deadline', async () => {
    const { http, url, port } = await startHttp();
    serverFor('/a', { handshakeTimeoutMs: 200 }).attach(http);
    addForeign(http);
    expect(await (await connectWs(`${url}/a`)).messages.next()).toBe('/a');
    const foreignClient = await connectWs(`${url}/foreign`);
    const stray = await dialRaw(port);
    stray.write(upgradeRequest({ path: '/nobody' }));
    expect(await stray.readToEnd()).toHaveLength(0);
    await expectEcho(foreignClient);
  });

  test('a socket that nobody takes can be reset', async () => {
    const { http, port } = await startHttp();
    serverFor('/a', { handshakeTimeoutMs: NEVER_MS }).attach(http);
    addForeign(http);
    const stray = await dialRaw(port);
    stray.write(upgradeRequest({ path: '/nobody' }));
    const [, socket] = await once(http, 'upgrade');
    stray.reset();
    await new Promise((resolve) => socket.on('close', resolve));
    expect(socket.errored.code).toBe('ECONNRESET');
  });

  test('a server for every path leaves alone what an earlier listener has taken', async () => {
    const { http, url } = await startHttp();
    addForeign(http);
    const { server } = makeServer();
    server.attach(http);
    await expectEcho(await connectWs(`${url}/foreign`));
    expect(server.stats().accepted).toBe(0);
  });

  test('another protocol is left to it', async () => {
    const { http, port } = await startHttp();
    makeServer().server.attach(http);
    http.on('upgrade', (_request, socket) => socket.resume().end('HTTP/1.1 418 Teapot\r\n\r\n'));
    expect(await statusOf(port, { Upgrade: 'other' })).toBe(418);
  });
});

test('wrong arguments are explained', () => {
  const { server } = makeServer();
  expect(() => server.attach(express())).toThrow(usageError('ERR_INVALID_ARGUMENT', 'app.listen()'));
  expect(() => server.attach(fastify())).toThrow(usageError('ERR_INVALID_ARGUMENT', 'app.server'));
  expect(() => server.handleUpgrade({}, {})).toThrow(usageError('ERR_INVALID_ARGUMENT', "'upgrade' event"));
});

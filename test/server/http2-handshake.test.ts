import { createHash } from 'node:crypto';
import { constants, Http2ServerRequest } from 'node:http2';
import { describe, expect, test, vi } from 'vitest';
import { HttpError, WebSocketServer } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { Arrivals } from '../support/recorder.js';
import { turns } from '../support/traffic.js';
import { answerOf, askStream, dialSession, openStream, request, startHttp2Server } from './http2-support.js';
import { eventually, NEVER_MS } from './support.js';

async function start(options, http2Options) {
  const started = await startHttp2Server(options, http2Options);
  const session = await dialSession(started.origin);
  return { ...started, session, refusal: (headers) => answerOf(askStream(session, headers)) };
}

async function expectEcho(peer) {
  peer.send(Op.text, 'hello');
  expect(await peer.readText()).toBe('hello');
}

function routed(path) {
  const server = new WebSocketServer();
  server.route(path, ECHO);
  return server;
}

test('a route gets the request, and onUpgrade shapes the 200', async () => {
  const server = new WebSocketServer({ protocols: ['v2', 'v1'] });
  const { session, port } = await start(server);
  server.route('/rooms/:room', {
    ...ECHO,
    onUpgrade(_request, response) {
      response.setHeader('ETag', [' a', 'b ']);
      response.setHeader('Keep-Alive', 'timeout=5');
      response.setHeader('X-Place', 'café: 1');
      response.setCookie('one', '1');
      response.setCookie('two', '2');
    },
  });
  const peer = await openStream(session, {
    ':path': '/rooms/a%20b?x=1',
    cookie: ['a=1', 'b=2'],
    'sec-websocket-protocol': 'v1, v2',
  });
  expect(Object.fromEntries(Object.entries(peer.headers))).toEqual({
    ':status': 200,
    date: expect.any(String),
    'sec-websocket-protocol': 'v2',
    etag: 'a, b',
    'x-place': 'café: 1',
    'set-cookie': [expect.stringMatching(/^one=1;/), expect.stringMatching(/^two=2;/)],
  });
  await expectEcho(peer);
  const [{ request }] = server.connections.values();
  expect([request.params.room, request.query.get('x'), request.remoteAddress]).toEqual([
    'a b',
    '1',
    '127.0.0.1',
  ]);
  expect({ ...request.headers }).toEqual({
    host: `127.0.0.1:${port}`,
    cookie: 'a=1; b=2',
    'sec-websocket-protocol': 'v1, v2',
    'sec-websocket-version': '13',
  });
  expect(request.raw).toBeInstanceOf(Http2ServerRequest);
});

describe('a refusal ends its stream alone', () => {
  const throwing = (error) => ({ onUpgrade: ({ path }) => (path === '/ok' ? 1 : Promise.reject(error)) });
  test.each([
    ['malformed', 400, {}, { 'sec-websocket-version': '8' }],
    ['malformed', 400, {}, { host: 'other.example', ':authority': 'one.example' }],
    ['malformed', 400, {}, { 'content-length': '5' }],
    ['malformed', 400, {}, { ':path': '/a#b' }],
    ['malformed', 400, {}, { ':scheme': 'ws', ':path': 'http://a.example/', origin: 'http://a.example' }],
    ['origins', 403, {}, { origin: 'https://other.example' }],
    ['origins', 403, {}, { origin: ['http://127.0.0.1', 'https://other.example'] }],
    ['guard', 403, { guard: async ({ path }) => path === '/ok' }, {}],
    ['onUpgrade', 403, throwing(new HttpError(200)), {}],
    ['onUpgrade', 304, throwing(new HttpError(304, { body: 'never sent' })), {}],
    ['onUpgrade', 426, throwing(new HttpError(426, { headers: { Upgrade: 'x', TE: 'x' } })), {}],
    ['handlerError', 500, throwing(new HttpError(401, { headers: { A: 'b\r\nc: d' } })), {}],
    ['handlerError', 500, throwing(new Error('oops')), {}],
  ])('%s with %i (%#)', async (cause, status, options, headers) => {
    const { server, session } = await start({ ...ECHO, ...options });
    const peer = askStream(session, headers);
    expect((await answerOf(peer)).status).toBe(status);
    expect(peer.socket.rstCode).toBe(constants.NGHTTP2_NO_ERROR);
    expect(server.stats().refusals).toEqual({ [cause]: 1 });
    await expectEcho(await openStream(session, { ':path': '/ok', origin: 'http://127.0.0.1' }));
  });

  test('with its headers and all of a long body', async () => {
    const body = 'é'.repeat(100_000);
    const { refusal } = await start(throwing(new HttpError(429, { headers: { 'Retry-After': '5' }, body })));
    expect(await refusal()).toMatchObject({ status: 429, headers: { 'retry-after': '5' }, body });
  });

  test('at handshakeTimeoutMs', async () => {
    const { refusal, server } = await start({ handshakeTimeoutMs: 20, guard: () => new Promise(() => {}) });
    expect((await refusal()).status).toBe(503);
    expect(server.stats().refusals).toEqual({ timeout: 1 });
  });
});

describe('auth', () => {
  const users = { ada: 'secret' };

  test('Basic', async () => {
    const { session, refusal, events } = await start({ auth: { scheme: 'basic', users } });
    expect((await refusal({ authorization: `Basic ${btoa('ada:wrong')}` })).status).toBe(401);
    await openStream(session, { authorization: `Basic ${btoa('ada:secret')}` });
    expect((await events.connect.next()).request.username).toBe('ada');
  });

  test.each([
    ['CONNECT', 'secret', 200],
    ['GET', 'secret', 200],
    ['POST', 'secret', 401],
    ['CONNECT', 'wrong', 401],
  ])('Digest for %s with the password %s gets %i', async (method, password, status) => {
    const { session, refusal } = await start({ auth: { scheme: 'digest', users } });
    const [, nonce] = /nonce="(.*?)"/.exec((await refusal()).headers['www-authenticate']);
    const md5 = (text) => createHash('md5').update(text).digest('hex');
    const response = md5(
      `${md5(`ada:WebSocket:${password}`)}:${nonce}:00000001:c:auth:${md5(`${method}:/`)}`,
    );
    const authorization = `Digest username="ada", uri="/", nonce="${nonce}", nc=00000001, cnonce="c", qop=auth, response="${response}"`;
    expect((await askStream(session, { authorization }).response)[':status']).toBe(status);
  });
});

describe('limits count streams', () => {
  test.each([
    ['maxConnections', 503],
    ['maxConnectionsPerIp', 429],
  ])('%s', async (limit, status) => {
    const { session, refusal, events } = await start({ [limit]: 2 });
    const [first] = [await openStream(session), await openStream(session)];
    expect((await refusal()).status).toBe(status);
    first.socket.close(constants.NGHTTP2_CANCEL);
    await events.disconnect.next();
    await openStream(session);
  });

  test("each by its own client, on a trusted proxy's session", async () => {
    const { session, refusal, events } = await start({ maxConnectionsPerIp: 1, trustProxy: ['loopback'] });
    for (const address of ['192.0.2.1', '192.0.2.2']) {
      await openStream(session, { 'x-forwarded-for': address });
      expect((await events.connect.next()).remoteAddress).toBe(address);
    }
    expect((await refusal({ 'x-forwarded-for': '192.0.2.1' })).status).toBe(429);
  });
});

describe('while a guard decides', () => {
  async function startUndecided() {
    const guards = new Arrivals();
    const guard = () => new Promise((resolve) => guards.add(resolve));
    const started = await start({ ...ECHO, guard, handshakeTimeoutMs: NEVER_MS });
    return { ...started, peer: askStream(started.session), decide: await guards.next() };
  }

  test('early frames are kept', async () => {
    const { peer, decide } = await startUndecided();
    await peer.send(Op.text, 'early');
    decide(true);
    expect(await peer.readText()).toBe('early');
  });

  test.each([
    ['a reset', ({ peer }) => peer.socket.close(constants.NGHTTP2_INTERNAL_ERROR)],
    ['an END_STREAM', ({ peer }) => peer.end()],
    ['a lost session', ({ session }) => session.destroy()],
  ])('%s ends the handshake', async (_name, leave) => {
    const started = await startUndecided();
    await turns();
    leave(started);
    await eventually(() => started.server.stats().handshakes).toBe(0);
    started.decide(true);
    await turns();
    expect(started.server.stats().accepted).toBe(0);
  });

  test('close() refuses it', async () => {
    const { peer, server } = await startUndecided();
    await server.close({ timeoutMs: NEVER_MS });
    expect((await answerOf(peer)).status).toBe(503);
  });
});

test('streams that are reset as they arrive leave nothing behind', async () => {
  const { session, server } = await start({ ...ECHO, maxConnectionsPerIp: 50 });
  for (let code = 0; code < 9; code++) askStream(session).socket.close(code);
  await expectEcho(await openStream(session));
  await eventually(() => server.stats()).toMatchObject({ connections: 1, handshakes: 0 });
});

describe("the application's streams", () => {
  const OTHERS = [
    { ':path': '/chat' },
    { ':method': 'CONNECT', ':authority': 'example.test:443' },
    { ':method': 'CONNECT', ':protocol': 'connect-udp', ':path': '/chat' },
  ];
  const statuses = (session) =>
    Promise.all(OTHERS.map(async (headers) => (await request(session, headers).response)[':status']));
  const page = (_request, response) => response.end('page');

  test("reach a 'request' listener, and Node's own 405", async () => {
    const { session, httpServer, refusal } = await start(routed('/chat'));
    httpServer.on('request', page);
    await expectEcho(await openStream(session, { ':path': '/chat' }));
    expect(await statuses(session)).toEqual([200, 405, 405]);
    expect((await refusal({ ':path': '/other' })).status).toBe(404);
  });

  test("reach a 'connect' listener, with the WebSockets that no route takes", async () => {
    const { session, httpServer } = await start(routed('/chat'));
    httpServer.on('request', page).on('connect', (_request, response) => response.writeHead(418).end());
    await expectEcho(await openStream(session, { ':path': '/chat' }));
    expect(await statuses(session)).toEqual([200, 418, 418]);
    expect((await askStream(session, { ':path': '/other' }).response)[':status']).toBe(418);
  });

  test("reach a 'stream' listener, which sees none of the routes' until close()", async () => {
    const { session, httpServer, server } = await start(routed('/chat'));
    httpServer.prependListener('stream', (stream) => stream.respond({ ':status': 418 }, { endStream: true }));
    await expectEcho(await openStream(session, { ':path': '/chat' }));
    expect(await statuses(session)).toEqual([418, 418, 418]);
    expect((await askStream(session, { ':path': '/other' }).response)[':status']).toBe(418);
    await server.close({ timeoutMs: 0 });
    expect((await askStream(session, { ':path': '/chat' }).response)[':status']).toBe(418);
  });

  test("reach a session's own 'stream' listener, which sees none of the routes'", async () => {
    const { origin, httpServer } = await startHttp2Server(routed('/chat'));
    httpServer.on('session', (served) => served.on('stream', (stream) => stream.respond({ ':status': 418 })));
    const session = await dialSession(origin);
    await expectEcho(await openStream(session, { ':path': '/chat' }));
    expect(await statuses(session)).toEqual([418, 418, 418]);
    expect((await askStream(session, { ':path': '/other' }).response)[':status']).toBe(418);
  });

  test.each([true, false])('are reset if it answers one itself, and the guard gives %s', async (verdict) => {
    const guard = async ({ raw }) => {
      raw.stream.respond();
      return verdict;
    };
    const peer = askStream((await start({ guard })).session);
    await peer.closed;
    expect(peer.socket.rstCode).toBe(constants.NGHTTP2_CANCEL);
  });
});

test('a second server can attach to sessions that are open, and outlive the first', async () => {
  const { session, httpServer, server } = await start(routed('/first'));
  const second = routed('/second');
  second.attach(httpServer);
  await openStream(session, { ':path': '/first' });
  await server.close({ timeoutMs: 0 });
  await expectEcho(await openStream(session, { ':path': '/second' }));
  await second.close({ timeoutMs: 0 });
});

test('TLS gives client certificates to streams and to HTTP/1.1 upgrades', async () => {
  const authority = createAuthority();
  const { ca } = authority;
  const http2Options = { ...authority.issueServer(), ca, requestCert: true, rejectUnauthorized: false };
  const { origin, port, events } = await startHttp2Server(ECHO, { ...http2Options, allowHTTP1: true });
  const tls = { ca, ...authority.issueClient('ada') };
  await expectEcho(await openStream(await dialSession(origin, tls)));
  await dial(`wss://127.0.0.1:${port}`, { tls });
  await openStream(await dialSession(origin, { ca, ...createAuthority('other').issueClient('eve') }));
  const seen = events.connect.all.map(({ request }) => [
    request.raw.httpVersion,
    request.certificate?.subject.CN,
  ]);
  expect(seen).toEqual([
    ['2.0', 'ada'],
    ['1.1', 'ada'],
    ['2.0', undefined],
  ]);
});

test.each([
  [{ settings: {} }, 1],
  [{ settings: {}, allowHTTP1: true }, 0],
  [{ settings: { enableConnectProtocol: true } }, 0],
])('the options %j draw %i warning', async (options, count) => {
  const authority = createAuthority();
  const tls = { ca: authority.ca };
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const { origin, httpServer } = await startHttp2Server(
    { logger },
    { ...authority.issueServer(), ...options },
  );
  const acknowledged = new Arrivals();
  httpServer.on('session', (session) => session.on('localSettings', () => acknowledged.add()));
  await Promise.all([dialSession(origin, tls), dialSession(origin, tls), acknowledged.take(2)]);
  expect(logger.warn.mock.calls).toEqual(
    Array(count).fill([expect.stringContaining('enableConnectProtocol')]),
  );
});

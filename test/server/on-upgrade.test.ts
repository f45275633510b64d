import { runInNewContext } from 'node:vm';
import { describe, expect, test } from 'vitest';
import { HttpError } from '../../src/index.js';
import { ECHO, startServer } from '../support/endpoints.js';
import { closePayload, Op } from '../support/raw-frames.js';
import { dialRaw, upgradeRequest } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import {
  askUpgrade,
  eventually,
  NEVER_MS,
  readResponse,
  startUndecidedServer,
  usageError,
} from './support.js';

function raise(error) {
  throw error;
}

describe.each([
  ['at once', (handler) => handler],
  [
    'later',
    (handler) => (request, response) => new Promise(setImmediate).then(() => handler(request, response)),
  ],
])('an onUpgrade that decides %s', (_when, timed) => {
  async function answerOf(handler, headers = {}) {
    const { port, events } = await startServer({ protocols: ['a'], onUpgrade: timed(handler) });
    return { ...(await askUpgrade(port, headers)), events };
  }

  test.each([{ name: 'a user' }, false, null, undefined])('gives %o to connection.data', async (data) => {
    const { events } = await answerOf(() => data);
    expect((await events.connect.next()).data).toBe(data);
  });

  test.each([
    ['an HttpError', new HttpError(401), 401],
    ['an Error', new TypeError('no'), 500],
    ['an Error of another realm', runInNewContext('new Error("no")'), 500],
    ['a DOMException', AbortSignal.abort().reason, 500],
    ['a redirect', Response.redirect('https://example.com/'), 302],
    ['a network error', Response.error(), 500],
    ['a 2xx Response', new Response(), 101],
    ['data that resembles a refusal', { status: 401, ok: false, message: 'no', stack: '' }, 101],
  ])('and returns %s answers as if it had thrown, if that is a refusal', async (_name, result, status) => {
    const answer = await answerOf(() => result);
    expect([answer.status, answer.events.error.all.length]).toEqual([status, status === 500 ? 1 : 0]);
  });

  test.each([(response) => response, raise])('refuses with the head of a Response (%#)', async (give) => {
    const headers = [
      ['WWW-Authenticate', 'Bearer'],
      ['Set-Cookie', 'a=1'],
      ['Set-Cookie', 'b=2'],
      ['Content-Encoding', 'gzip'],
    ];
    const { status, text } = await answerOf(() => give(new Response('no', { status: 401, headers })));
    expect(status).toBe(401);
    expect(text).toContain('set-cookie: a=1\r\nset-cookie: b=2\r\nwww-authenticate: Bearer\r\n');
    expect(text).not.toContain('gzip');
  });

  test('adds headers and cookies to the 101', async () => {
    const { status, text } = await answerOf((_request, response) => {
      response.setHeader('x-served-by', 'replaced');
      response.setHeader('X-Served-By', 'a');
      response.setHeader('Link', ['<1>', '<2>']);
      response.setCookie('session', 'a b', { maxAge: 60 });
      response.setCookie('theme', 'dark', { httpOnly: false });
    });
    expect(status).toBe(101);
    expect(text.split('\r\n').slice(4, -2)).toEqual([
      'X-Served-By: a',
      'Link: <1>',
      'Link: <2>',
      'Set-Cookie: session=a%20b; Path=/; Max-Age=60; SameSite=Lax; HttpOnly',
      'Set-Cookie: theme=dark; Path=/; SameSite=Lax',
    ]);
  });

  test.each([
    ['b', 'b'],
    ['', undefined],
    [undefined, undefined],
  ])('changes the subprotocol to %j', async (choice, header) => {
    const choose = (_request, response) => {
      const preset = response.protocol;
      response.protocol = choice;
      return preset;
    };
    const { headers, events } = await answerOf(choose, { 'Sec-WebSocket-Protocol': 'b, a' });
    expect(headers['sec-websocket-protocol']).toBe(header);
    expect(await events.connect.next()).toMatchObject({ data: 'a', protocol: header ?? '' });
  });

  test('refuses with an HttpError, which is no failure', async () => {
    const headers = {
      'WWW-Authenticate': 'Bearer',
      'Content-Type': 'application/json',
      'Content-Length': '1',
    };
    const response = await answerOf(() => raise(new HttpError(401, { headers, body: '"é"' })));
    expect(response).toMatchObject({
      startLine: 'HTTP/1.1 401 Unauthorized',
      headers: { 'www-authenticate': 'Bearer', 'content-type': 'application/json', 'content-length': '4' },
      body: '"é"',
    });
    expect(response.events.order).toEqual([]);
  });

  test.each([new Error('secret'), 'secret', undefined])(
    'throws %s: a bare 500, and onError',
    async (error) => {
      const { status, body, events } = await answerOf(() => raise(error));
      expect([status, body]).toEqual([500, 'Internal Server Error']);
      expect(events.error.all).toEqual([error]);
      expect(events.order).toEqual(['error']);
    },
  );

  const SPLIT = 'a\r\nInjected: 1';
  test.each([
    ["CR LF in a header's value", (response) => response.setHeader('A', SPLIT)],
    ['LF in a list of values', (response) => response.setHeader('A', ['a', 'b\nInjected: 1'])],
    ["CR LF in a header's name", (response) => response.setHeader(SPLIT, 'a')],
    ["CR LF in a cookie's name", (response) => response.setCookie(SPLIT, 'a')],
    ["CR LF in a cookie's value", (response) => response.setCookie('a', SPLIT)],
    ["CR LF in a cookie's path", (response) => response.setCookie('a', 'b', { path: `/${SPLIT}` })],
    ['CR LF in the subprotocol', (response) => Object.assign(response, { protocol: SPLIT })],
    ["CR LF in an HttpError's header", () => raise(new HttpError(302, { headers: { Location: SPLIT } }))],
    ['a subprotocol that was not offered', (response) => Object.assign(response, { protocol: 'Injected' })],
    ['Content-Length', (response) => response.setHeader('Content-Length', '0')],
    ['Transfer-Encoding', (response) => response.setHeader('transfer-encoding', 'chunked')],
    ['Sec-WebSocket-Accept', (response) => response.setHeader('Sec-WebSocket-Accept', 'Injected')],
  ])('cannot send %s', async (_name, misuse) => {
    const { status, text, events } = await answerOf((_request, response) => misuse(response));
    expect(status).toBe(500);
    expect(text).not.toContain('Injected');
    expect(events.error.all).toMatchObject([{ name: 'UsageError', code: 'ERR_INVALID_ARGUMENT' }]);
  });
});

test('ws sees the status of a refusal', async () => {
  const { url } = await startServer({ onUpgrade: () => raise(new HttpError(402)) });
  await expect(connectWs(url)).rejects.toThrow('402');
});

test('an onError that throws does not keep the 500 back', async () => {
  const lines = [];
  const logger = { debug() {}, info() {}, warn() {}, error: (line) => lines.push(line) };
  const { port } = await startServer({
    logger,
    onUpgrade: () => raise('first'),
    onError: () => raise('second'),
  });
  expect((await askUpgrade(port)).status).toBe(500);
  expect(lines).toEqual([expect.stringContaining('second')]);
});

describe('while onUpgrade is pending', () => {
  /** `early` makes the frames that share a chunk with the request. */
  async function startPending(options = {}, early = (_peer) => []) {
    const started = await startUndecidedServer({ handshakeTimeoutMs: NEVER_MS, ...options });
    const peer = await dialRaw(started.port);
    peer.write(upgradeRequest(), ...early(peer));
    return { ...started, peer, upgrade: await started.upgrades.next() };
  }

  /** A whole exchange on another socket, after which the server has read what was sent before it. */
  async function letServerRead(port) {
    expect((await askUpgrade(port, { Upgrade: undefined })).status).toBe(426);
  }

  test('there is no connection yet, and afterwards the response is fixed', async () => {
    const { server, peer, upgrade } = await startPending();
    expect(server.connections.size).toBe(0);
    upgrade.resolve();
    await peer.readHead();
    expect(server.connections.size).toBe(1);
    const tooLate = usageError('ERR_INVALID_STATE', 'has been sent');
    expect(() => upgrade.response.setHeader('A', 'b')).toThrow(tooLate);
    expect(() => upgrade.response.setCookie('a', 'b')).toThrow(tooLate);
  });

  test('frames are kept in order, also while other sockets are read', async () => {
    const { port, peer, upgrade, events } = await startPending(ECHO, (peer) => [peer.frame(Op.text, 'one')]);
    await peer.send(Op.text, 'two');
    await letServerRead(port);
    expect(events.order).toEqual([]);
    upgrade.resolve();
    expect((await peer.readHead()).status).toBe(101);
    peer.send(Op.text, 'three');
    expect((await peer.readFrames(3)).map(({ payload }) => `${payload}`)).toEqual(['one', 'two', 'three']);
  });

  test('a flood is held back, and then delivered whole', async () => {
    const { port, peer, upgrade, events } = await startPending();
    const count = 32;
    for (let index = 0; index < count; index++) peer.send(Op.binary, Buffer.alloc(1024 * 1024, index));
    // Enough turns for a server without a bound to read it all.
    for (let round = 0; round < 30; round++) await letServerRead(port);
    expect(peer.socket.writableLength).toBeGreaterThan(0);
    upgrade.resolve();
    for (const [index, { bytes }] of (await events.message.take(count)).entries()) {
      expect(bytes.equals(Buffer.alloc(1024 * 1024, index))).toBe(true);
    }
  });

  test('frames reach no handler if it then refuses', async () => {
    const { peer, upgrade, events } = await startPending({}, (peer) => [peer.frame(Op.text, 'early')]);
    upgrade.reject(new HttpError(403, { body: 'No' }));
    expect(await readResponse(peer)).toMatchObject({ status: 403, body: 'No' });
    expect(events.order).toEqual([]);
  });

  test.each([
    ['a message', (peer) => [peer.frame(Op.text, 'last')], 1006],
    [
      'a Close frame',
      (peer) => [peer.frame(Op.text, 'last'), peer.frame(Op.close, closePayload(4000))],
      4000,
    ],
  ])('a FIN behind %s loses nothing', async (_name, early, code) => {
    const { port, peer, upgrade, events } = await startPending(ECHO, early);
    peer.end();
    await letServerRead(port);
    upgrade.resolve();
    expect((await peer.readHead()).status).toBe(101);
    expect(await peer.readText()).toBe('last');
    expect(await events.disconnect.next()).toMatchObject({ code, wasClean: code !== 1006 });
    expect(events.order).toEqual(['connect', 'message', 'disconnect']);
  });

  test.each([
    ['a FIN', 'end', () => []],
    ['a reset', 'reset', () => []],
    ['a reset behind a frame', 'reset', (peer) => [peer.frame(Op.text, 'early')]],
  ])('%s frees the slots, and no connection follows', async (_name, leave, early) => {
    const limits = { maxConnections: 1, maxConnectionsPerIp: 1 };
    const { server, url, peer, upgrade, upgrades, events } = await startPending(limits, early);
    peer[leave]();
    await eventually(() => server.stats().handshakes).toBe(0);
    upgrade.resolve('gone');
    upgrades.next().then(({ resolve }) => resolve('next'));
    await connectWs(url);
    expect(events.connect.all.map(({ data }) => data)).toEqual(['next']);
    expect(events.order).toEqual(['connect']);
  });

  test('a failure after the peer has left still reaches onError', async () => {
    const { server, peer, upgrade, events } = await startPending();
    peer.reset();
    await eventually(() => server.stats().handshakes).toBe(0);
    upgrade.reject('late');
    expect(await events.error.next()).toBe('late');
  });
});

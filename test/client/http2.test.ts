import { once } from 'node:events';
import { constants } from 'node:http2';
import { describe, expect, it } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { dial, startServer } from '../support/endpoints.js';
import { KiB, noise } from '../support/traffic.js';
import { ADA, digestFields, rightResponse, startProxy } from './gatekeepers.js';
import { echo, startHttp2, startRelay } from './http2-stage.js';
import { failureOf, newSocketPath, startStage } from './support.js';

const authority = createAuthority();
const identity = authority.issueServer();
const tls = { ca: authority.ca };
const http2 = true;
const BYTES = noise(200 * KiB);

async function echoAndClose(connection) {
  connection.send(BYTES);
  expect((await connection.receive()).bytes.equals(BYTES)).toBe(true);
  expect(await connection.close(4000)).toMatchObject({ code: 4000, wasClean: true });
}

describe.each([
  ['http', undefined],
  ['https', identity],
])('with the scheme %s', (scheme, own) => {
  it('sends an extended CONNECT, and reads the answer', async () => {
    const answer = { 'sec-websocket-protocol': 'b', 'set-cookie': ['a=1', 'b=2'], 'x-a': ['1', '2'] };
    const { url, requests } = await startHttp2({ tls: own, onStream: (stream) => echo(stream, answer) });
    const connection = await dial(`${url}chat?a=1`, {
      http2,
      tls,
      protocols: ['a', 'b'],
      origin: 'https://app.test',
      cookies: { c: '1', d: '2' },
      headers: { Host: 'chat.test', 'User-Agent': ['é', 'b'], 'Keep-Alive': 'timeout=5', TE: 'gzip' },
      compression: false,
    });
    expect(Object.fromEntries(Object.entries((await requests.next()).headers))).toEqual({
      ':method': 'CONNECT',
      ':protocol': 'websocket',
      ':scheme': scheme,
      ':authority': 'chat.test',
      ':path': '/chat?a=1',
      'sec-websocket-version': '13',
      'sec-websocket-protocol': 'a, b',
      'user-agent': 'é, b',
      origin: 'https://app.test',
      cookie: 'c=1; d=2',
    });
    expect(connection.protocol).toBe('b');
    expect(connection.request.remoteAddress).toBe('127.0.0.1');
    expect(connection.responseHeaders).toMatchObject({ 'set-cookie': ['a=1', 'b=2'], 'x-a': '1, 2' });
    await echoAndClose(connection);
  });

  it.each([undefined, identity])('shares one tunnel through a proxy (%#)', async (proxyTls) => {
    const { url, port } = await startHttp2({ tls: own });
    const through = await startProxy(port, { tls: proxyTls, scheme: 'digest' });
    const options = { http2, tls, proxy: { url: through.url, auth: ADA, tls } };
    for (const connection of [await dial(url, options), await dial(url, options)])
      await echoAndClose(connection);
    expect(through.requests).toHaveLength(2);
    const stranger = { ...options, proxy: { ...options.proxy, auth: { ...ADA, password: 'other' } } };
    expect(await failureOf(dial(url, stranger))).toMatchObject({ code: 'ERR_PROXY_REFUSED', status: 407 });
  });

  it('says that a server does not take WebSocket streams, and sends it none', async () => {
    const { url, requests } = await startHttp2({ tls: own, settings: { enableConnectProtocol: false } });
    const error = await failureOf(dial(url, { http2, tls }));
    expect(error).toMatchObject({ code: 'ERR_HANDSHAKE_INVALID', status: 0 });
    expect(error.message).toContain('SETTINGS_ENABLE_CONNECT_PROTOCOL');
    expect(requests.all).toEqual([]);
  });

  it('says that a server has no HTTP/2', async () => {
    const { url } = await startServer({}, { tls: own });
    const error = await failureOf(dial(url, { http2, tls }));
    expect(error).toMatchObject({ code: 'ERR_HANDSHAKE_INVALID', status: 0 });
    expect(error.message).toContain('does not offer HTTP/2');
  });

  it('fails at once if the server hangs up', async () => {
    const stage = await startStage();
    const failure = failureOf(dial(stage.url.replace('ws', scheme), { http2, tls }));
    (await stage.peers.next()).end();
    expect(await failure).toMatchObject({ code: 'ERR_CONNECT_FAILED' });
  });
});

it("keeps the SETTINGS that come in one packet with a proxy's reply", async () => {
  const { url, port } = await startHttp2();
  const relay = await startRelay(port, { startsAtOnce: false });
  const outcome = dial(url, { http2, proxy: relay.place });
  const { socket, onward, start } = await relay.links.next();
  const [, [settings]] = await Promise.all([once(socket, 'data'), once(onward, 'data')]);
  socket.write(Buffer.concat([Buffer.from('HTTP/1.1 200 OK\r\n\r\n'), settings]));
  start();
  await echoAndClose(await outcome);
});

it('waits for a setting that comes in a second frame', async () => {
  const { url, server } = await startHttp2({ settings: { enableConnectProtocol: false } });
  server.on('session', (session) => session.settings({ enableConnectProtocol: true }));
  await echoAndClose(await dial(url, { http2 }));
});

it('dials each socketPath on its own', async () => {
  for (const path of [newSocketPath(), newSocketPath()]) {
    const { sessions } = await startHttp2({ path });
    await dial('ws://chat.test', { http2, socketPath: path });
    expect(sessions.all).toHaveLength(1);
  }
});

it('keeps a message that comes with the 200', async () => {
  const { url } = await startHttp2({ onStream: (stream) => echo(stream).send('first') });
  expect((await (await dial(url, { http2 })).receive()).text).toBe('first');
});

it('reports a refusal with its status, headers and body, and without secrets', async () => {
  const { url, sessions } = await startHttp2({
    onStream(stream, headers) {
      if (headers[':path'] === '/') return echo(stream);
      stream.additionalHeaders({ ':status': 103 });
      stream.respond({ ':status': 429, 'retry-after': '7' });
      stream.end(`Too many for ${headers['x-key']}\nmore`, () => stream.close());
    },
  });
  const error = await failureOf(dial(`${url}no`, { http2, headers: { 'X-Key': 'hunter2' } }));
  expect(error).toMatchObject({ code: 'ERR_HANDSHAKE_REFUSED', status: 429 });
  expect([error.headers['retry-after'], error.body]).toEqual(['7', 'Too many for hunter2\nmore']);
  expect(error.message).toContain('"Too many for ..."');
  await dial(url, { http2 });
  expect(sessions.all).toHaveLength(1);
});

it.each([
  [{ 'sec-websocket-protocol': 'other' }, 'subprotocol'],
  [{ 'sec-websocket-extensions': 'x-other' }, 'x-other'],
  [{ 'x-long': 'a'.repeat(1000) }, 'maxHeaderBytes'],
])('resets a stream whose answer is invalid (%#)', async (answer, text) => {
  const { url, requests } = await startHttp2({ onStream: (stream) => stream.respond(answer) });
  const error = await failureOf(dial(url, { http2, maxHeaderBytes: 1000 }));
  expect(error).toMatchObject({ code: 'ERR_HANDSHAKE_INVALID', message: expect.stringContaining(text) });
  const { stream } = await requests.next();
  await expect.poll(() => stream.closed).toBe(true);
});

it.each([constants.NGHTTP2_NO_ERROR, constants.NGHTTP2_CANCEL, constants.NGHTTP2_INTERNAL_ERROR])(
  'fails at once on a reset with the code %i',
  async (code) => {
    const { url, requests } = await startHttp2({ onStream: (stream) => stream.close(code) });
    expect(await failureOf(dial(url, { http2 }))).toMatchObject({ code: 'ERR_CONNECT_FAILED' });
    expect(requests.all).toHaveLength(1);
  },
);

it('answers a challenge and follows redirects, with one session for each origin', async () => {
  const other = await startHttp2();
  const first = await startHttp2({
    onStream(stream, { ':path': path, authorization }) {
      const fields = digestFields(authorization);
      const answer = (headers) => stream.respond(headers, { endStream: true });
      if (path === '/') answer({ ':status': 302, location: '/inner' });
      else if (authorization && fields.response === rightResponse(ADA, 'GET', fields)) {
        answer({ ':status': 307, location: other.url });
      } else answer({ ':status': 401, 'www-authenticate': 'Digest realm="a", qop="auth", nonce="n"' });
    },
  });
  const connection = await dial(first.url, { http2, auth: ADA, cookies: { a: '1' }, maxRedirects: 2 });
  expect(connection.url).toBe(other.url);
  expect([first.sessions.all.length, first.requests.all.length]).toEqual([1, 3]);
  expect(Object.keys((await other.requests.next()).headers).join()).not.toMatch(/cookie|authorization/);
});

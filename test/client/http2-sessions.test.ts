import { once } from 'node:events';
import { constants } from 'node:http2';
import { createSecureContext } from 'node:tls';
import { expect, it, onTestFinished, vi } from 'vitest';
import { ReconnectingClient } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { dial } from '../support/endpoints.js';
import { Arrivals } from '../support/recorder.js';
import { KiB, MiB, noise, turns } from '../support/traffic.js';
import { startProxy } from './gatekeepers.js';
import { echo, startHttp2, startRelay } from './http2-stage.js';
import { failureOf, stopTheClock } from './support.js';

const authority = createAuthority();
const identity = authority.issueServer(['127.0.0.1', 'chat.test']);
const { ca } = authority;
const http2 = true;
const dialMany = (count, url, options = {}) =>
  Promise.all(Array.from({ length: count }, () => dial(url, { http2, ...options })));

async function expectEcho(connection, bytes = noise(10)) {
  connection.send(bytes);
  expect((await connection.receive()).bytes.equals(bytes)).toBe(true);
}

it('shares a session among dials with equal options, also while it opens', async () => {
  const { port, sessions } = await startHttp2({ tls: identity });
  const url = `wss://chat.test:${port}/`;
  const lookup = (_name, _options, done) => done(null, '127.0.0.1');
  const options = () => ({ http2, lookup, tls: { ca: [Buffer.from(ca)] } });
  const connections = await Promise.all(
    Array.from({ length: 20 }, (_, index) => dial(url + index, options())),
  );
  await Promise.all(connections.map((connection, index) => expectEcho(connection, noise(KiB, index))));
  const client = new ReconnectingClient(url, options());
  client.send('a');
  await client[Symbol.asyncIterator]().next();
  await client.close();
  expect(sessions.all).toHaveLength(1);
});

it('lends no unverified session', async () => {
  const { url, port } = await startHttp2({ tls: identity });
  const proxy = await startProxy(port);
  onTestFinished(() => void vi.unstubAllEnvs());
  await dial(url, { http2, tls: { rejectUnauthorized: false } });
  await dial(url, { http2, tls: { ca } });
  await dial(url, { http2, tls: { secureContext: createSecureContext({ ca }) } });
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const begunEarlier = failureOf(dial(url, { http2, proxy: proxy.url }));
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  expect((await begunEarlier).message).toContain('set tls.ca');
  await dial(url, { http2 });
  vi.unstubAllEnvs();
  warn.mockRestore();
  for (const tls of [
    undefined,
    { ca: createAuthority('other').ca },
    { secureContext: createSecureContext() },
  ]) {
    expect((await failureOf(dial(url, { http2, tls }))).message).toContain('set tls.ca');
  }
  const checkServerIdentity = vi.fn().mockReturnValueOnce(undefined).mockReturnValue(new Error('not pinned'));
  await dial(url, { http2, tls: { ca, checkServerIdentity } });
  expect((await failureOf(dial(url, { http2, tls: { ca, checkServerIdentity } }))).message).toContain(
    'pinned',
  );
});

it('lends no session with a client certificate', async () => {
  const { url, requests } = await startHttp2({
    tls: { ...identity, ca, requestCert: true, rejectUnauthorized: false },
  });
  const [ada, bob] = [authority.issueClient('ada'), authority.issueClient('bob')];
  for (const own of [ada, {}, bob, ada]) await dial(url, { http2, tls: { ca, ...own } });
  const names = requests.all.map(({ session }) => session.socket.getPeerCertificate().subject?.CN);
  expect(names).toEqual(['ada', undefined, 'bob', 'ada']);
  expect(requests.all[3].session).toBe(requests.all[0].session);
});

it('lends no session that took another way', async () => {
  const { port, sessions } = await startHttp2();
  class Options {
    http2 = true;
    lookup(_name, _options, done) {
      done(null, '127.0.0.1');
    }
  }
  const { lookup } = Options.prototype;
  const ways = [
    { http2, lookup },
    { http2, lookup, localAddress: '127.0.0.1' },
    { http2, lookup, family: 4 },
    { http2, lookup: (...all) => lookup(...all) },
    new Options(),
    new Options(),
  ];
  for (const options of ways) await dial(`ws://chat.test:${port}`, options);
  expect(sessions.all).toHaveLength(ways.length);
});

it('goes on opening for the others when a dial aborts or times out', async () => {
  const { port, sessions } = await startHttp2();
  const { url, links } = await startRelay(port, { startsAtOnce: false });
  const controller = new AbortController();
  const late = failureOf(dial(url, { http2, handshakeTimeoutMs: 1 }));
  const aborted = failureOf(dial(url, { http2, signal: controller.signal }));
  const patient = dial(url, { http2 });
  controller.abort('enough');
  expect(await aborted).toBe('enough');
  expect(await late).toMatchObject({ code: 'ERR_HANDSHAKE_TIMEOUT' });
  (await links.next()).start();
  await expectEcho(await patient);
  await dial(url, { http2 });
  expect(sessions.all).toHaveLength(1);
});

it('does not join an opening that a dial gave up on, and drops it with the last dial', async () => {
  const { url, links } = await startRelay((await startHttp2()).port, { startsAtOnce: false });
  const controllers = [new AbortController(), new AbortController()];
  const failures = controllers.map(({ signal }) => failureOf(dial(url, { http2, signal })));
  const stuck = await links.next();
  controllers[0].abort();
  await failures[0];
  const outcome = dial(url, { http2 });
  (await links.next()).start();
  await outcome;
  controllers[1].abort();
  await once(stuck.socket.resume(), 'close');
});

it('resets only its own stream on an abort or a terminate', async () => {
  const onStream = (stream, headers) => headers[':path'] === '/' && echo(stream);
  const { url, requests, sessions } = await startHttp2({ onStream });
  const [kept, ended] = await dialMany(2, url);
  const controller = new AbortController();
  const failure = failureOf(dial(`${url}slow`, { http2, signal: controller.signal }));
  const [, , { stream }] = await requests.take(3);
  controller.abort();
  ended.terminate();
  await Promise.all([failure, once(stream, 'close')]);
  await expectEcho(kept);
  expect(sessions.all).toHaveLength(1);
});

it('opens more sessions at the stream limit, and fills a free place after a round trip', async () => {
  const { url, sessions } = await startHttp2({ settings: { maxConcurrentStreams: 2 } });
  stopTheClock();
  const connections = await dialMany(10, url);
  expect(sessions.all).toHaveLength(5);
  const seen = [];
  for (const event of ['ping', 'stream']) sessions.all[0].on(event, () => seen.push(event));
  await connections[0].close();
  await expectEcho(await dial(url, { http2 }));
  // Without it the request can overtake the server's own reset, which now and then ends the session.
  expect(seen).toEqual(['ping', 'stream']);
});

it.each([
  { settings: { maxConcurrentStreams: 0 } },
  { onStream: (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM) },
])('gives up on a server that takes no stream (%#)', async (options) => {
  const { url, sessions } = await startHttp2(options);
  expect(await failureOf(dial(url, { http2 }))).toMatchObject({ code: 'ERR_CONNECT_FAILED' });
  expect(sessions.all).toHaveLength(3);
});

it.each([constants.NGHTTP2_REFUSED_STREAM, constants.NGHTTP2_ENHANCE_YOUR_CALM])(
  'leaves a session that turns a later stream away with the code %i',
  async (code) => {
    const onStream = (stream) => (stream.id === 1 ? echo(stream) : stream.close(code));
    const { url, sessions } = await startHttp2({ onStream });
    for (const connection of await dialMany(5, url)) await expectEcho(connection);
    expect(sessions.all).toHaveLength(5);
  },
);

it('keeps its streams after a GOAWAY, and moves a request that crossed it', async () => {
  const { port, sessions } = await startHttp2();
  const { url, links } = await startRelay(port);
  const old = await dial(url, { http2 });
  const link = await links.next();
  link.freeze();
  const crossing = dial(url, { http2 });
  await once(link.socket, 'readable');
  (await sessions.next()).goaway(0, 1);
  link.start();
  await expectEcho(await crossing);
  await expectEcho(old);
  await dial(url, { http2 });
  expect(sessions.all).toHaveLength(2);
});

it.each(['end', 'resetAndDestroy'])(
  'ends its connections when the socket does (%s), and moves a request',
  async (how) => {
    const { url, links } = await startRelay((await startHttp2()).port);
    const connections = await dialMany(2, url);
    const link = await links.next();
    link.freeze();
    const crossing = dial(url, { http2 });
    await once(link.socket, 'readable');
    link.socket[how]();
    for (const { closed } of connections) expect(await closed).toMatchObject({ code: 1006 });
    await expectEcho(await crossing);
  },
);

it('ends a session whose server announces origins without end', async () => {
  const { url, sessions } = await startHttp2({ tls: identity });
  const connection = await dial(url, { http2, tls: { ca } });
  const origins = Array.from({ length: 200 }, (_, index) => `https://${index}.chat.test`);
  sessions.all[0].origin(...origins.slice(0, 100));
  await expectEcho(connection);
  sessions.all[0].origin(...origins.slice(100));
  expect(await connection.closed).toMatchObject({ code: 1006 });
});

it('reconnects on a new session after a heartbeat timeout, although the dead one is still in use', async () => {
  const { url, links } = await startRelay((await startHttp2()).port);
  await dial(url, { http2, heartbeat: false });
  const [connects, retries] = [new Arrivals(), new Arrivals()];
  const client = new ReconnectingClient(url, {
    http2,
    heartbeat: { intervalMs: 50, timeoutMs: 200 },
    backoff: { initialDelayMs: 1 },
    onConnect: () => {
      links.all[0].freeze();
      connects.add(links.all.length);
    },
    onRetry: ({ error }) => retries.add(error),
  });
  onTestFinished(() => client.close());
  expect(await connects.take(2)).toEqual([1, 2]);
  expect(retries.all[0].cause ?? retries.all[0]).toMatchObject({ code: 'ERR_HEARTBEAT_TIMEOUT' });
});

it('takes a new session right after a handshake timed out on a dead one', async () => {
  const { url, links } = await startRelay((await startHttp2()).port);
  await dial(url, { http2, heartbeat: false });
  (await links.next()).freeze();
  expect(await failureOf(dial(url, { http2, handshakeTimeoutMs: 1 }))).toMatchObject({
    code: 'ERR_HANDSHAKE_TIMEOUT',
  });
  await expectEcho(await dial(url, { http2 }));
});

it('closes an idle session with a GOAWAY, but not one that is in use again', async () => {
  const { url, sessions, requests } = await startHttp2();
  stopTheClock();
  await (await dial(url, { http2 })).close();
  const connection = await dial(url, { http2 });
  vi.advanceTimersByTime(1000);
  await expectEcho(connection);
  await Promise.all([connection.close(), once(requests.all[1].stream, 'close')]);
  await turns(2);
  vi.advanceTimersByTime(1000);
  expect(sessions.all).toHaveLength(1);
  await once(sessions.all[0], 'goaway');
});

it('is not held up by streams that either end does not read', async () => {
  const { url, sessions } = await startHttp2({
    onStream(stream, { ':path': path }) {
      const peer = echo(stream);
      if (path === '/deaf') peer.pause();
      if (path === '/flood') for (let count = 0; count < 96; count++) peer.send(chunk);
    },
    options: { maxSessionMemory: 1000 },
  });
  const chunk = noise(32 * KiB);
  const stalled = new Arrivals();
  // Together they exceed the session's window, and Node's default for maxSessionMemory.
  await dialMany(20, `${url}flood`, { onMessage: () => new Promise(() => stalled.add(1)) });
  for (const connection of await dialMany(700, `${url}deaf`)) connection.send(noise(96 * KiB));
  await stalled.take(20);
  await expectEcho(await dial(url, { http2 }), noise(4 * MiB));
  expect(sessions.all).toHaveLength(1);
});

import { getEventListeners, once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { RpcError } from '../../../src/rpc/index.js';
import { Arrivals } from '../../support/recorder.js';
import { startWsServer } from '../../support/ws-peers.js';
import { makeFeeds } from '../support.js';
import {
  connectAsBrowser,
  ENTRIES,
  failure,
  makeRouter,
  notification,
  openClient,
  page,
  serve,
  success,
  take,
} from './support.js';

const SOON = { initialDelayMs: 1, maxDelayMs: 1 };
/** Lets a connection whose token was refused end before the next begins. */
const LATER = { initialDelayMs: 100, maxDelayMs: 100 };
const NEVER = { initialDelayMs: 600_000 };
const CLOSED = { name: 'ConnectionClosedError' };
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** `retries` and `reconnects` have an entry for each such event. */
async function connectTo(url, open, { reconnect, ...options } = {}) {
  const [retries, reconnects] = [new Arrivals(), new Arrivals()];
  const events = { onRetry: (retry) => retries.add(retry), onReconnect: () => reconnects.add() };
  const given = { ...options, reconnect: { backoff: SOON, ...events, ...reconnect } };
  return { retries, reconnects, ...(await openClient(url, given, open)) };
}

/** The server's end of the next connection, for the test to speak for. */
async function accept(peers) {
  const peer = await peers.next();
  const send = (value) => peer.socket.send(JSON.stringify(value));
  const next = async () => JSON.parse(await peer.messages.next());
  const answer = async (result = null) => {
    const request = await next();
    send(success(request.id, result));
    return request;
  };
  return { ...peer, send, next, answer };
}

describe.each(ENTRIES)('in %s', (_name, open) => {
  /** A real router. `drop()` breaks the connection, and resolves when the client has noticed. */
  async function start(options, serveOptions) {
    const feeds = makeFeeds();
    feeds.router.subscription('one', async function* ({ signal }) {
      yield 1;
      await once(signal, 'abort');
    });
    const served = await serve(feeds.router, serveOptions);
    const connected = await connectTo(served.url, open, options);
    const drop = () => {
      for (const connection of served.server.connections.values()) connection.terminate();
      return connected.retries.next();
    };
    return { ...feeds, ...served, ...connected, drop };
  }

  /** After a `drop()` the client stays offline until `resume()`, which resolves with the new connection. */
  async function startScripted(options) {
    const { url, peers } = await startWsServer();
    const gates = new Arrivals();
    const beforeConnect = ({ lastError }) => lastError && new Promise((resolve) => gates.add(resolve));
    const connecting = connectTo(url, open, { ...options, reconnect: { beforeConnect } });
    const first = await accept(peers);
    if (options?.token) await first.answer({ epoch: 1 });
    const connected = await connecting;
    const drop = (peer = first) => {
      peer.socket.close(1012);
      return connected.retries.next();
    };
    const resume = async () => {
      (await gates.next())();
      return accept(peers);
    };
    return { ...connected, first, drop, resume, gates, peers };
  }

  describe('a subscription', () => {
    test('loses and doubles nothing over breaks, and each resume is authorized', async () => {
      const { client, router, drop, reconnects, errors } = await start();
      let isAllowed = true;
      router.subscription('log', { authorize: () => isAllowed }, async function* ({ cursor = '0' }) {
        for (let number = Number(cursor) + 1; ; number++) yield { cursor: String(number) };
      });
      const subscription = client.subscribe('log');
      const values = [];
      for (const count of [1, 100, 300, 400]) {
        values.push(...(await take(subscription, count)));
        await drop();
        await reconnects.next();
      }
      expect(values.map(({ cursor }) => Number(cursor))).toEqual(upTo(801));
      isAllowed = false;
      await drop();
      await expect(take(subscription)).rejects.toMatchObject({ code: -32005 });
      expect(errors.all).toEqual([]);
    });

    test.each([
      ['the last value that was taken', undefined, 'reply', 1, 'a'],
      ['the reply, before any value', undefined, 'reply', 0, 'reply'],
      ['the option, before any value', 'given', undefined, 0, 'given'],
    ])('resumes from %s, with the params as they were', async (_name, given, cursor, count, expected) => {
      const { client, first, drop, resume } = await startScripted();
      const params = { room: 1 };
      const subscription = client.subscribe('log', params, { cursor: given });
      params.room = 2;
      const { id } = await first.answer({ cursor });
      first.send(notification('rpc.next', { id, values: [{ cursor: 'a' }, { cursor: 'b' }] }));
      await take(subscription, count);
      await drop();
      const second = await resume();
      const request = await second.answer();
      expect(request.params).toEqual({ method: 'log', params: { room: 1 }, cursor: expected });
      second.send(notification('rpc.next', { id: request.id, values: ['new'] }));
      expect(await take(subscription, 1)).toEqual(['new']);
    });

    test('that has no cursor yet keeps what had come, and goes on behind it', async () => {
      const { client, first, drop, resume } = await startScripted();
      const subscription = client.subscribe('log');
      const values = [{ cursor: 'a' }, { cursor: 'b' }];
      first.send(notification('rpc.next', { id: (await first.answer()).id, values }));
      await drop();
      const second = await resume();
      expect(await take(subscription, 2)).toEqual(values);
      expect((await second.answer()).params.cursor).toBe('b');
    });

    test('without cursors starts again', async () => {
      const { client, drop } = await start();
      const subscription = client.subscribe('count');
      await subscription.ready;
      await client.call('ping');
      await drop();
      expect(await take(subscription, 258)).toEqual([...upTo(256), 1, 2]);
    });

    test('without cursors outlasts many breaks while its reader stalls', async () => {
      const { client, drop, reconnects } = await start();
      const subscription = client.subscribe('count');
      // It resumes at about the same time, so the other gets its chance in about every second round.
      const witness = client.subscribe('one');
      for (const _ of upTo(30)) {
        await take(witness, 1);
        await client.call('ping');
        await drop();
        await reconnects.next();
      }
      expect(await take(subscription, 1)).toEqual([1]);
    });

    test('tries again after a break before the reply, a timeout, a rate limit and -32009', async () => {
      const { client, first, drop, resume } = await startScripted();
      const subscription = client.subscribe('log');
      await first.next();
      await drop();
      const { next, send, answer } = await resume();
      const refusals = [[-32006, 'Not within timeoutMs'], [-32003, 'Rate limit exceeded'], [-32009]];
      for (const [code, message] of refusals) send(failure((await next()).id, code, undefined, message));
      send(notification('rpc.end', { id: (await answer()).id, error: { code: -32009 } }));
      send(notification('rpc.next', { id: (await answer()).id, values: [1] }));
      expect(await take(subscription, 1)).toEqual([1]);
    });

    test('backs off from a generator that throws -32009 at once', async () => {
      const { client, router } = await start();
      const starts = new Arrivals();
      router.subscription('away', async function* () {
        starts.add(performance.now());
        yield await Promise.reject(new RpcError(-32009, 'Away'));
      });
      client.subscribe('away');
      const times = await starts.take(7);
      // The least that six doubling delays add up to, less the timers' rounding.
      expect(times[6] - times[0]).toBeGreaterThan(600);
    });

    test('that is closed while offline does not resume', async () => {
      const { client, first, drop, resume } = await startScripted();
      const [begun, kept] = [client.subscribe('begun'), client.subscribe('kept')];
      for (const _ of [1, 2]) await first.answer();
      await drop();
      for (const each of [begun, client.subscribe('new')]) each.close();
      const second = await resume();
      const { id, params } = await second.answer();
      second.send(notification('rpc.end', { id }));
      expect([params.method, await take(kept), second.messages.all.length]).toEqual(['kept', [], 1]);
    });

    test('is one of a hundred that all resume under a rate limit', async () => {
      const limits = { rateLimit: { callsPerSecond: 400, burst: 20 } };
      const { client, drop } = await start({}, { limits });
      const subscriptions = upTo(100).map(() => client.subscribe('one'));
      const takeOneOfEach = async () =>
        (await Promise.all(subscriptions.map((each) => take(each, 1)))).flat();
      await takeOneOfEach();
      await drop();
      expect(await takeOneOfEach()).toHaveLength(100);
    });
  });

  describe('at a break', () => {
    test('what was sent rejects and is not sent again, what is new waits, and handlers stay', async () => {
      const { client, first, drop, resume } = await startScripted();
      const heard = new Promise((resolve) => client.on('news', resolve));
      const sent = client.call('sent', [], { retries: 3 }).catch((error) => error);
      await first.next();
      await drop();
      expect(await sent).toMatchObject(CLOSED);
      client.notify('one');
      await expect(client.call('late', [], { timeoutMs: 1 })).rejects.toMatchObject({ code: -32006 });
      const waiting = client.call('two');
      const second = await resume();
      expect([(await second.next()).method, (await second.answer(2)).method]).toEqual(['one', 'two']);
      second.send(notification('news', [1]));
      expect([await waiting, await heard, second.messages.all.length]).toEqual([2, [1], 2]);
    });

    test('4 MiB may wait', async () => {
      const { client, drop, resume } = await startScripted();
      await drop();
      for (const _ of upTo(4)) expect(client.notify('big', ['x'.repeat(2 ** 20)])).toBe(false);
      const full = { code: 'ERR_QUEUE_FULL' };
      expect(() => client.notify('more')).toThrow(expect.objectContaining(full));
      await expect(client.call('more')).rejects.toMatchObject(full);
      const drained = client.drain();
      await (await resume()).messages.take(4);
      await drained;
      expect(client.notify('more')).toBe(true);
    });

    test('the session is open, with the latest token, before anything else is sent', async () => {
      const { client, first, drop, resume, reconnects } = await startScripted({ token: 'old' });
      await Promise.all([client.handshake('new'), first.answer({ epoch: 2 })]);
      await drop();
      client.notify('waiting');
      // A break during the handshake costs nothing that waits.
      const second = await resume();
      await second.next();
      await drop(second);
      const third = await resume();
      const { id, method, params } = await third.next();
      client.notify('meanwhile');
      third.socket.ping();
      await once(third.socket, 'pong');
      expect([method, params, third.messages.all.length]).toEqual(['handshake', { token: 'new' }, 1]);
      expect(reconnects.all).toEqual([]);
      third.send(success(id, { epoch: 2 }));
      expect([(await third.next()).method, (await third.next()).method]).toEqual(['waiting', 'meanwhile']);
      await reconnects.next();
    });

    test('beforeConnect can renew a refused token, and name another URL', async () => {
      const other = makeFeeds().router.method('where', () => 'other');
      const { url } = await serve(other, { session: { current: () => ({ token: 'new', epoch: 2 }) } });
      const beforeConnect = ({ lastError }) =>
        lastError && { url, ...(lastError.code === -32002 && { token: 'new' }) };
      const session = { current: () => ({ token: 'old', epoch: 1 }) };
      const { client, drop, retries } = await start(
        { token: 'old', reconnect: { beforeConnect, backoff: LATER } },
        { session },
      );
      await drop();
      expect([await client.call('where'), retries.all.length]).toEqual(['other', 2]);
    });
  });

  describe('it gives up', () => {
    test('if the first try fails', async () => {
      const { url, server } = await serve(makeFeeds().router, {
        session: { current: () => ({ token: 'a' }) },
      });
      await expect(connectTo(url, open, { token: 'b' })).rejects.toMatchObject({ code: -32002 });
      await server.close();
      await expect(connectTo(url, open)).rejects.toMatchObject({ code: 'ERR_CONNECT_FAILED' });
    });

    test.each([
      ['at a refused token', {}, 1, -32002],
      ['at the second refusal, with beforeConnect', { beforeConnect() {} }, 2, -32002],
      ['at maxRetries', { maxRetries: 3, shouldRetry: () => true }, 3, -32002],
      ['if shouldRetry says so', { shouldRetry: () => false }, 0, 'ERR_CONNECTION_CLOSED'],
    ])('%s', async (_name, reconnect, count, code) => {
      let token = 'a';
      const session = { current: () => ({ token, epoch: 1 }) };
      const { client, drop, retries, errors } = await start(
        { token, reconnect: { backoff: LATER, ...reconnect } },
        { session },
      );
      const subscription = client.subscribe('quiet');
      await subscription.ready;
      token = 'b';
      drop();
      const { error } = await client.closed;
      expect([error.code, errors.all, retries.all.length]).toEqual([code, [error], count]);
      for (const promise of [subscription.next(), client.call('ping'), client.drain()])
        await expect(promise).rejects.toMatchObject(CLOSED);
    });
  });

  // Every test fails if it leaves a timer or a socket.
  describe('close()', () => {
    async function expectEnd(client, errors, subscription = client.subscribe('quiet')) {
      const call = client.call('ping').catch((error) => error);
      await client.close();
      expect([await call, await take(subscription), errors.all]).toMatchObject([CLOSED, [], []]);
      expect(client.notify('late')).toBe(false);
      await expect.poll(() => getEventListeners(page, 'online')).toEqual([]);
    }

    test('while connected', async () => {
      const { client, errors, retries } = await startScripted();
      await expectEnd(client, errors);
      expect([(await client.closed).code, retries.all]).toEqual([1000, []]);
    });

    test('during the backoff', async () => {
      const { client, errors, drop } = await start({ reconnect: { backoff: NEVER } });
      const subscription = client.subscribe('quiet');
      await subscription.ready;
      await drop();
      await expectEnd(client, errors, subscription);
    });

    test('during beforeConnect', async () => {
      const { client, errors, drop, gates } = await startScripted();
      await drop();
      await gates.next();
      await expectEnd(client, errors);
    });

    test('during the upgrade', async () => {
      const upgrades = new Arrivals();
      const { url } = await startWsServer({ verifyClient: (_, admit) => upgrades.add(admit) });
      const beforeConnect = ({ lastError }) => lastError && { url };
      const { client, errors, drop } = await start({ reconnect: { beforeConnect } });
      await drop();
      const admit = await upgrades.next();
      await expectEnd(client, errors);
      admit(false);
    });

    test('during the handshake', async () => {
      const { client, errors, drop, resume } = await startScripted({ token: 'a' });
      await drop();
      const second = await resume();
      await second.next();
      await expectEnd(client, errors);
      await second.closed;
    });
  });
});

test('a try is not disturbed by the late end of the refused one before it', async () => {
  let token = 'a';
  const { url, server } = await serve(makeFeeds().router, { session: { current: () => ({ token }) } });
  const reconnect = { maxRetries: 200, shouldRetry: () => true };
  const { client, retries, errors } = await connectTo(url, undefined, { token, reconnect });
  token = 'b';
  for (const connection of server.connections.values()) connection.terminate();
  await client.closed;
  const others = retries.all.filter(({ error }) => error.code !== -32002);
  expect([others.length, errors.all.length]).toEqual([1, 1]);
});

describe('a page', () => {
  test('pings after a silence, and connects again if nothing comes', async () => {
    const { url, peers } = await startWsServer();
    const heartbeat = { intervalMs: 5, timeoutMs: 300 };
    const { retries, reconnects, errors } = await connectTo(url, connectAsBrowser, { heartbeat });
    const { answer } = await accept(peers);
    expect((await answer()).method).toBe('rpc.ping');
    expect((await retries.next()).error.cause).toMatchObject({ code: 'ERR_HEARTBEAT_TIMEOUT' });
    await reconnects.next();
    expect([peers.all[0].messages.all.length, errors.all]).toEqual([2, []]);
  });

  test('that comes online pings at once, or tries at once', async () => {
    const { url, peers } = await startWsServer();
    const { retries, reconnects } = await connectTo(url, connectAsBrowser, { reconnect: { backoff: NEVER } });
    const { answer, socket } = await accept(peers);
    page.dispatchEvent(new Event('online'));
    expect((await answer()).method).toBe('rpc.ping');
    socket.terminate();
    await retries.next();
    page.dispatchEvent(new Event('online'));
    await reconnects.next();
  });
});

test('a token from handshake() is never sent on a dial that may follow a redirect', async () => {
  const { url, server } = await serve(makeRouter().router, {
    session: { current: () => ({ token: 'a', epoch: 1 }) },
  });
  const { client } = await openClient(url, {
    maxRedirects: 1,
    reconnect: { backoff: { initialDelayMs: 1 } },
  });
  await client.handshake('a');
  for (const connection of server.connections.values()) connection.terminate();
  expect((await client.closed).error).toMatchObject({ code: 'ERR_INVALID_OPTION' });
});

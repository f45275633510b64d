import { getEventListeners } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { defer } from '../../src/common/promises.js';
import { ReconnectingClient } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { startRawServer } from '../support/raw-peer.js';
import { Arrivals } from '../support/recorder.js';
import { refuse } from './gatekeepers.js';
import { sayAndLeave, startPair, startReconnecting } from './reconnecting.js';
import { startStage } from './support.js';

function fixTimeAndChance(random) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'], now: 0 });
  const spy = vi.spyOn(Math, 'random').mockReturnValue(random);
  onTestFinished(() => {
    vi.useRealTimers();
    spy.mockRestore();
  });
}

describe('backoff', () => {
  it.each([
    [0, [500, 1000, 2000, 4000, 8000, 16_000, 30_000, 30_000]],
    [0.5, [375, 750, 1500]],
    [1 - 2 ** -53, [250, 500, 1000, 2000, 4000, 8000, 15_000]],
  ])('with chance at %d waits %j', async (random, delays) => {
    fixTimeAndChance(random);
    const beforeConnect = vi.fn();
    const { server, retries } = await startPair({ backoff: {}, beforeConnect });
    for (const [index, delayMs] of delays.entries()) {
      await refuse(server, 503);
      expect(await retries.next()).toMatchObject({ count: index + 1, delayMs, error: { status: 503 } });
      await vi.advanceTimersByTimeAsync(delayMs - 1);
      expect(beforeConnect).toHaveBeenCalledTimes(index + 1);
      await vi.advanceTimersByTimeAsync(1);
      expect(beforeConnect).toHaveBeenCalledTimes(index + 2);
    }
  });

  it('starts anew only after a connection that lasted', async () => {
    fixTimeAndChance(0);
    const { server, client, retries } = await startPair({ backoff: {} });
    for (const [lifeMs, delayMs] of [
      [0, 500],
      [9999, 1000],
      [10_000, 500],
    ]) {
      const peer = await server.accept();
      await client.ready();
      await new Promise(setImmediate);
      vi.advanceTimersByTime(lifeMs);
      peer.end();
      expect(await retries.next()).toMatchObject({ delayMs, error: { closeCode: 1006 } });
      vi.advanceTimersByTime(delayMs);
    }
  });

  it.each([
    ['7', 7000],
    ['Thu, 01 Jan 1970 00:00:09 GMT', 9000],
    ['9'.repeat(400), 30_000],
    ['0', 500],
    ['soon', 500],
    ['', 500],
  ])('takes Retry-After: %.30s', async (value, delayMs) => {
    fixTimeAndChance(0);
    const { server, retries } = await startPair({ backoff: {} });
    await refuse(server, 429, { 'Retry-After': value });
    expect((await retries.next()).delayMs).toBe(delayMs);
  });
});

describe('giving up', () => {
  it.each([408, 425, 429, 500, 502, 503, 504])('does not follow %i', async (status) => {
    const { server, client } = await startPair();
    await refuse(server, status);
    await server.accept();
    expect((await client.ready()).state).toBe('open');
  });

  it.each([200, 302, 400, 401, 403, 404, 426, 501, 505])('follows %i, and tells everyone', async (status) => {
    const { server, client, events } = await startPair();
    client.send('a');
    // Never awaited, which must not count as an unhandled rejection.
    client.drain();
    await refuse(server, status);
    const { error, unsent } = await client.closed;
    expect([error.status, unsent, events.error.all]).toEqual([status, ['a'], [error]]);
    await expect(client.ready()).rejects.toBe(error);
    expect([client.state, client.send('b')]).toEqual(['closed', false]);
  });

  it('follows maxRetries', async () => {
    const { server, client } = await startPair({ maxRetries: 2 });
    for (const status of [500, 502, 503]) await refuse(server, status);
    expect((await client.closed).error.status).toBe(503);
  });

  it('follows an untrusted certificate at the start', async () => {
    const { url } = await startStage({ tls: createAuthority().issueServer() });
    expect((await startReconnecting(url).client.closed).error.message).toContain('tls.ca');
  });

  it('is for shouldRetry to decide', async () => {
    const { server, client } = await startPair({ shouldRetry: (_error, isTransient) => !isTransient });
    await refuse(server, 404);
    await refuse(server, 503);
    expect((await client.closed).error.status).toBe(503);
  });

  it.each([
    ['ERR_HANDLER_FAILED', () => JSON.parse('')],
    ['ERR_INVALID_OPTION', async () => JSON.parse('')],
  ])('follows a faulty shouldRetry, with %s', async (code, shouldRetry) => {
    const { server, client } = await startPair({ shouldRetry });
    await refuse(server, 503);
    expect((await client.closed).error.code).toBe(code);
  });

  it('does not follow an onRetry that throws', async () => {
    const { server, events } = await startPair({ onRetry: () => Promise.reject('oops') });
    await sayAndLeave(server);
    await server.accept();
    expect(events.error.all).toEqual(['oops']);
  });

  it('happens in the constructor for a wrong option', async () => {
    const { url } = await startRawServer();
    for (const options of [
      { proxy: url },
      { backoff: { initialDelayMs: 0 } },
      { headers: { Upgrade: 'a' } },
    ]) {
      expect(() => new ReconnectingClient(url, options)).toThrow(
        expect.objectContaining({ name: 'UsageError' }),
      );
    }
  });
});

describe('beforeConnect', () => {
  it('gives each try its options, and gets one more after a 401', async () => {
    const { server, client } = await startPair({
      headers: new Map([['X-A', '1']]).entries(),
      beforeConnect: async ({ lastError }) => ({
        cookies: { last: String(lastError?.status) },
        headers: undefined,
      }),
    });
    expect((await refuse(server, 401)).headers).toMatchObject({ cookie: 'last=undefined', 'x-a': '1' });
    expect((await refuse(server, 401)).headers).toMatchObject({ cookie: 'last=401', 'x-a': '1' });
    expect((await client.closed).error.status).toBe(401);
  });

  it('may fail, stall and name another URL', async () => {
    fixTimeAndChance(0);
    const other = await startRawServer();
    const signals = new Arrivals();
    const beforeConnect = vi
      .fn(() => ({ url: other.url }))
      .mockRejectedValueOnce(new Error('no token'))
      .mockImplementationOnce(({ signal }) => new Promise(() => signals.add(signal)));
    const { client, retries } = await startPair({ beforeConnect });
    expect((await retries.next()).error.cause.message).toBe('no token');
    vi.advanceTimersByTime(1);
    const signal = await signals.next();
    vi.advanceTimersByTime(10_000);
    expect((await retries.next()).error.code).toBe('ERR_HANDSHAKE_TIMEOUT');
    expect(signal.aborted).toBe(true);
    vi.advanceTimersByTime(1);
    await other.accept();
    expect((await client.ready()).url).toBe(other.url);
  });

  it('ends the client with a wrong option', async () => {
    const { client } = await startPair({ beforeConnect: () => ({ token: 'a' }) });
    expect((await client.closed).error.code).toBe('ERR_INVALID_OPTION');
  });
});

describe.each(['close()', 'the signal'])('%s', (way) => {
  const never = () => defer().promise;
  const stall = vi.fn(never);

  it.each([
    ['at once', {}, () => {}],
    [
      'in beforeConnect',
      { beforeConnect: stall },
      () => vi.waitUntil(() => stall.mock.calls.splice(0).length),
    ],
    ['in the handshake', {}, ({ server }) => server.peers.next()],
    [
      'in the pause',
      { backoff: { initialDelayMs: 1e9 } },
      ({ server, retries }) => Promise.all([refuse(server, 503), retries.next()]),
    ],
    [
      'in onConnect',
      { onConnect: never, closeTimeoutMs: 1 },
      ({ server, events }) => Promise.all([server.accept(), events.connect.next()]),
    ],
    [
      'behind a stuck handler',
      { onConnect: never },
      ({ server, retries }) => Promise.all([sayAndLeave(server), retries.next()]),
    ],
  ])('ends it %s', async (_, options, reach) => {
    const stopper = new AbortController();
    const pair = await startPair({ ...options, signal: stopper.signal });
    pair.client.send('a');
    await reach(pair);
    const ready = pair.client.ready();
    if (way === 'close()') pair.client.close();
    else stopper.abort();
    expect(await pair.client.closed).toEqual({ error: undefined, unsent: ['a'] });
    await expect(ready).rejects.toMatchObject({ code: 'ERR_CONNECTION_CLOSED' });
    expect([pair.events.error.all, getEventListeners(stopper.signal, 'abort')]).toEqual([[], []]);
  });
});

it('closes an open connection behind what was sent', async () => {
  const { server, client, retries } = await startPair();
  const peer = await server.accept();
  await client.ready();
  client.send('last');
  const closed = client.close(4000, 'bye');
  expect(await peer.readText()).toBe('last');
  expect(await peer.readClose()).toMatchObject({ code: 4000, reason: 'bye' });
  await peer.sendClose(4000);
  peer.end();
  expect([await closed, retries.all]).toEqual([{ error: undefined, unsent: [] }, []]);
});

it('never starts with a signal that has aborted', async () => {
  const beforeConnect = vi.fn();
  const { client } = await startPair({ signal: AbortSignal.abort(), beforeConnect });
  expect(await client.closed).toEqual({ error: undefined, unsent: [] });
  expect(beforeConnect).not.toHaveBeenCalled();
});

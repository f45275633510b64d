import { expect, onTestFinished, test, vi } from 'vitest';
import { failureOf } from '../../client/support.js';
import { NEVER_MS, useFakeClock } from '../../server/support.js';
import { failure, makeRouter, notification, openClient, openScripted, serve, success } from './support.js';

const OUR_RATE_LIMIT = 'Rate limit exceeded';
const backoff = { initialDelayMs: 1 };

test('a call times out after 30 s, is cancelled, and is not tried again', async () => {
  const { client, next, roundTrip } = await openScripted();
  useFakeClock({ alsoTimers: true });
  const result = failureOf(client.call('slow'));
  const { id } = await next();
  vi.advanceTimersByTime(29_999);
  await roundTrip();
  vi.advanceTimersByTime(1);
  expect(await result).toMatchObject({ code: -32006 });
  expect(await next()).toEqual(notification('rpc.cancel', { id }));
  await roundTrip();
  vi.useRealTimers();
});

test('a retry follows a timeout, with a new id and the params as they were', async () => {
  const { client, next, send, errors } = await openScripted();
  useFakeClock({ alsoTimers: true });
  const params = { n: 1 };
  const result = client.call('slow', params, { timeoutMs: 50, retries: 1, backoff });
  params.n = 2;
  const first = await next();
  await vi.advanceTimersByTimeAsync(51);
  expect(await next()).toEqual(notification('rpc.cancel', { id: first.id }));
  const second = await next();
  expect(second.params).toEqual({ n: 1 });
  send(success(first.id, 'late'));
  send(success(second.id, 'in time'));
  expect(await result).toBe('in time');
  expect(errors.all).toEqual([]);
  vi.useRealTimers();
});

test.each([
  [-32003, OUR_RATE_LIMIT, undefined, 3],
  [-32003, 'Transaction rejected', undefined, 1],
  [-32006, 'The call did not finish within timeoutMs (5)', undefined, 3],
  [-32006, 'JSON-RPC version not supported', undefined, 1],
  [-32603, OUR_RATE_LIMIT, undefined, 1],
  [-32004, 'Session expired', undefined, 1],
  [-32003, OUR_RATE_LIMIT, () => false, 1],
  [7, 'No', (error, isTransient) => error.code === 7 && !isTransient, 3],
])(
  'with two retries, %i %j and the predicate %s make %i tries',
  async (code, message, shouldRetry, tries) => {
    const { client, next, send, roundTrip } = await openScripted();
    const result = failureOf(client.call('flaky', [], { retries: 2, backoff, shouldRetry }));
    for (let count = 1; count <= tries; count++) send(failure((await next()).id, code, count, message));
    expect(await result).toMatchObject({ code, data: tries });
    await roundTrip();
  },
);

test('pauses double up to their limit, with up to 50% jitter', async () => {
  const { client, next, send, roundTrip } = await openScripted();
  useFakeClock({ alsoTimers: true });
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  onTestFinished(() => random.mockRestore());
  const result = client.call('flaky', [], { retries: Infinity, backoff: { maxDelayMs: 400 } });
  for (const pauseMs of [75, 150, 300, 300]) {
    send(failure((await next()).id, -32003, undefined, OUR_RATE_LIMIT));
    await roundTrip();
    await vi.advanceTimersByTimeAsync(pauseMs - 1);
    await roundTrip();
    await vi.advanceTimersByTimeAsync(1);
  }
  send(success((await next()).id, 'done'));
  expect(await result).toBe('done');
  vi.useRealTimers();
});

test.each([
  ['an abort', ({ controller }) => controller.abort(), 'AbortError'],
  ['the end of the connection', ({ client }) => client.close(), 'ConnectionClosedError'],
])('%s ends a pause', async (_what, interrupt, name) => {
  const { client, next, send, roundTrip } = await openScripted();
  const controller = new AbortController();
  const options = { retries: 1, backoff: { initialDelayMs: NEVER_MS }, signal: controller.signal };
  const result = failureOf(client.call('flaky', [], options));
  send(failure((await next()).id, -32003, undefined, OUR_RATE_LIMIT));
  await roundTrip();
  interrupt({ controller, client });
  expect((await result).name).toBe(name);
});

test("retries get past our server's rate limit", async () => {
  const { url } = await serve(makeRouter().router, {
    limits: { rateLimit: { callsPerSecond: 100, burst: 1 } },
  });
  const { client } = await openClient(url);
  const calls = [1, 2, 3, 4].map((n) => client.call('echo', [n], { retries: Infinity, backoff }));
  expect(await Promise.all(calls)).toEqual([[1], [2], [3], [4]]);
});

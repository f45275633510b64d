import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { openPair, Redialer } from '../../src/common/brokers/redialer.js';

const TIMEOUT_MS = 5000;
const MAX_DELAY_MS = 1000;

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const never = () => new Promise(() => {});
const refuse = () => Promise.reject(new Error('refused'));

/** A broker whose answers to a dial and to a ping a test can replace at any time. */
function fakeBroker() {
  const broker = {
    attempts: [],
    events: [],
    accept: async () => {},
    ping: async () => {},
    async dial(attempt) {
      const number = broker.attempts.push({ ...attempt, at: Date.now() });
      await broker.accept();
      return { number, ping: () => broker.ping() };
    },
    options: {
      prefix: 'test',
      timeoutMs: TIMEOUT_MS,
      onError: (error) => broker.events.push(error.message),
      onReconnect: () => broker.events.push('reconnect'),
    },
    open: () => new Redialer('Broker', broker.dial, broker.options).open(),
    drop: () => broker.attempts.at(-1).fail(new Error('dropped')),
    liveAttempts: () => broker.attempts.filter(({ signal }) => !signal.aborted),
  };
  return broker;
}

const sessionOf = (redialer) => redialer.use(async ({ number }) => number);

function expectNothingLeft(broker) {
  expect(broker.liveAttempts()).toEqual([]);
  expect(vi.getTimerCount()).toBe(0);
}

test.each([
  ['is refused', refuse, 'refused'],
  ['hangs', never, `it did not answer within ${TIMEOUT_MS} ms`],
  ['fails at each address', () => Promise.reject(new AggregateError([new Error('first')])), 'first'],
])('a first dial that %s rejects, and is not tried again', async (_name, accept, reason) => {
  const broker = Object.assign(fakeBroker(), { accept });
  const failure = broker.open().catch((error) => error);
  await pass(10 * TIMEOUT_MS);
  expect(await failure).toMatchObject({
    code: 'ERR_BROKER_FAILED',
    message: expect.stringContaining(`Broker is unavailable: ${reason}`),
  });
  expect(broker.attempts).toHaveLength(1);
  expect(broker.events).toEqual([]);
  expectNothingLeft(broker);
});

test('a call starts at once, and its failure leaves the connection open', async () => {
  const broker = fakeBroker();
  const redialer = await broker.open();
  const call = vi.fn(refuse);
  const calling = redialer.use(call);
  expect(call).toHaveBeenCalledOnce();
  await expect(calling).rejects.toThrow('A call to Broker failed: refused');
  expect(await sessionOf(redialer)).toBe(1);
});

test('while the connection is lost, calls reject with the reason and none is kept for the next', async () => {
  const broker = fakeBroker();
  const redialer = await broker.open();
  const underWay = redialer.use(refuse);
  broker.drop();
  const later = vi.fn();
  await expect(underWay).rejects.toThrow('Broker is unavailable: dropped');
  await expect(redialer.use(later)).rejects.toThrow('Broker is unavailable: dropped');
  await pass(MAX_DELAY_MS);
  expect(await sessionOf(redialer)).toBe(2);
  expect(later).not.toHaveBeenCalled();
  expect(broker.events).toEqual(['Broker is unavailable: dropped', 'reconnect']);
});

test('what a lost connection says later does not touch the next one', async () => {
  const broker = fakeBroker();
  const redialer = await broker.open();
  broker.drop();
  await pass(MAX_DELAY_MS);
  broker.attempts[0].fail(new Error('late'));
  await pass(10 * TIMEOUT_MS);
  expect(await sessionOf(redialer)).toBe(2);
  expect(broker.events).toHaveLength(2);
});

test.each([
  ['gets no answer', never],
  ['is refused', refuse],
])('a ping that %s ends the connection', async (_name, ping) => {
  const broker = fakeBroker();
  const redialer = await broker.open();
  await pass(3.5 * TIMEOUT_MS);
  broker.ping = vi.fn(async () => {}).mockImplementationOnce(ping);
  await pass(2 * TIMEOUT_MS);
  expect(await sessionOf(redialer)).toBe(2);
  expect(broker.liveAttempts()).toHaveLength(1);
});

test('a dial that succeeds after it was given up is never used', async () => {
  const broker = fakeBroker();
  const redialer = await broker.open();
  let finish;
  const slow = new Promise((resolve) => {
    finish = resolve;
  });
  broker.accept = vi.fn(async () => {}).mockReturnValueOnce(slow);
  broker.drop();
  await pass(TIMEOUT_MS + MAX_DELAY_MS);
  finish();
  await pass(0);
  expect(await sessionOf(redialer)).toBe(3);
  expect(broker.liveAttempts()).toHaveLength(1);
});

test('the pauses grow to a second even if each dial succeeds, and shrink once a connection has lasted', async () => {
  const broker = fakeBroker();
  await broker.open();
  async function pauseAfterDrop() {
    const droppedAt = Date.now();
    broker.drop();
    await pass(MAX_DELAY_MS);
    return broker.attempts.at(-1).at - droppedAt;
  }
  for (const longest of [50, 100, 200, 400, 800, 1000, 1000]) {
    const pause = await pauseAfterDrop();
    expect(pause).toBeGreaterThanOrEqual(longest / 2);
    expect(pause).toBeLessThanOrEqual(longest);
  }
  await pass(TIMEOUT_MS);
  expect(await pauseAfterDrop()).toBeLessThanOrEqual(50);
});

test.each([
  ['connected', async () => {}],
  [
    'pinging',
    async (broker) => {
      broker.ping = never;
      await pass(TIMEOUT_MS);
    },
  ],
  ['pausing', async (broker) => broker.drop()],
  [
    'dialling',
    async (broker) => {
      broker.accept = never;
      broker.drop();
      await pass(MAX_DELAY_MS);
    },
  ],
])('close() while %s leaves no connection and no timer', async (_name, prepare) => {
  const broker = fakeBroker();
  const redialer = await broker.open();
  await prepare(broker);
  broker.events.length = 0;
  redialer.close();
  await pass(0);
  expectNothingLeft(broker);
  expect(broker.events).toEqual([]);
  await expect(sessionOf(redialer)).rejects.toThrow('Broker is unavailable');
});

test('a pair tells of a reconnection only when it listens again', async () => {
  const [sender, listener] = [fakeBroker(), fakeBroker()];
  await openPair('Broker', { sending: sender.dial, listening: listener.dial }, listener.options);
  sender.drop();
  await pass(MAX_DELAY_MS);
  expect(listener.events).not.toContain('reconnect');
  listener.drop();
  await pass(MAX_DELAY_MS);
  expect(listener.events).toContain('reconnect');
});

test.each([
  ['open', async () => {}],
  ['still dialling', never],
])('a pair that cannot listen closes its other half, which is %s', async (_name, accept) => {
  const sender = Object.assign(fakeBroker(), { accept });
  const listener = Object.assign(fakeBroker(), { accept: refuse });
  const opening = openPair('Broker', { sending: sender.dial, listening: listener.dial }, listener.options);
  await expect(opening).rejects.toThrow('refused');
  await pass(0);
  expectNothingLeft(sender);
});

import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { decodeEnvelope } from '../../src/cluster/formats/envelope.js';
import { Outbox } from '../../src/cluster/messaging/outbox.js';
import { turns } from '../support/traffic.js';
import { deferred, stopClock } from './support.js';

const TIMEOUT_MS = 1000;

/** An outbox whose lookups and broker the test answers. Each message carries its number. */
class Model {
  /** Each has its `channel` once it has one, and its `outcome`. */
  messages = [];
  lookups = [];
  answers = [];
  /** What the broker was given. */
  sent = [];
  sequences = [];
  outbox = new Outbox({
    id: 'node',
    settings: { timeoutMs: TIMEOUT_MS, maxBufferedBytes: Number.POSITIVE_INFINITY },
    transport: { publish: (channel, envelope) => this.#take(channel, envelope) },
  });

  publish({ channel, size }) {
    this.#post({ type: 'broadcast' }, size, { channel }, channel);
  }

  send({ size }) {
    const lookup = { ...deferred(), message: {} };
    this.lookups.push(lookup);
    this.#post(
      { type: 'send', to: 'c', call: this.messages.length },
      size,
      lookup.message,
      () => lookup.promise,
    );
  }

  /** Answers any of the lookups, not only the oldest. */
  find({ channel, pick }) {
    const [lookup] = this.lookups.splice(pick % this.lookups.length, 1);
    if (lookup === undefined) return;
    if (channel === 'fail') return lookup.reject(new Error('down'));
    if (!('outcome' in lookup.message)) lookup.message.channel = channel;
    lookup.resolve(channel);
  }

  miss({ pick }) {
    this.find({ channel: pick % 2 === 0 ? undefined : 'fail', pick });
  }

  answer({ pick }) {
    const answer = this.answers.shift();
    if (pick % 4 === 0) answer?.reject(new Error('down'));
    else answer?.resolve(true);
  }

  #post(address, size, message, destination) {
    const payload = `${this.messages.length}`.padEnd(size);
    const item = { ...address, isText: true, length: payload.length };
    const keep = (outcome) => Object.assign(message, { outcome });
    this.messages.push(message);
    this.outbox.post({ item, payload }, destination).then(keep, keep);
  }

  #take(channel, envelope) {
    const { sequence, entries } = decodeEnvelope(envelope);
    this.sequences.push(sequence);
    for (const { payload } of entries) this.sent.push({ number: Number(payload), channel });
    this.answers.push(deferred());
    return this.answers.at(-1).promise;
  }
}

const step = fc.record({
  name: fc.constantFrom('publish', 'publish', 'send', 'send', 'find', 'find', 'miss', 'answer'),
  channel: fc.constantFrom('a', 'b'),
  size: fc.constantFrom(0, 0, 0, 40_000),
  pick: fc.nat(7),
  pause: fc.nat(2),
});

test('messages leave once and in the order of the calls, whenever their lookups end', async () => {
  stopClock();
  const property = fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (plan) => {
    const model = new Model();
    for (const each of plan) {
      model[each.name](each);
      await turns(each.pause);
    }
    while (model.lookups.length > 0) model.find({ channel: 'a', pick: model.lookups.length - 1 });
    await turns(3);
    const addressed = model.messages.flatMap(({ channel }, number) => (channel ? { number, channel } : []));
    expect(model.sent).toEqual(addressed);
    expect(model.sequences).toEqual(model.sequences.map((_, index) => index + 1));

    vi.advanceTimersByTime(TIMEOUT_MS);
    await model.outbox.settled();
    await turns();
    expect(model.messages.filter((message) => !('outcome' in message))).toEqual([]);
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

test('a message whose time ran out during its lookup is never sent, and holds no other back', async () => {
  stopClock();
  const model = new Model();
  model.send({ size: 0 });
  vi.advanceTimersByTime(TIMEOUT_MS - 1);
  model.publish({ channel: 'a', size: 0 });
  await turns(3);
  vi.advanceTimersByTime(1);
  await turns(3);
  expect(model.sent).toEqual([{ number: 1, channel: 'a' }]);
  model.find({ channel: 'b', pick: 0 });
  await turns(3);
  expect(model.sent).toHaveLength(1);
  expect(model.messages[0].outcome.code).toBe('ERR_CLUSTER_TIMEOUT');
});

test('each message of a burst keeps the bytes that it had at the call, and has its own outcome', async () => {
  stopClock();
  const sent = [];
  const outbox = new Outbox({
    id: 'node',
    settings: { timeoutMs: TIMEOUT_MS, maxBufferedBytes: Number.POSITIVE_INFINITY },
    transport: {
      publish(channel, envelope) {
        for (const { payload } of decodeEnvelope(envelope).entries) sent.push(Buffer.from(payload));
        return channel === 'answered' ? Promise.resolve(true) : deferred().promise;
      },
    },
  });
  const reused = Buffer.alloc(5000);
  const wanted = Array.from({ length: 200 }, (_, index) => Buffer.alloc((index * 97) % 5000, index));
  const outcomes = wanted.map((bytes, index) => {
    const payload = reused.subarray(0, bytes.copy(reused));
    const item = { type: 'broadcast', isText: false, length: payload.length };
    return outbox.post({ item, payload }, index < 100 ? 'answered' : 'silent').catch(({ code }) => code);
  });
  await turns(3);
  expect(Buffer.concat(sent).equals(Buffer.concat(wanted))).toBe(true);
  vi.advanceTimersByTime(TIMEOUT_MS);
  expect(await Promise.all(outcomes)).toEqual(wanted.map((_, index) => index < 100 || 'ERR_CLUSTER_TIMEOUT'));
});

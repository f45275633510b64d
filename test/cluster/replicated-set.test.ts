import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReplicatedSet } from '../../src/cluster/replicated-set.js';
import { deferred } from './support.js';

const BATCH = 2;

/** A replicated set runs on promises alone. */
async function ticks(count = 30) {
  for (let tick = 0; tick < count; tick++) await undefined;
}

/** A replicated set, the keys that it should bring about, and a broker whose every answer the test gives. */
class Model {
  wanted = new Set();
  stored = new Set();
  /** The calls without an answer. */
  calls = [];
  violations = [];
  set = new ReplicatedSet(
    {
      batchSize: BATCH,
      add: (keys) => this.#take('add', keys),
      remove: (keys) => this.#take('delete', keys),
    },
    () => {},
  );
  /** For each sync that waits, the keys that have changed since it began. */
  syncs = new Set();

  toggle(key) {
    for (const changed of this.syncs) changed.add(key);
    if (this.wanted.delete(key)) return this.set.remove(key);
    this.wanted.add(key);
    this.set.add(key);
  }

  resend() {
    this.set.resend(this.wanted);
  }

  resume() {
    this.set.resume();
  }

  /** The broker restarts empty, and the node hears of it. */
  forget() {
    for (const changed of this.syncs) for (const key of this.wanted) changed.add(key);
    this.stored.clear();
    this.resend();
  }

  async sync() {
    const changed = new Set();
    this.syncs.add(changed);
    const hasSucceeded = await this.set.sync().then(
      () => true,
      () => false,
    );
    this.syncs.delete(changed);
    const wrong = [...this.wanted, ...this.stored].filter(
      (key) => !changed.has(key) && this.wanted.has(key) !== this.stored.has(key),
    );
    if (hasSucceeded && wrong.length > 0) this.violations.push(`sync resolved without ${wrong}`);
  }

  /** A call that fails may have taken effect for any number of its keys. */
  answer({ succeeds, effect } = { succeeds: true }) {
    const call = this.calls.shift();
    if (call === undefined) return;
    for (const key of call.keys.slice(0, succeeds ? BATCH : effect)) this.stored[call.method](key);
    if (succeeds) call.resolve();
    else call.reject(new Error('down'));
  }

  #take(method, keys) {
    if (this.calls.length > 0) this.violations.push('two calls at once');
    if (keys.length === 0 || keys.length > BATCH) this.violations.push(`a batch of ${keys.length}`);
    if (keys.some((key) => this.wanted.has(key) !== (method === 'add')))
      this.violations.push(`${method} ${keys}`);
    this.calls.push({ method, keys, ...deferred() });
    return this.calls.at(-1).promise;
  }
}

const action = fc.oneof(
  { weight: 5, arbitrary: fc.tuple(fc.constant('toggle'), fc.constantFrom(...'abcdefg')) },
  { weight: 2, arbitrary: fc.constant(['answer']) },
  {
    weight: 2,
    arbitrary: fc.tuple(fc.constant('answer'), fc.record({ succeeds: fc.boolean(), effect: fc.nat(BATCH) })),
  },
  { weight: 3, arbitrary: fc.tuple(fc.constantFrom('resend', 'resume', 'forget', 'sync', 'sync')) },
);
const steps = fc.array(fc.tuple(action, fc.constantFrom(0, 0, 1, 2, 3, 5, 30, 30)), {
  maxLength: 60,
  size: 'max',
});

test('in any interleaving, the broker ends up with exactly the keys, and sync never resolves early', async () => {
  const property = fc.asyncProperty(steps, async (plan) => {
    const model = new Model();
    for (const [[name, argument], pause] of plan) {
      model[name](argument);
      await ticks(pause);
    }
    await ticks();
    model.resume();
    for (await ticks(); model.calls.length > 0; await ticks()) model.answer();
    expect([...model.stored].sort()).toEqual([...model.wanted].sort());
    expect([model.violations, model.syncs.size]).toEqual([[], 0]);
  });
  await fc.assert(property, { seed: 7, numRuns: 1000 });
});

test('new keys that never let up starve neither a resend nor a sync', async () => {
  const model = new Model();
  model.toggle('old');
  await ticks();
  model.answer();
  await ticks();
  model.forget();
  for (let count = 0; count < 40; count++) {
    for (const part of 'abc') model.toggle(`${count}${part}`);
    if (count === 2) model.sync();
    await ticks();
    model.answer();
  }
  expect([model.stored.has('old'), model.syncs.size, model.violations]).toEqual([true, 0, []]);
});

test('after a failure it rests until it is resumed, and after stop for good', async () => {
  const model = new Model();
  model.toggle('a');
  await ticks();
  model.answer({ succeeds: false, effect: 0 });
  model.toggle('b');
  await ticks();
  expect(model.calls).toEqual([]);
  model.resume();
  await ticks();
  expect(model.calls).toHaveLength(1);
  model.set.stop();
  model.answer();
  await ticks();
  expect(model.calls).toEqual([]);
});

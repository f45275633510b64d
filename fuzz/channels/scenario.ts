// What publishers, followers, the network, the history and the clock may do to two nodes.
import fc from 'fast-check';
import { rarely } from '../generators/choices.js';

export const NAMES = ['red', 'green'];

const node = fc.nat(1);
const name = fc.constantFrom('red', ...NAMES);
/** Modulo the number that there are. */
const who = fc.nat(5);

function kind<const Name extends string, Fields>(
  name: Name,
  weight: number,
  fields: { [Key in keyof Fields]: fc.Arbitrary<Fields[Key]> },
) {
  return { weight, arbitrary: fc.record(fields).map((values) => ({ do: name, ...(values as Fields) })) };
}

const follow = kind('follow', 4, {
  node,
  name,
  user: fc.constantFrom('ann', 'bob', null),
  /** Counts back from the latest message of any channel. */
  after: fc.constantFrom(undefined, undefined, 0, 1, 3, 100),
});

const step = fc.oneof(
  follow,
  kind('publish', 12, { node, name, count: fc.constantFrom(1, 1, 1, 2, 5, 70, 300) }),
  kind('publish long ones', 1, { node, name }),
  kind('leave', 2, { who }),
  kind('consumer', 3, { who, isTaking: fc.boolean() }),
  kind('network', 2, { who, isFlowing: fc.boolean() }),
  kind('drop', 4, { who, nextNode: node, isNoticedLate: rarely }),
  kind('notices', 5, { node, mode: fc.constantFrom('prompt', 'late', 'lost') }),
  kind('replies', 5, { node, mode: fc.constantFrom('prompt', 'prompt', 'late', 'failing') }),
  kind('one arrives', 4, { node, what: fc.constantFrom('notices', 'replies') }),
  kind('restart node', 1, { node }),
  kind('lose history', 1, {}),
  kind('time passes', 5, { ms: fc.constantFrom(1, 100, 1000, 2500, 6000, 31_000) }),
);

export const scenario = fc.record({
  maxMessages: fc.constantFrom(1, 4, 100, 1000, 1000),
  maxAgeMs: fc.constantFrom(5000, 3_000_000),
  first: fc.array(follow.arbitrary, { minLength: 1, maxLength: 3 }),
  steps: fc.array(fc.tuple(step, fc.constantFrom('settle', 'settle', 'same tick', 'next turn')), {
    maxLength: 40,
    size: 'max',
  }),
});

type ValueOf<Generator> = Generator extends fc.Arbitrary<infer Value> ? Value : never;
export type Step = ValueOf<typeof step>;
export type Scenario = ValueOf<typeof scenario>;

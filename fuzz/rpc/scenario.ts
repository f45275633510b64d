// What two callers, their handlers and the clock may do to a router.
import fc from 'fast-check';
import type { MethodOptions } from '../../src/rpc/index.js';
import { mostly, rarely } from '../generators/choices.js';

export const LONGEST_BATCH = 5;
export const TIMEOUT_MS = 100;

/** `quick` and `large` return at once. The others run until a step ends them, or `obedient` until its signal does. */
export const METHODS = {
  quick: {},
  large: {},
  held: {},
  obedient: {},
  public: { session: false },
  timed: { timeoutMs: TIMEOUT_MS },
  serial: { serial: true },
  timedSerial: { serial: true, timeoutMs: TIMEOUT_MS },
  toAll: { broadcast: 'all' },
  toOthers: { broadcast: 'others', replace: true, timeoutMs: TIMEOUT_MS },
} satisfies Record<string, MethodOptions>;

export type MethodName = keyof typeof METHODS;

const who = fc.nat(1);
/** Counts back from the latest, modulo the number that there are. */
const which = fc.nat(5);
const call = fc.record({
  method: fc.constantFrom(...(Object.keys(METHODS) as MethodName[])),
  isNotification: rarely,
});

function kind<const Name extends string, Fields>(
  name: Name,
  weight: number,
  fields: { [Key in keyof Fields]: fc.Arbitrary<Fields[Key]> },
) {
  return { weight, arbitrary: fc.record(fields).map((values) => ({ do: name, ...(values as Fields) })) };
}

const step = fc.oneof(
  kind('call', 10, { who, calls: fc.array(call, { minLength: 1, maxLength: 3 }) }),
  kind('batch', 4, { who, calls: fc.array(call, { minLength: 1, maxLength: LONGEST_BATCH }) }),
  kind('cancel', 5, { who, which }),
  kind('subscribe', 2, { who, count: fc.constantFrom(0, 1, 3, 300, 400) }),
  kind('steer', 3, { who, which, method: fc.constantFrom('rpc.ack', 'rpc.ack', 'rpc.cancel') }),
  kind('handler ends', 10, {
    which,
    by: mostly(fc.constant('returning'), fc.constantFrom('throwing', 'refusing')),
  }),
  kind('time passes', 3, { ms: fc.constantFrom(TIMEOUT_MS / 2, TIMEOUT_MS - 1, TIMEOUT_MS, 5000) }),
  kind('handshake', 4, { who, token: fc.constantFrom('current', 'current', 'previous', 'empty') }),
  kind('rotate', 1, { keepsToken: rarely }),
  kind('notify', 2, {}),
  kind('reader', 3, { who, isReading: fc.boolean() }),
  kind('disconnect', 1, { who, by: fc.constantFrom('closing', 'resetting', 'the server') }),
);

export const scenario = fc.record({
  cap: fc.constantFrom(1, 2, 3, 64),
  sessions: fc.constantFrom('none', 'open at first', 'open at first', 'not yet open'),
  writesLater: rarely,
  steps: fc.array(fc.tuple(step, fc.constantFrom('settle', 'same tick', 'next turn')), {
    maxLength: 40,
    size: 'max',
  }),
});

type ValueOf<Generator> = Generator extends fc.Arbitrary<infer Value> ? Value : never;
export type Step = ValueOf<typeof step>;
export type Scenario = ValueOf<typeof scenario>;

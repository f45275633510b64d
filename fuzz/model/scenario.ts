import fc from 'fast-check';
import { mostly, rarely } from '../generators/choices.js';
import { cuts } from '../generators/cuts.js';
import { compression, peerMessage } from '../generators/frames.js';
import { payload } from '../generators/payloads.js';
import { role } from '../simulation/endpoints.js';

export type ValueOf<Source> = Source extends fc.Arbitrary<infer Value> ? Value : never;

export const PAUSABLE = ['consumer', 'source', 'peer', 'bystander'] as const;

const compress = fc.constantFrom(undefined, true, false);

const ordinaryStep = fc.oneof(
  fc.record({ do: fc.constantFrom('send', 'broadcast'), payload, compress }),
  fc.record({ do: fc.constant('sendStream'), payload, compress, chunks: cuts, fails: rarely }),
  fc.record({
    do: fc.constant('broadcast many'),
    size: fc.constantFrom(0, 10, 300, 3000),
    // Each time, this many more bytes go to the bystander alone, or to the connection alone.
    between: fc.constantFrom(0, 8000, -5),
  }),
  fc.record({ do: fc.constantFrom('send with replaceKey', 'ping', 'drain', 'flush') }),
  fc.record({ do: fc.constantFrom('pause', 'resume'), what: fc.constantFrom(...PAUSABLE) }),
  {
    // `withheld` bytes stay on their way, so that other steps fall inside a frame.
    arbitrary: fc.record({
      do: fc.constant('peer sends'),
      message: peerMessage,
      withheld: fc.oneof(fc.constant(0), fc.nat(20)),
    }),
    weight: 2,
  },
  fc.record({
    do: fc.constantFrom('peer pings', 'peer answers', 'peer answers', 'peer floods', 'peer trickles'),
  }),
  fc.record({ do: fc.constant('time passes'), ms: fc.constantFrom(1, 4999, 5000, 35_000) }),
);

const endingStep = fc.record({
  do: fc.constantFrom(
    'close',
    'peer closes',
    'terminate',
    'peer ends',
    'peer resets',
    'peer breaks the protocol',
    'consumer will throw',
    'consumer will close',
  ),
});

export const scenario = fc.record({
  role,
  consumer: fc.constantFrom('onMessage', 'async onMessage', 'onStream', 'for await', 'receive', 'streams'),
  compression: fc.oneof(fc.constant(false as const), compression),
  borrowMessages: fc.boolean(),
  /** Whether the consumer sends each message back. */
  echoes: fc.boolean(),
  heartbeat: fc.boolean(),
  writesLater: fc.boolean(),
  maxBufferedBytes: fc.constantFrom(64 * 1024 * 1024, 300_000, 5000),
  pausedAtFirst: fc.subarray([...PAUSABLE]),
  /** Whether garbage is collected after the last step, to see what is kept alive. That takes long. */
  weighs: fc.boolean(),
  steps: fc.array(
    fc.tuple(mostly(ordinaryStep, endingStep), fc.constantFrom('settle', 'same tick', 'next turn')),
    { maxLength: 30, size: 'max' },
  ),
});

export type Scenario = ValueOf<typeof scenario>;
export type Step = Scenario['steps'][number][0];

import assert from 'node:assert/strict';
import { constants, deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { FirstByte, FrameEncoder } from '../generators/frames.js';
import { Gate } from '../model/gate.js';
import { collectGarbage } from '../simulation/buffer-tracker.js';
import { open, role } from '../simulation/endpoints.js';
import { simulate } from '../simulation/world.js';
import { defineTarget } from '../target.js';

const MiB = 1024 * 1024;
const LIMIT_BYTES = MiB;
/** Room for both limits and the inbox. Every flood would take more if it were kept. */
const ALLOWED_GROWTH_BYTES = 5 * MiB;
const FLOOD_BYTES = 12 * MiB;
const MAX_FRAMES = 100_000;
const BOMB = deflateRawSync(Buffer.alloc(FLOOD_BYTES), { finishFlush: constants.Z_SYNC_FLUSH }).subarray(
  0,
  -4,
);

/** What each flood starts with, and what it then repeats. */
const FLOODS = {
  messages: (encoder, body) => [Buffer.of(), encoder.frame(FirstByte.binary, body)],
  fragments: (encoder, body) => [encoder.frame(0x02, body), encoder.frame(0x00, body)],
  pings: (encoder, body) => [Buffer.of(), encoder.frame(FirstByte.ping, body.subarray(0, 125))],
  'one endless frame': (encoder, body) => [encoder.frame(FirstByte.binary, body, 2 ** 30), body],
  'deflate bombs': (encoder) => [Buffer.of(), encoder.frame(FirstByte.binary | 0x40, BOMB)],
} satisfies Record<string, (encoder: FrameEncoder, body: Buffer) => Buffer[]>;

export const memory = defineTarget({
  name: 'memory',
  summary: 'A peer that floods and never reads cannot make the process grow',
  weight: 2,
  input: fc.record({
    role,
    flood: fc.constantFrom(...(Object.keys(FLOODS) as (keyof typeof FLOODS)[])),
    size: fc.oneof(fc.nat(2), fc.nat(200), fc.nat(70_000)),
    consumer: fc.constantFrom('echo', 'stuck onMessage', 'stuck onStream', 'none'),
    borrowMessages: fc.boolean(),
  }),
  check: ({ role, flood, size, consumer, borrowMessages }) =>
    simulate(async (world) => {
      const [opening, unit] = FLOODS[flood](new FrameEncoder(role === 'server', false), Buffer.alloc(size));
      const chunk = Buffer.concat(Array(Math.ceil(32_768 / Math.max(unit.length, 1))).fill(unit));
      const stuck = new Gate();
      stuck.set(false);
      const socket = world.socket();
      const before = usedBytes();
      const connection = open(role, socket, {
        compression: { contextTakeover: true, windowBits: 15 },
        borrowMessages,
        maxBufferedBytes: LIMIT_BYTES,
        onConnect() {},
        ...(consumer === 'stuck onStream'
          ? { onStream: () => stuck.passage }
          : consumer !== 'none' && {
              maxMessageBytes: LIMIT_BYTES,
              onMessage: (self, message) => (consumer === 'echo' ? self.send(message) : stuck.passage),
            }),
      });
      socket.peerReads(false);
      socket.peerWrites(opening);
      const total = Math.min(FLOOD_BYTES, MAX_FRAMES * unit.length);
      for (let sent = 0; sent < total; sent += chunk.length) socket.peerWrites(chunk);
      await world.clock.settle();

      world.clock.runHousekeeping();
      const growth = usedBytes() - before;
      const outcome =
        connection.state !== 'open' ? 'closed' : socket.isReadingStopped ? 'held back' : 'absorbed';
      connection.terminate();
      stuck.set(true);
      assert(growth <= ALLOWED_GROWTH_BYTES, `The process grew by ${(growth / MiB).toFixed(1)} MiB`);
      return outcome;
    }),
});

function usedBytes(): number {
  // The second collection waits for the first one's buffers to be freed.
  collectGarbage();
  collectGarbage();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

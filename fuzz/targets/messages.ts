import assert from 'node:assert/strict';
import fc from 'fast-check';
import { assertPrefix, assertSame } from '../assertions.js';
import { cut, cuts } from '../generators/cuts.js';
import { closeCode, compression, FrameEncoder, items } from '../generators/frames.js';
import { mutate, mutations } from '../generators/mutations.js';
import { bytesOf } from '../generators/payloads.js';
import { role } from '../simulation/endpoints.js';
import { feed } from '../simulation/feed.js';
import { simulate } from '../simulation/world.js';
import { fingerprint, WsReader } from '../simulation/ws-reader.js';
import { defineTarget } from '../target.js';

export const messages = defineTarget({
  name: 'messages',
  summary: 'A connection makes of any bytes the messages that ws makes, however they are cut',
  weight: 4,
  input: fc.record({
    role,
    compression: fc.oneof(fc.constant(false as const), compression),
    borrowMessages: fc.boolean(),
    items,
    closeCode,
    mutations,
    cuts,
  }),
  check: ({ role, compression, borrowMessages, items, closeCode, mutations, cuts }) =>
    simulate(async (world) => {
      // ws is no oracle for damaged deflate data, which the deflate target covers.
      const damage = compression ? [] : mutations;
      const wire = mutate(
        new FrameEncoder(role === 'server', compression).conversation(items, closeCode),
        damage,
      );

      const options = { compression, borrowMessages };
      const whole = await feed(world, role, options, [wire]);
      const inPieces = await feed(world, role, options, cut(wire, cuts));
      assertSame(inPieces, whole, 'Cutting the input changed the outcome');

      const ws = new WsReader(world, role, compression);
      ws.write(wire);
      await world.clock.settle();
      assertPrefix(whole.messages, ws.messages, 'ws gives other messages');
      if (whole.info.wasClean) {
        assert.ifError(ws.error);
        assertSame([whole.messages, whole.info.code], [ws.messages, ws.closeCode], 'ws ends differently');
      }
      if (damage.length === 0) assert.equal(whole.info.wasClean, ws.closeCode !== undefined, 'ws disagrees');
      if (damage.length === 0 && items.every((item) => 'payload' in item)) {
        const sent = items.map(({ payload }) => fingerprint(payload.kind === 'text', bytesOf(payload)));
        assertSame(whole.messages, sent, 'The messages are not those that were sent');
      }
      return whole.info.error?.code ?? 'clean';
    }),
});

import assert from 'node:assert/strict';
import { assertSame } from '../assertions.js';
import { Play } from '../model/play.js';
import { checkAlways, checkCaughtUp, checkEnd, checkMemory, nameOfEnd } from '../model/rules.js';
import { PAUSABLE, scenario } from '../model/scenario.js';
import { BufferTracker } from '../simulation/buffer-tracker.js';
import { simulate, type World } from '../simulation/world.js';
import { defineTarget } from '../target.js';

export const connection = defineTarget({
  name: 'connection',
  summary: 'Random orders of send, stream, pause, ping, close, reset and time, against a model',
  weight: 10,
  input: scenario,
  check: (input) =>
    simulate(async (world) => {
      const { clock } = world;
      const buffers = input.weighs ? new BufferTracker(world) : null;
      const play = new Play(world, input);
      world.watch('the consumer', play.consumer.pull(play.connection));
      world.watch('closed', play.connection.closed);

      for (const [step, then] of input.steps) {
        if (step.do === 'time passes') await play.perform(step);
        else play.perform(step);
        if (then === 'settle') await clock.settle();
        if (then === 'next turn') await clock.turn();
        checkAlways(play, input.maxBufferedBytes);
      }

      if (buffers !== null) {
        await clock.settle();
        play.consumer.checkKeptMessages();
        checkMemory(play, input.maxBufferedBytes, await buffers.liveBytes());
      }

      for (const what of PAUSABLE) play.perform({ do: 'resume', what });
      await letPeerAnswer(world, play);
      if (play.connection.state === 'open') {
        checkCaughtUp(play);
        const stuck = world.pendingPromises.filter((name) => name !== 'closed' && name !== 'the consumer');
        assertSame(stuck, [], 'A promise is pending though nothing holds it up');
      }

      play.connection.close();
      play.bystander?.connection.close();
      await letPeerAnswer(world, play);
      if (play.connection.state !== 'closed') await play.perform({ do: 'time passes', ms: 5000 });
      assert.equal(play.connection.state, 'closed', 'The connection outlives closeTimeoutMs');

      const info = await play.connection.closed;
      checkAlways(play, input.maxBufferedBytes);
      checkEnd(play, info, input.maxBufferedBytes);
      const { bystander } = play;
      assertSame(bystander?.peer.reader.messages, bystander?.expected, 'A broadcast missed the bystander');
      return nameOfEnd(info);
    }),
});

/** Twice, as the first answer can draw another ping or a Close frame. */
async function letPeerAnswer({ clock }: World, { peer, bystander }: Play): Promise<void> {
  for (let round = 0; round < 2; round++) {
    await clock.settle();
    peer.answer();
    bystander?.peer.answer();
  }
  await clock.settle();
}

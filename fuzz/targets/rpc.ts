import assert from 'node:assert/strict';
import { CALLERS } from '../rpc/ledger.js';
import { Play } from '../rpc/play.js';
import { checkAtRest, checkDelivery } from '../rpc/rules.js';
import { scenario, TIMEOUT_MS } from '../rpc/scenario.js';
import { simulate, type World } from '../simulation/world.js';
import { defineTarget } from '../target.js';

export const rpc = defineTarget({
  name: 'rpc',
  summary:
    'Random orders of calls, subscriptions, cancellations, timeouts, sessions and disconnects, against a model',
  weight: 6,
  input: scenario,
  check: (input) =>
    simulate(async (world) => {
      const { clock } = world;
      const play = new Play(world, input);
      for (const [step, then] of input.steps) {
        if (step.do === 'time passes') await play.perform(step);
        else play.perform(step);
        if (then === 'next turn') await clock.turn();
        if (then !== 'settle') continue;
        await clock.settle();
        checkAtRest(play);
      }

      for (const who of CALLERS) play.perform({ do: 'reader', who, isReading: true });
      await endHandlers(world, play);
      checkDelivery(play);
      const outcome = play.gone.size > 0 ? 'disconnected' : 'all answered';

      for (const who of CALLERS) play.perform({ do: 'disconnect', who, by: 'resetting' });
      await endHandlers(world, play);
      assert(play.callers.every(({ connection }) => connection.state === 'closed'));
      assert(!play.feeds.all.some(({ isRunning }) => isRunning), 'A generator outlives its connection');
      // These do not keep the process alive, so the simulation would take them for housekeeping.
      assert(![...clock.timers].some(({ delayMs }) => delayMs === TIMEOUT_MS), "A call's timer is left");
      return play.ledger.entries.some(({ run }) => run) ? outcome : 'nothing ran';
    }),
});

/** Each one that ends may let others start. */
async function endHandlers({ clock }: World, play: Play): Promise<void> {
  for (await clock.settle(); play.ledger.running.length > 0; await clock.settle()) {
    checkAtRest(play);
    for (const { run } of play.ledger.running) run?.end('returning');
  }
}

import assert from 'node:assert/strict';
import { Play } from '../channels/play.js';
import { type Scenario, scenario } from '../channels/scenario.js';
import type { Clock } from '../simulation/clock.js';
import { simulate } from '../simulation/world.js';
import { defineTarget } from '../target.js';

/** Enough for every retry, and far less than a long history's refresh, which would hide a lost wake-up. */
const RECOVERY_MS = 5000;

export const channels = defineTarget({
  name: 'channels',
  summary: 'Followers that stall, drop and resume on nodes with a faulty history, against a model',
  weight: 6,
  input: scenario,
  check: (input) =>
    simulate(async (world) => {
      const play = new Play(world, input);
      try {
        return await run(play, world.clock, input);
      } finally {
        play.end();
        await world.clock.settle();
      }
    }),
});

async function run(play: Play, clock: Clock, { first, steps }: Scenario): Promise<string> {
  for (const step of first) play.perform(step);
  await clock.settle();
  for (const [step, then] of steps) {
    // What is under way must not wait for the clock.
    if (step.do === 'time passes') await clock.settle().then(() => play.perform(step));
    else play.perform(step);
    if (then === 'next turn') await clock.turn();
    if (then === 'settle') await clock.settle();
  }
  await clock.settle();
  play.endFaults();
  await clock.settle();
  await clock.advance(RECOVERY_MS);

  const staying = play.followers.filter(({ hasLeft }) => !hasLeft);
  for (const { name, account } of staying) {
    assert(account, 'A subscription never begins');
    account.checkComplete(new Set(staying.flatMap((each) => (each.name === name && each.user) || [])));
  }
  for (const who of play.followers.keys()) play.perform({ do: 'leave', who });
  await clock.settle();
  for (const { history } of play.nodes) {
    assert.deepEqual([...history.watched, ...history.members], [], 'A channel outlasts its followers');
  }
  if (staying.some(({ account }) => account?.gaps)) return 'gaps';
  return staying.some(({ account }) => account?.messages) ? 'whole' : 'no messages';
}

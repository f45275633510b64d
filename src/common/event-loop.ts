// The steps of the event loop that I/O depends on. Unlike a deadline, they must come under a test's fake timers too.
import { setImmediate } from 'node:timers';
import { scheduler } from 'node:timers/promises';

type Schedule = <Argument = undefined>(callback: (argument: Argument) => void, argument?: Argument) => void;

/** A stand-in that was there before we were loaded has another name, or properties that control it. */
function unlessFaked(schedule: Schedule, name: string, wait: () => Promise<void>): Schedule {
  if (schedule.name === name && Object.keys(schedule).length === 0) return schedule;
  return (callback, argument) => void wait().then(() => callback(argument as never));
}

/** Like `process.nextTick`. */
export const nextTick: Schedule = unlessFaked(process.nextTick, 'nextTick', () => Promise.resolve());

/** Like `setImmediate`: after the sockets have been read. */
export const nextTurn: Schedule = unlessFaked(setImmediate as Schedule, 'setImmediate', () =>
  scheduler.yield(),
);

/** `nextTurn`, to await. */
export function afterTurn(): Promise<void> {
  return new Promise((resolve) => nextTurn(resolve));
}

/** Makes it an uncaught exception, while the caller goes on. */
export function throwUncaught(error: unknown): void {
  nextTick(() => {
    throw error;
  });
}

// Waits that have an end, and work that is shared among those who wait.
import { nextTurn } from '../common/event-loop.js';
import { Timer } from '../common/timer.js';
import { brokerError, ignore, timeoutError } from './faults.js';

/** Returns a function that cancels it. */
export function startDeadline(timeoutMs: number, onExpiry: () => void): () => void {
  let isCancelled = false;
  // A turn later: after a stall of our own, timers run before the answers that came meanwhile are read.
  const timer = new Timer(() => nextTurn(() => isCancelled || onExpiry()), timeoutMs);
  return () => {
    isCancelled = true;
    timer.clear();
  };
}

/** Fails with one of our errors, which names `subject`, if `work` fails or is late. */
export function within<Result>(
  timeoutMs: number,
  subject: string,
  work: () => Result | Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const cancel = startDeadline(timeoutMs, () => reject(timeoutError(subject, timeoutMs)));
    (async () => work())()
      .finally(cancel)
      .then(resolve, (cause: unknown) => reject(brokerError(`${subject} failed`, cause)));
  });
}

/** Runs a task one at a time. All who ask before a run begins share that run, so none gets an older result. */
export class Turns<Result> {
  readonly #task: () => Promise<Result>;
  #latest: Promise<unknown> = Promise.resolve();
  #next: Promise<Result> | undefined;

  constructor(task: () => Promise<Result>) {
    this.#task = task;
  }

  next(): Promise<Result> {
    if (this.#next === undefined) {
      this.#next = this.#latest.then(() => {
        this.#next = undefined;
        return this.#task();
      });
      this.#latest = this.#next.then(ignore, ignore);
    }
    return this.#next;
  }
}

import { Deadline } from '../deadline.js';
import { ignore } from '../promises.js';
import { brokerError, timeoutError } from './errors.js';

/** Settles as `work` does, or rejects with `lateError()` after `timeoutMs`. */
export function withDeadline<Result>(
  timeoutMs: number,
  lateError: () => Error,
  work: () => Result | Promise<Result>,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const deadline = new Deadline(() => reject(lateError()), timeoutMs);
    (async () => work())()
      .finally(() => deadline.clear())
      .then(resolve, reject);
  });
}

/** Fails with one of our errors, which names `subject`, if `work` fails or is late. */
export function within<Result>(
  timeoutMs: number,
  subject: string,
  work: () => Promise<Result>,
): Promise<Result> {
  return withDeadline(timeoutMs, () => timeoutError(subject, timeoutMs), work).catch((cause: unknown) => {
    throw brokerError(`${subject} failed`, cause);
  });
}

/** Returns a function that tells whether a new period has begun, as it has if fake timers set the clock back. */
export function periodsOf(periodMs: number): () => boolean {
  let start = Number.NEGATIVE_INFINITY;
  return () => {
    const now = performance.now();
    if (now >= start && now < start + periodMs) return false;
    start = now;
    return true;
  };
}

/** Runs a task one at a time. All who ask before a run begins share that run, so none gets an older result. */
export class CoalescedTask<Result> {
  readonly #task: () => Promise<Result>;
  #latest: Promise<unknown> = Promise.resolve();
  #next: Promise<Result> | undefined;

  constructor(task: () => Promise<Result>) {
    this.#task = task;
  }

  run(): Promise<Result> {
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

import { type Deferred, defer } from '../../common/promises.js';

/** A condition variable. Whoever may have made a waiter's predicate true calls `notifyAll`. */
export class Condition {
  #next: Deferred<void> = defer();

  notifyAll(): void {
    this.#next.resolve();
    this.#next = defer();
  }

  /** Another task may make the predicate false again before the caller goes on. */
  async until(predicate: () => unknown): Promise<void> {
    while (!predicate()) await this.#next.promise;
  }
}

import { type Deferred, defer } from '../../common/promises.js';

/** Lets tasks wait for conditions. Whoever may have made one true calls `announce`. */
export class Changes {
  #next: Deferred<void> = defer();

  announce(): void {
    this.#next.resolve();
    this.#next = defer();
  }

  /** Another task may make the condition false again before the caller goes on. */
  async until(condition: () => boolean): Promise<void> {
    while (!condition()) await this.#next.promise;
  }
}

import { nextTurn } from './event-loop.js';
import { Timer } from './timer.js';

/** A timeout for an answer. After a stall, timers run before the sockets are read, so it first lets them be. */
export class Deadline {
  readonly #timer: Timer;
  #isCleared = false;

  constructor(onMissed: () => void, timeoutMs: number) {
    this.#timer = new Timer(() => nextTurn(() => this.#isCleared || onMissed()), timeoutMs);
  }

  unref(): this {
    this.#timer.unref();
    return this;
  }

  clear(): void {
    this.#isCleared = true;
    this.#timer.clear();
  }
}

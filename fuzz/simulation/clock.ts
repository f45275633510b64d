interface Timer {
  dueAt: number;
  readonly delayMs: number;
  readonly periodMs: number | null;
  readonly fire: () => void;
  keepsAlive: boolean;
  unref(): Timer;
}

type Callback = (...parameters: unknown[]) => void;

/** Far more turns of the event loop than any input needs. */
const MAX_TURNS = 200_000;

/** Stands in for the global timers. Time passes only in `advance`. */
export class Clock {
  readonly timers = new Set<Timer>();
  #now = 0;

  get now(): number {
    return this.#now;
  }

  /** Returns the function that brings the real timers back. */
  install(): () => void {
    const real = { setTimeout, setInterval, clearTimeout, clearInterval };
    Object.assign(globalThis, {
      setTimeout: (callback: Callback, ms: number, ...rest: unknown[]) =>
        this.#add(() => callback(...rest), ms, null),
      setInterval: (callback: Callback, ms: number) => this.#add(callback, ms, ms),
      clearTimeout: (timer: Timer) => this.timers.delete(timer),
      clearInterval: (timer: Timer) => this.timers.delete(timer),
    });
    performance.now = () => this.#now;
    return () => {
      Object.assign(globalThis, real);
      Reflect.deleteProperty(performance, 'now');
    };
  }

  /** Lets the event loop go round once. */
  turn(): Promise<void> {
    return new Promise((resolve) => setImmediate(resolve));
  }

  /** Waits until nothing more can happen without input or time. */
  async settle(): Promise<void> {
    for (let turns = 0, idleTurns = 0; idleTurns < 2; turns++) {
      if (turns === MAX_TURNS) throw new Error('The event loop never comes to rest');
      await this.turn();
      idleTurns = process.getActiveResourcesInfo().includes('Immediate') ? 0 : idleTurns + 1;
    }
  }

  async advance(ms: number): Promise<void> {
    const end = this.#now + ms;
    for (let timer = this.#next(end); timer !== undefined; timer = this.#next(end)) {
      this.#now = timer.dueAt;
      if (timer.periodMs === null) this.timers.delete(timer);
      else timer.dueAt += timer.periodMs;
      timer.fire();
      await this.settle();
    }
    this.#now = end;
  }

  /** Fires the timers that only tidy up, such as the one that empties the pool of buffers. */
  runHousekeeping(): void {
    for (const timer of this.timers) {
      if (timer.keepsAlive || timer.periodMs !== null) continue;
      this.timers.delete(timer);
      timer.fire();
    }
  }

  #next(end: number): Timer | undefined {
    return [...this.timers].filter(({ dueAt }) => dueAt <= end).sort((a, b) => a.dueAt - b.dueAt)[0];
  }

  #add(fire: () => void, delayMs: number, periodMs: number | null): Timer {
    const timer: Timer = {
      dueAt: this.#now + delayMs,
      delayMs,
      periodMs,
      fire,
      keepsAlive: true,
      unref: () => Object.assign(timer, { keepsAlive: false }),
    };
    this.timers.add(timer);
    return timer;
  }
}

import { watchSignal } from './signals.js';
import { setLimitWait } from './waiting.js';

type Timers = Pick<typeof globalThis, 'setTimeout' | 'clearTimeout'>;

/** Under Jest this is the real pair, even if the global one was fake from the start. */
const { setTimeout: setRealTimeout, clearTimeout: clearRealTimeout }: Timers =
  globalThis.process?.getBuiltinModule?.('node:timers') ?? globalThis;

/** How soon a timer notices that the fake clock under it has gone. */
const MIN_WATCH_MS = 10;

/**
 * A timeout on the global clock, so that a test's fake timers can move it. If they come or go while it runs, it can
 * still be cleared, and it still fires.
 */
export class Timer {
  readonly #clear = clearTimeout;
  readonly #handle: ReturnType<typeof setTimeout>;
  #watch: ReturnType<typeof setTimeout> | undefined;

  constructor(callback: () => void, delayMs: number) {
    const start = setTimeout;
    if (start === setRealTimeout) {
      this.#handle = start(callback, delayMs);
      return;
    }
    const fire = (): void => {
      this.clear();
      callback();
    };
    const watch = (): void => {
      this.#watch = setRealTimeout(
        () => (setTimeout === start ? watch() : fire()),
        Math.max(delayMs, MIN_WATCH_MS),
      );
      this.#watch.unref?.();
    };
    this.#handle = start(fire, delayMs);
    watch();
  }

  /** Lets the process end before it fires. */
  unref(): this {
    this.#handle.unref?.();
    return this;
  }

  clear(): void {
    // Not as a method, which a browser refuses.
    const clear = this.#clear;
    clear(this.#handle);
    if (this.#watch !== undefined) clearRealTimeout(this.#watch);
  }
}

// Every client in Node loads this file, and no page does.
setLimitWait(({ timeoutMs, signal }, onTimeout, onAbort = onTimeout) => {
  const timer = Number.isFinite(timeoutMs) ? new Timer(onTimeout, timeoutMs as number) : undefined;
  const unwatch = signal && watchSignal(signal, () => onAbort(signal.reason));
  return () => {
    timer?.clear();
    unwatch?.();
  };
});

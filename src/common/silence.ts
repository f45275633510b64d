// A page cannot see pings, so it tells a dead link by the lack of messages.
import { WebSocketError } from './errors.js';
import { watchOnline } from './signals.js';
import { limitWait } from './waiting.js';

/** Calls `probe`, if there is one, after `intervalMs` without a message, and `onDead` after `timeoutMs` more. */
export class SilenceWatch {
  /** Set it for each message. */
  isHeard = false;
  readonly #unwatch: (() => void) | undefined;
  #clearTimer: (() => void) | undefined;

  constructor(
    { intervalMs = 30_000, timeoutMs = 30_000 }: { intervalMs?: number; timeoutMs?: number },
    probe: (() => void) | undefined,
    onDead: (error: WebSocketError) => void,
  ) {
    const unlessHeard = (delayMs: number, onSilence: () => void): void => {
      this.isHeard = false;
      this.#clearTimer?.();
      this.#clearTimer = limitWait({ timeoutMs: delayMs }, () =>
        this.isHeard ? unlessHeard(intervalMs, ask) : onSilence(),
      );
    };
    const ask = (): void => {
      const message = `No message came within heartbeat.timeoutMs (${timeoutMs})`;
      unlessHeard(timeoutMs, () => onDead(new WebSocketError('ERR_HEARTBEAT_TIMEOUT', message)));
      probe?.();
    };
    unlessHeard(intervalMs, ask);
    // A change of network breaks connections without a word. A server that is not asked cannot answer sooner.
    this.#unwatch = probe && watchOnline(ask);
  }

  stop(): void {
    this.#clearTimer?.();
    this.#unwatch?.();
  }
}

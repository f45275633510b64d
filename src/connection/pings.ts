import { nextTurn } from '../common/event-loop.js';
import { type Deferred, defer } from '../common/promises.js';
import { Timer } from '../common/timer.js';
import { WebSocketError } from '../protocol/errors.js';
import { randomToken } from '../protocol/random.js';

interface PendingPing {
  readonly result: Deferred<number>;
  readonly sentAt: number;
  readonly timer: Timer;
}

/** The calls to `ping()` that wait for their pong, by payload, oldest first. */
export class Pings {
  readonly #pending = new Map<string, PendingPing>();

  add(timeoutMs: number): { payload: Buffer; roundTrip: Promise<number> } {
    const token = randomToken('base64url');
    const result = defer<number>();
    const expire = (): void => {
      if (!this.#pending.delete(token)) return;
      result.reject(
        new WebSocketError('ERR_PING_TIMEOUT', `No pong within heartbeat.timeoutMs (${timeoutMs})`),
      );
    };
    // Timers run before sockets are read, so after a stall the pong may be there already.
    const timer = new Timer(() => nextTurn(expire), timeoutMs);
    this.#pending.set(token, { result, sentAt: performance.now(), timer });
    return { payload: Buffer.from(token, 'latin1'), roundTrip: result.promise };
  }

  /** A peer may answer only the latest of several pings (RFC 6455, 5.5.3), which answers the earlier ones too. */
  onPong(payload: Buffer): void {
    const answered = payload.toString('latin1');
    if (!this.#pending.has(answered)) return;
    for (const [token, { result, sentAt, timer }] of this.#pending) {
      this.#pending.delete(token);
      timer.clear();
      result.resolve(performance.now() - sentAt);
      if (token === answered) return;
    }
  }

  rejectAll(error: Error): void {
    for (const { result, timer } of this.#pending.values()) {
      timer.clear();
      result.reject(error);
    }
    this.#pending.clear();
  }
}

import { Deadline } from '../common/deadline.js';
import { WebSocketError } from '../common/errors.js';
import { type Deferred, defer } from '../common/promises.js';
import type { Transport } from '../io/transport.js';
import { randomToken } from '../protocol/random.js';
import type { HeartbeatOptions } from './api.js';

/** A ping or a verdict comes at most two ticks late. */
const TICKS_PER_PERIOD = 8;

export interface Watched {
  readonly transport: Pick<Transport, 'isHeard' | 'isReadingStopped'>;
  /** Whether a `drain()` or a stream waits for the peer to read. */
  readonly isAwaitingPeer: boolean;
  silentTicks: number;
  sendHeartbeat(): void;
  drop(error: WebSocketError): void;
}

/** Saves each connection the making of its key. */
const keys = new WeakMap<HeartbeatOptions, string>();
const heartbeats = new Map<string, Heartbeat>();

/**
 * One timer for all connections with the same timing. It counts ticks, not time, so a stalled event loop costs
 * a peer one tick, and a busy connection pays one store for each read.
 */
export class Heartbeat {
  readonly #key: string;
  readonly #timeoutMs: number;
  readonly #ticksToPing: number;
  readonly #ticksToEnd: number;
  readonly #endpoints = new Set<Watched>();
  readonly #tickMs: number;
  #timer: Deadline;

  static watch(endpoint: Watched, timing: Required<HeartbeatOptions>): Heartbeat {
    let key = keys.get(timing);
    if (key === undefined) {
      key = `${timing.intervalMs}/${timing.timeoutMs}`;
      keys.set(timing, key);
    }
    const heartbeat = heartbeats.get(key) ?? new Heartbeat(key, timing);
    heartbeat.#endpoints.add(endpoint);
    return heartbeat;
  }

  private constructor(key: string, { intervalMs, timeoutMs }: Required<HeartbeatOptions>) {
    const tickMs = Math.ceil(Math.min(intervalMs, timeoutMs) / TICKS_PER_PERIOD);
    this.#key = key;
    this.#timeoutMs = timeoutMs;
    this.#ticksToPing = Math.ceil(intervalMs / tickMs);
    this.#ticksToEnd = this.#ticksToPing + Math.ceil(timeoutMs / tickMs);
    this.#tickMs = tickMs;
    this.#timer = this.#schedule();
    heartbeats.set(key, this);
  }

  forget(endpoint: Watched): void {
    if (!this.#endpoints.delete(endpoint) || this.#endpoints.size > 0) return;
    this.#timer.clear();
    heartbeats.delete(this.#key);
  }

  #schedule(): Deadline {
    return new Deadline(() => this.#tick(), this.#tickMs).unref();
  }

  #tick(): void {
    // Only now, so that a fake clock that jumps ahead costs a peer one tick, as a stall does.
    this.#timer = this.#schedule();
    for (const endpoint of this.#endpoints) {
      const { transport } = endpoint;
      if (transport.isHeard) {
        transport.isHeard = false;
        endpoint.silentTicks = 0;
      } else if (++endpoint.silentTicks === this.#ticksToPing) {
        endpoint.sendHeartbeat();
      } else if (
        endpoint.silentTicks > this.#ticksToPing &&
        transport.isReadingStopped &&
        !endpoint.isAwaitingPeer
      ) {
        // The pong may lie in what we are not reading. If the peer is gone, the pings draw a reset. While the
        // application waits for the peer to read, though, the pause is the peer's doing.
        endpoint.silentTicks = 0;
      } else if (endpoint.silentTicks >= this.#ticksToEnd) {
        const message = `The peer did not answer a ping within heartbeat.timeoutMs (${this.#timeoutMs})`;
        endpoint.drop(new WebSocketError('ERR_HEARTBEAT_TIMEOUT', message));
      }
    }
  }
}

interface PendingPing {
  readonly result: Deferred<number>;
  readonly sentAt: number;
  readonly timer: Deadline;
}

/** The calls to `ping()` that wait for their pong, by payload, oldest first. */
export class Pings {
  readonly #pending = new Map<string, PendingPing>();

  add(timeoutMs: number): { payload: Buffer; roundTrip: Promise<number> } {
    const token = randomToken('base64url');
    const result = defer<number>();
    const expire = (): void => {
      this.#pending.delete(token);
      result.reject(
        new WebSocketError('ERR_PING_TIMEOUT', `No pong within heartbeat.timeoutMs (${timeoutMs})`),
      );
    };
    const timer = new Deadline(expire, timeoutMs);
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

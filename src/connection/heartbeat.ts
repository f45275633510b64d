import { nextTurn } from '../common/event-loop.js';
import { Timer } from '../common/timer.js';
import { WebSocketError } from '../protocol/errors.js';
import { Opcode } from '../protocol/frame.js';
import type { HeartbeatOptions } from './api.js';
import type { Endpoint } from './endpoint.js';

/** A ping or a verdict comes at most two ticks late. */
const TICKS_PER_PERIOD = 8;
const NO_PAYLOAD = Buffer.alloc(0);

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
  readonly #endpoints = new Set<Endpoint>();
  readonly #tickMs: number;
  #timer: Timer;

  static watch(endpoint: Endpoint, timing: Required<HeartbeatOptions>): Heartbeat {
    const key = `${timing.intervalMs}/${timing.timeoutMs}`;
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

  forget(endpoint: Endpoint): void {
    if (!this.#endpoints.delete(endpoint) || this.#endpoints.size > 0) return;
    this.#timer.clear();
    heartbeats.delete(this.#key);
  }

  /** Timers run before sockets are read, so the check waits until a pong that is already there has been. */
  #schedule(): Timer {
    return new Timer(() => nextTurn(() => this.#tick()), this.#tickMs).unref();
  }

  #tick(): void {
    if (this.#endpoints.size === 0) return;
    // Only now, so that a fake clock that jumps ahead costs a peer one tick, as a stall does.
    this.#timer = this.#schedule();
    for (const endpoint of this.#endpoints) {
      const { transport } = endpoint;
      if (transport.isHeard) {
        transport.isHeard = false;
        endpoint.silentTicks = 0;
      } else if (++endpoint.silentTicks === this.#ticksToPing) {
        endpoint.outbox.sendControl(Opcode.ping, NO_PAYLOAD);
        // At once, so that thousands of pings pass through one block instead of taking one each.
        endpoint.outbox.flush();
      } else if (endpoint.silentTicks > this.#ticksToPing && isDeafByChoice(endpoint)) {
        // The pong may lie in what we are not reading. If the peer is gone, the pings draw a reset.
        endpoint.silentTicks = 0;
      } else if (endpoint.silentTicks >= this.#ticksToEnd) {
        const message = `The peer did not answer a ping within heartbeat.timeoutMs (${this.#timeoutMs})`;
        endpoint.closing().drop(new WebSocketError('ERR_HEARTBEAT_TIMEOUT', message));
      }
    }
  }
}

/** While the application waits for the peer to read, the pause is the peer's doing and no excuse for it. */
function isDeafByChoice({ transport, outbox }: Endpoint): boolean {
  return transport.isReadingStopped && !outbox.isAwaitingPeer;
}

// rateLimit and bandwidth. A peer that has spent its allowance is not read for a while, so nothing is lost.

import { MAX_DELAY_MS } from '../common/options.js';
import { Timer } from '../common/timer.js';
import { TokenBucket } from '../common/token-bucket.js';
import type { Throttle } from '../connection/incoming/receiver.js';
import type { RouteOptions } from './api.js';

/** A throttled peer is read this many times a second, which keeps its flow smooth. */
const READS_PER_SECOND = 20;

interface Reader {
  resumeReading(): void;
}

class BucketThrottle implements Throttle {
  isPaused = false;
  readonly #reader: Reader;
  readonly #messages: TokenBucket | null;
  readonly #bytes: readonly TokenBucket[];
  #timer: Timer | undefined;
  #pausedUntil = 0;
  #isCancelled = false;

  constructor(reader: Reader, messages: TokenBucket | null, bytes: readonly TokenBucket[]) {
    this.#reader = reader;
    this.#messages = messages;
    this.#bytes = bytes;
  }

  allow(byteCount: number): number {
    let allowed = byteCount;
    for (const bucket of this.#bytes) {
      const share = Math.max(bucket.available(), bucket.perSecond / READS_PER_SECOND);
      allowed = Math.min(allowed, Math.ceil(share));
    }
    return allowed;
  }

  spendBytes(byteCount: number): void {
    for (const bucket of this.#bytes) this.#pause(bucket.spend(byteCount, 0));
  }

  spendMessage(): void {
    if (this.#messages !== null) this.#pause(this.#messages.spend(1, 1));
  }

  cancel(): void {
    this.#isCancelled = true;
    this.isPaused = false;
    this.#timer?.clear();
  }

  #pause(delayMs: number): void {
    const until = performance.now() + delayMs;
    // A debt shorter than a timer's resolution is paid with the next one.
    if (delayMs < 1 || this.#isCancelled || (this.isPaused && until <= this.#pausedUntil)) return;
    this.isPaused = true;
    this.#pausedUntil = until;
    this.#timer?.clear();
    this.#timer = new Timer(() => this.#resume(), Math.min(Math.ceil(delayMs), MAX_DELAY_MS));
  }

  #resume(): void {
    this.isPaused = false;
    this.#reader.resumeReading();
  }
}

export type ThrottleFactory = (reader: Reader) => Throttle;

/** Returns what makes the throttle of each of a route's connections, or null if it has no limit. */
export function throttleFactoryFor({ rateLimit, bandwidth }: RouteOptions): ThrottleFactory | null {
  if (!rateLimit && !bandwidth) return null;
  const rate = typeof rateLimit === 'number' ? { messagesPerSecond: rateLimit, burst: undefined } : rateLimit;
  const { perConnection, perRoute } =
    typeof bandwidth === 'number' ? { perConnection: bandwidth } : bandwidth || {};
  const shared = perRoute === undefined ? [] : [new TokenBucket(perRoute, perRoute)];

  return (reader) => {
    const messages = rate
      ? new TokenBucket(rate.messagesPerSecond, rate.burst ?? Math.ceil(rate.messagesPerSecond))
      : null;
    const own = perConnection === undefined ? [] : [new TokenBucket(perConnection, perConnection)];
    return new BucketThrottle(reader, messages, [...own, ...shared]);
  };
}

// rateLimit and bandwidth. A peer that has spent its allowance is not read for a while, so nothing is lost.
import { MAX_DELAY_MS } from '../common/options.js';
import { Timer } from '../common/timer.js';
import type { Receiver, Throttle } from '../connection/receiver.js';
import type { RouteOptions } from './api.js';

/** A throttled peer is read this many times a second, which keeps its flow smooth. */
const READS_PER_SECOND = 20;

/** May go into debt. Those who share a bucket then wait in the order in which they spent. */
class TokenBucket {
  readonly perSecond: number;
  readonly #capacity: number;
  #tokens: number;
  #countedAt = performance.now();

  constructor(perSecond: number, capacity: number) {
    this.perSecond = perSecond;
    this.#capacity = capacity;
    this.#tokens = capacity;
  }

  available(): number {
    const now = performance.now();
    // The clock jumps back when a test's fake timers come or go.
    const elapsedMs = Math.max(0, now - this.#countedAt);
    this.#tokens = Math.min(this.#capacity, this.#tokens + (elapsedMs * this.perSecond) / 1000);
    this.#countedAt = now;
    return this.#tokens;
  }

  /** Returns the milliseconds until the bucket holds `wanted` tokens again. */
  spend(count: number, wanted: number): number {
    this.#tokens = this.available() - count;
    return ((wanted - this.#tokens) * 1000) / this.perSecond;
  }
}

class BucketThrottle implements Throttle {
  isResting = false;
  readonly #receiver: Receiver;
  readonly #messages: TokenBucket | null;
  readonly #bytes: readonly TokenBucket[];
  #timer: Timer | undefined;
  #restsUntil = 0;
  #isCancelled = false;

  constructor(receiver: Receiver, messages: TokenBucket | null, bytes: readonly TokenBucket[]) {
    this.#receiver = receiver;
    this.#messages = messages;
    this.#bytes = bytes;
  }

  allow(byteCount: number): number {
    let allowed = byteCount;
    for (const bucket of this.#bytes) {
      allowed = Math.min(
        allowed,
        Math.ceil(Math.max(bucket.available(), bucket.perSecond / READS_PER_SECOND)),
      );
    }
    return allowed;
  }

  spendBytes(byteCount: number): void {
    for (const bucket of this.#bytes) this.#rest(bucket.spend(byteCount, 0));
  }

  spendMessage(): void {
    if (this.#messages !== null) this.#rest(this.#messages.spend(1, 1));
  }

  cancel(): void {
    this.#isCancelled = true;
    this.isResting = false;
    this.#timer?.clear();
  }

  #rest(delayMs: number): void {
    const until = performance.now() + delayMs;
    // A debt shorter than a timer's resolution is paid with the next one.
    if (delayMs < 1 || this.#isCancelled || (this.isResting && until <= this.#restsUntil)) return;
    this.isResting = true;
    this.#restsUntil = until;
    this.#timer?.clear();
    this.#timer = new Timer(() => this.#wake(), Math.min(Math.ceil(delayMs), MAX_DELAY_MS));
  }

  #wake(): void {
    this.isResting = false;
    this.#receiver.resume();
  }
}

export type ThrottleFactory = (receiver: Receiver) => Throttle;

/** Returns what makes the throttle of each of a route's connections, or null if it has no limit. */
export function throttleFactoryFor({ rateLimit, bandwidth }: RouteOptions): ThrottleFactory | null {
  if (!rateLimit && !bandwidth) return null;
  const rate = typeof rateLimit === 'number' ? { messagesPerSecond: rateLimit, burst: undefined } : rateLimit;
  const { perConnection, perRoute } =
    typeof bandwidth === 'number' ? { perConnection: bandwidth } : bandwidth || {};
  const shared = perRoute === undefined ? [] : [new TokenBucket(perRoute, perRoute)];

  return (receiver) => {
    const messages = rate
      ? new TokenBucket(rate.messagesPerSecond, rate.burst ?? Math.ceil(rate.messagesPerSecond))
      : null;
    const own = perConnection === undefined ? [] : [new TokenBucket(perConnection, perConnection)];
    return new BucketThrottle(receiver, messages, [...own, ...shared]);
  };
}

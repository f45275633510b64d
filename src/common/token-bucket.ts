/** May go into debt. Those who share a bucket then wait in the order in which they spent. */
export class TokenBucket {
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

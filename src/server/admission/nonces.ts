import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';

const MAX_REMEMBERED = 10_000;
const STAMP_BYTES = 8;
const SALT_BYTES = 8;
const SIGNATURE_BYTES = 20;

/**
 * Digest nonces that expire and cannot be replayed. They are signed, not stored, so an unauthenticated peer costs no
 * memory: only a nonce that came back with the right password is remembered.
 */
export class Nonces {
  readonly #lifetimeMs: number;
  readonly #secret = randomBytes(32);
  readonly #used = new Map<string, { issuedAt: number; count: number }>();
  /** A nonce from before this may have been forgotten, so it counts as expired. */
  #forgottenUpTo = -1;
  #ageMs = 0;
  #readAt = performance.now();

  constructor(lifetimeMs: number) {
    this.#lifetimeMs = lifetimeMs;
  }

  issue(): string {
    const stamp = randomBytes(STAMP_BYTES + SALT_BYTES);
    stamp.writeDoubleBE(this.#now());
    return Buffer.concat([stamp, this.#sign(stamp)]).toString('base64url');
  }

  /** Returns false unless the nonce is ours, is fresh, and has not been used with this count or a higher one. */
  use(nonce: string, count: number): boolean {
    const issuedAt = this.#issueTimeOf(nonce);
    const expiredUpTo = this.#now() - this.#lifetimeMs;
    if (issuedAt === null || issuedAt <= Math.max(expiredUpTo, this.#forgottenUpTo)) return false;
    if (count <= (this.#used.get(nonce)?.count ?? 0)) return false;
    this.#used.set(nonce, { issuedAt, count });

    for (const [oldest, entry] of this.#used) {
      if (entry.issuedAt > expiredUpTo && this.#used.size <= MAX_REMEMBERED) break;
      this.#forgottenUpTo = Math.max(this.#forgottenUpTo, entry.issuedAt);
      this.#used.delete(oldest);
    }
    return true;
  }

  /** Never runs back, as the clock does when a test's fake timers come or go. */
  #now(): number {
    const now = performance.now();
    this.#ageMs += Math.max(0, now - this.#readAt);
    this.#readAt = now;
    return this.#ageMs;
  }

  #issueTimeOf(nonce: string): number | null {
    const bytes = Buffer.from(nonce, 'base64url');
    if (bytes.length !== STAMP_BYTES + SALT_BYTES + SIGNATURE_BYTES) return null;
    // The decoder is lenient, and another spelling would be another key in the map.
    if (bytes.toString('base64url') !== nonce) return null;
    const stamp = bytes.subarray(0, -SIGNATURE_BYTES);
    return timingSafeEqual(this.#sign(stamp), bytes.subarray(-SIGNATURE_BYTES)) ? stamp.readDoubleBE() : null;
  }

  #sign(stamp: Buffer): Buffer {
    return createHmac('sha256', this.#secret).update(stamp).digest().subarray(0, SIGNATURE_BYTES);
  }
}

import { networkOf } from './addresses.js';

/** Counts the sockets of each peer, for `maxConnectionsPerIp`. */
export class IpSlots {
  readonly limit: number;
  readonly #counts = new Map<string, number>();

  constructor(limit: number) {
    this.limit = limit;
  }

  /** Returns the slot to release later, or null if the peer has used all of its own. */
  take(address: string): string | null {
    const slot = networkOf(address);
    const count = this.#counts.get(slot) ?? 0;
    if (count >= this.limit) return null;
    this.#counts.set(slot, count + 1);
    return slot;
  }

  release(slot: string): void {
    const count = this.#counts.get(slot) ?? 0;
    if (count > 1) this.#counts.set(slot, count - 1);
    else this.#counts.delete(slot);
  }
}

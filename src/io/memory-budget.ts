import { type Block, footprintOf } from './blocks.js';

/** Shedding goes a little below the limit, so that it does not start again at the next message. */
const TARGET_SHARE = 15 / 16;

export interface MemoryHolder {
  /** With all of each shared block. */
  readonly heldBytes: number;
  flush(): void;
  /** Frees most of it at the first call, and all at the second. */
  shed(): void;
}

/** Counts what a server's connections hold, and closes the largest holders at `maxMemoryBytes`. */
export class MemoryBudget {
  bytes = 0;
  readonly limit: number;
  readonly #holders: () => MemoryHolder[];
  #isShedding = false;

  constructor(limit: number = Number.POSITIVE_INFINITY, holders: () => MemoryHolder[] = () => []) {
    this.limit = limit;
    this.#holders = holders;
  }

  /** A block counts once, however many hold it. */
  hold(block: Block): void {
    if (block.holders++ === 0) this.bytes += footprintOf(block);
  }

  release(block: Block): void {
    if (--block.holders === 0) this.bytes -= footprintOf(block);
  }

  /** Call it after growing, once the caller's state can bear being closed. */
  enforce(): void {
    if (this.bytes > this.limit && !this.#isShedding) this.#shedLargest();
  }

  #shedLargest(): void {
    const target = this.limit * TARGET_SHARE;
    this.#isShedding = true;
    try {
      // What merely waits for the end of the tick is nobody's fault.
      for (const holder of this.#holders()) holder.flush();
      // In rounds, as what a closed holder keeps may still be more than the next one holds.
      while (this.bytes > target) {
        const sized = this.#holders().map((holder) => ({ holder, bytes: holder.heldBytes }));
        const most = sized.reduce((max, { bytes }) => Math.max(max, bytes), 0);
        if (most === 0) return;
        const largest = sized.filter(({ bytes }) => bytes >= most / 2).sort((a, b) => b.bytes - a.bytes);
        for (const { holder } of largest) {
          while (this.bytes > target && holder.heldBytes >= most / 2) holder.shed();
        }
      }
    } finally {
      this.#isShedding = false;
    }
  }
}

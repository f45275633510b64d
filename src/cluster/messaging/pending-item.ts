import { timeoutError } from '../../common/brokers/errors.js';
import { Deadline } from '../../common/deadline.js';
import { type Deferred, defer } from '../../common/promises.js';
import type { WebSocketError } from '../../index.js';
import { type Entry, type Item, wantsReceipt } from '../formats/envelope.js';
import { copyOf, headLengthOf } from './arguments.js';

/** What a waiting item counts beside its strings and bytes, so that empty messages have a bound too. */
const ITEM_BYTES = 256;

const SLAB_BYTES = 8 * 1024;

/** The items posted in one millisecond. They share a timer and a slab, as one each would cost more than sending. */
export class Burst {
  readonly #startedAt = performance.now();
  readonly #items = new Set<PendingItem>();
  readonly #deadline: Deadline;
  #slab: Uint8Array | undefined;
  #slabUsed = 0;

  constructor(timeoutMs: number) {
    this.#deadline = new Deadline(() => {
      for (const item of this.#items) item.timeOut(timeoutMs);
    }, timeoutMs);
  }

  get isOpen(): boolean {
    return this.#items.size > 0 && Math.abs(performance.now() - this.#startedAt) < 1;
  }

  add(item: PendingItem): void {
    this.#items.add(item);
  }

  remove(item: PendingItem): void {
    if (this.#items.delete(item) && this.#items.size === 0) this.#deadline.clear();
  }

  /** Not `Buffer.from`, whose small copies each keep a slab alive that unrelated code fills. */
  copy(bytes: Uint8Array): Uint8Array {
    // A slab is never much larger than what the burst's items count against the budget.
    const slabBytes = Math.min(this.#items.size * ITEM_BYTES, SLAB_BYTES);
    if (2 * bytes.length > slabBytes) return new Uint8Array(bytes);
    if (this.#slab === undefined || this.#slabUsed + bytes.length > this.#slab.length) {
      this.#slab = new Uint8Array(slabBytes);
      this.#slabUsed = 0;
    }
    const start = this.#slabUsed;
    this.#slab.set(bytes, start);
    this.#slabUsed += bytes.length;
    return this.#slab.subarray(start, this.#slabUsed);
  }
}

/** One item on its way. It has an outcome within `timeoutMs`, whatever the brokers do. */
export class PendingItem implements Entry {
  readonly item: Item;
  /** A copy, which is emptied once it is in an envelope. */
  payload: string | Uint8Array;
  readonly size: number;
  readonly outcome: Deferred<boolean> = defer();
  /** Undefined while its connection is being looked up. */
  channel: string | undefined;
  readonly #burst: Burst;
  readonly #onSettled: (pending: PendingItem) => void;

  constructor({ item, payload }: Entry, burst: Burst, onSettled: (pending: PendingItem) => void) {
    this.item = item;
    this.payload = typeof payload === 'string' ? copyOf(payload) : burst.copy(payload);
    this.size = ITEM_BYTES + sizeOf(item);
    this.#burst = burst;
    this.#onSettled = onSettled;
    burst.add(this);
  }

  timeOut(timeoutMs: number): void {
    this.settle(timeoutError(this.#awaited, timeoutMs));
  }

  /** The first outcome counts. `onSettled` is called each time, so it must be idempotent. */
  settle(outcome: boolean | WebSocketError): void {
    this.#burst.remove(this);
    this.#onSettled(this);
    if (typeof outcome === 'boolean') this.outcome.resolve(outcome);
    else this.outcome.reject(outcome);
  }

  get #awaited(): string {
    if (this.channel === undefined) return 'The registry';
    return wantsReceipt(this.item) ? "The connection's node" : 'The transport';
  }
}

function sizeOf(item: Item): number {
  if (item.type === 'receipt') return 0;
  if (item.type === 'send') return item.length + headLengthOf(item, item.to);
  return item.length + headLengthOf(item, item.type === 'publish' ? item.topic : undefined);
}

import { timeoutError } from '../../common/brokers/errors.js';
import { Deadline } from '../../common/deadline.js';
import { type Deferred, defer } from '../../common/promises.js';
import type { WebSocketError } from '../../index.js';
import { type Entry, type Item, wantsReceipt } from '../formats/envelope.js';
import { copyOf, headLengthOf } from './arguments.js';

/** What a waiting item counts beside its strings and bytes, so that empty messages have a bound too. */
const ITEM_BYTES = 256;

/** One item on its way. It has an outcome within `timeoutMs`, whatever the brokers do. */
export class PendingItem implements Entry {
  readonly item: Item;
  /** A copy, which is emptied once it is in an envelope. */
  payload: string | Uint8Array;
  readonly size: number;
  readonly outcome: Deferred<boolean> = defer();
  /** Undefined while its connection is being looked up. */
  channel: string | undefined;
  readonly #deadline: Deadline;
  readonly #onSettled: (pending: PendingItem) => void;

  constructor({ item, payload }: Entry, timeoutMs: number, onSettled: (pending: PendingItem) => void) {
    this.item = item;
    // Not `Buffer.from`, whose small copies each keep a whole slab of Node's pool alive.
    this.payload = typeof payload === 'string' ? copyOf(payload) : new Uint8Array(payload);
    this.size = ITEM_BYTES + sizeOf(item);
    this.#deadline = new Deadline(() => this.settle(timeoutError(this.#awaited, timeoutMs)), timeoutMs);
    this.#onSettled = onSettled;
  }

  /** The first outcome counts. `onSettled` is called each time, so it must be idempotent. */
  settle(outcome: boolean | WebSocketError): void {
    this.#deadline.clear();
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

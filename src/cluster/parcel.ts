import type { WebSocketError } from '../index.js';
import { copyOf } from './cargo.js';
import { timeoutError } from './faults.js';
import type { Entry, Item } from './formats/envelope.js';
import { startDeadline } from './waiting.js';

/** What a waiting item counts beside its strings and bytes, so that empty messages have a bound too. */
const ITEM_BYTES = 256;

/** One item on its way. It has an outcome within `timeoutMs`, whatever the brokers do. */
export class Parcel implements Entry {
  readonly item: Item;
  /** A copy, which is emptied once it is in an envelope. */
  payload: string | Uint8Array;
  readonly size: number;
  readonly outcome: Promise<boolean>;
  /** Undefined while its connection is being looked up. */
  channel: string | undefined;
  #finish: ((outcome: boolean | WebSocketError) => void) | undefined;

  constructor({ item, payload }: Entry, timeoutMs: number, onSettled: (parcel: Parcel) => void) {
    this.item = item;
    // Not `Buffer.from`, whose small copies each keep a whole slab of Node's pool alive.
    this.payload = typeof payload === 'string' ? copyOf(payload) : new Uint8Array(payload);
    this.size = sizeOf(item);
    const cancelDeadline = startDeadline(timeoutMs, () =>
      this.settle(timeoutError(this.#awaited, timeoutMs)),
    );
    this.outcome = new Promise((resolve, reject) => {
      this.#finish = (outcome) => {
        cancelDeadline();
        onSettled(this);
        if (typeof outcome === 'boolean') resolve(outcome);
        else reject(outcome);
      };
    });
  }

  /** Only the first call counts. */
  settle(outcome: boolean | WebSocketError): void {
    this.#finish?.(outcome);
    this.#finish = undefined;
  }

  get #awaited(): string {
    if (this.channel === undefined) return 'The registry';
    return this.item.type === 'send' ? "The connection's node" : 'The transport';
  }
}

function sizeOf(item: Item): number {
  if (item.type === 'receipt') return ITEM_BYTES;
  let size = ITEM_BYTES + item.length + (item.replaceKey?.length ?? 0);
  if (item.type === 'send') return size + item.to.length;
  for (const id of item.except ?? []) size += id.length;
  return item.type === 'publish' ? size + item.topic.length : size;
}

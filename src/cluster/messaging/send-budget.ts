import { WebSocketError } from '../../index.js';
import type { PendingItem } from './pending-item.js';

/** Some 260,000 receipts. */
const MAX_RECEIPT_BYTES = 64 * 2 ** 20;

/** Any other account is a node's channel. Channels have no spaces, so these two name none. */
export const MESSAGES = 'all messages';
export const RECEIPTS = 'all receipts';

/**
 * Bounds what is on its way. Messages, receipts, and what each node has yet to confirm have separate accounts:
 * otherwise one silent node would cut us off from all, and two busy ones could not answer each other.
 */
export class SendBudget {
  readonly #maxBytes: number;
  readonly #bytesByAccount = new Map<string, number>();
  #accounts = new Map<PendingItem, string>();

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The error for a further item, if the account is full. */
  errorIfFull(account: string): WebSocketError | undefined {
    if (this.#bytesOf(account) < (account === RECEIPTS ? MAX_RECEIPT_BYTES : this.#maxBytes))
      return undefined;
    if (account === RECEIPTS)
      return new WebSocketError('ERR_QUEUE_FULL', 'Too many receipts are waiting for the broker');
    const state =
      account === MESSAGES ? 'are on their way already' : "await the receipts of the connection's node";
    const advice = `Await the calls, so that ${account === MESSAGES ? 'the broker' : 'it'} can keep up`;
    const message = `Messages of ${this.#maxBytes} bytes ${state} (maxBufferedBytes). ${advice}`;
    return new WebSocketError('ERR_QUEUE_FULL', message);
  }

  charge(pending: PendingItem, account: string): void {
    this.#accounts.set(pending, account);
    this.#bytesByAccount.set(account, this.#bytesOf(account) + pending.size);
  }

  /** Returns whether the item was still charged. */
  release(pending: PendingItem): boolean {
    const account = this.#accounts.get(pending);
    if (account === undefined) return false;
    this.#accounts.delete(pending);
    // As the outbox does with its set, so that settled items die young.
    if (this.#accounts.size === 0) this.#accounts = new Map();
    const bytes = this.#bytesOf(account) - pending.size;
    if (bytes === 0) this.#bytesByAccount.delete(account);
    else this.#bytesByAccount.set(account, bytes);
    return true;
  }

  /** All that have no outcome yet. */
  items(): Iterable<PendingItem> {
    return this.#accounts.keys();
  }

  #bytesOf(account: string): number {
    return this.#bytesByAccount.get(account) ?? 0;
  }
}

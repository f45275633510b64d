import { brokerError } from '../../common/brokers/errors.js';
import { nextTurn } from '../../common/event-loop.js';
import type { WebSocketError } from '../../index.js';
import type { Context } from '../context.js';
import { isChannelOfNode } from '../formats/channels.js';
import { type Entry, encodeEnvelope, wantsReceipt } from '../formats/envelope.js';
import { Burst, PendingItem } from './pending-item.js';
import { MESSAGES, RECEIPTS, SendBudget } from './send-budget.js';

/** Items share an envelope up to this size, which keeps one broker message from delaying the rest. */
const ENVELOPE_BYTES = 64 * 1024;

/** The items of one envelope. */
interface Batch {
  readonly channel: string;
  readonly items: PendingItem[];
  size: number;
}

/** All that leaves this node, in the order of the calls, even where a lookup comes first. */
export class Outbox {
  readonly #context: Context;
  readonly #budget: SendBudget;
  /** Those that the transport has not been given yet. */
  #unsent = new Set<PendingItem>();
  /** Apart, as they need no order and must not wait behind a lookup. */
  readonly #unsentReceipts = new Set<PendingItem>();
  readonly #awaitingReceipt = new Map<number, PendingItem>();
  #burst: Burst | undefined;
  #sequence = 0;
  #isFlushDue = false;
  #isFlushing = false;

  constructor(context: Context) {
    this.#context = context;
    this.#budget = new SendBudget(context.settings.maxBufferedBytes);
  }

  /**
   * Resolves with whether the item has a recipient: by its receipt if it wants one, and otherwise by the broker's answer.
   * `destination` is a channel, or a function that finds one or none.
   */
  post(entry: Entry, destination: string | (() => Promise<string | undefined>)): Promise<boolean> {
    const account = entry.item.type === 'receipt' ? RECEIPTS : MESSAGES;
    const refusal = this.#budget.errorIfFull(account);
    if (refusal !== undefined) return Promise.reject(refusal);
    if (!this.#burst?.isOpen) this.#burst = new Burst(this.#context.settings.timeoutMs);
    const pending = new PendingItem(entry, this.#burst, this.#release);
    this.#budget.charge(pending, account);
    this.#queueOf(pending).add(pending);
    if (entry.item.type === 'send' && wantsReceipt(entry.item))
      this.#awaitingReceipt.set(entry.item.call, pending);
    if (typeof destination === 'string') this.#address(pending, destination);
    else {
      destination().then(
        (channel) => this.#address(pending, channel),
        (error: WebSocketError) => pending.settle(error),
      );
    }
    return pending.outcome.promise;
  }

  onReceipt(call: number, isQueued: boolean): void {
    this.#awaitingReceipt.get(call)?.settle(isQueued);
  }

  /** Gives the transport all that has a channel, up to the first lookup. */
  flush(): void {
    // A transport in memory runs the application's code, which may come back here.
    if (this.#isFlushing) return;
    this.#isFlushing = true;
    this.#burst = undefined;
    for (const batch of [...pack(this.#unsentReceipts), ...pack(this.#unsent)]) {
      for (const pending of batch.items) this.#queueOf(pending).delete(pending);
      this.#publish(batch);
    }
    // In V8, a set's old table keeps every later one alive, with their items, until a full collection.
    if (this.#unsent.size === 0) this.#unsent = new Set();
    this.#isFlushing = false;
  }

  /** Resolves when every item so far has an outcome, which takes `timeoutMs` at most. */
  async settled(): Promise<void> {
    await Promise.allSettled(Array.from(this.#budget.items(), ({ outcome }) => outcome.promise));
  }

  readonly #release = (pending: PendingItem): void => {
    this.#budget.release(pending);
    if (pending.item.type === 'send') this.#awaitingReceipt.delete(pending.item.call);
    // It may have held others back.
    if (this.#queueOf(pending).delete(pending)) this.#flushSoon();
  };

  #queueOf({ item }: PendingItem): Set<PendingItem> {
    return item.type === 'receipt' ? this.#unsentReceipts : this.#unsent;
  }

  #address(pending: PendingItem, channel: string | undefined): void {
    pending.channel = channel;
    if (channel === undefined) {
      pending.settle(false);
      return;
    }
    const refusal = wantsReceipt(pending.item) ? this.#budget.errorIfFull(channel) : undefined;
    if (refusal === undefined) this.#flushSoon();
    else pending.settle(refusal);
  }

  /** After this turn's input, so that what many sockets caused can share an envelope. */
  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    nextTurn(() => {
      this.#isFlushDue = false;
      this.flush();
    });
  }

  /** Needs no deadline, as each item has its own. */
  async #publish({ channel, items }: Batch): Promise<void> {
    const { id, transport } = this.#context;
    try {
      const envelope = encodeEnvelope({ from: id, sequence: ++this.#sequence, entries: items });
      for (const pending of items) pending.payload = '';
      const hasSubscriber = await transport.publish(channel, envelope);
      for (const pending of items) {
        if (hasSubscriber === false) pending.settle(false);
        else if (!wantsReceipt(pending.item)) pending.settle(true);
        // Until its receipt comes, it counts against its node alone.
        else if (this.#budget.release(pending)) this.#budget.charge(pending, channel);
      }
    } catch (cause) {
      const error = brokerError('The transport failed', cause);
      for (const pending of items) pending.settle(error);
    }
  }
}

/** Shares envelopes without changing the order that any node sees. Stops at the first item that has no channel. */
export function pack(items: Iterable<PendingItem>): Batch[] {
  const batches: Batch[] = [];
  const joinable = new Map<string, Batch>();
  let wasForOneNode = false;
  for (const pending of items) {
    const { channel, size } = pending;
    if (channel === undefined) break;
    const batch = joinable.get(channel);
    if (batch !== undefined && batch.size + size <= ENVELOPE_BYTES) {
      batch.items.push(pending);
      batch.size += size;
      continue;
    }
    // Only what is for one node may pass what is for another: any other two channels can have a node in common.
    const isForOneNode = isChannelOfNode(channel);
    if (!(isForOneNode && wasForOneNode)) joinable.clear();
    wasForOneNode = isForOneNode;
    const next = { channel, items: [pending], size };
    batches.push(next);
    joinable.set(channel, next);
  }
  return batches;
}

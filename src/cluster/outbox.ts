import { nextTurn } from '../common/event-loop.js';
import type { WebSocketError } from '../index.js';
import type { Context } from './context.js';
import { brokerError } from './faults.js';
import { type Entry, encodeEnvelope } from './formats/envelope.js';
import { type Load, pack } from './packing.js';
import { Parcel } from './parcel.js';
import { Room } from './room.js';

/** All that leaves this node, in the order of the calls, even where a lookup comes first. */
export class Outbox {
  readonly #context: Context;
  readonly #room: Room;
  /** Those that the transport has not been given yet. */
  readonly #unsent = new Set<Parcel>();
  /** Apart, as they need no order and must not wait behind a lookup. */
  readonly #unsentReceipts = new Set<Parcel>();
  readonly #awaitingReceipt = new Map<number, Parcel>();
  #sequence = 0;
  #isFlushDue = false;
  #isFlushing = false;

  constructor(context: Context) {
    this.#context = context;
    this.#room = new Room(context.settings.maxBufferedBytes);
  }

  /**
   * Resolves with whether the item found a taker: for a `send` by its receipt, and otherwise by the broker's word.
   * `destination` is a channel, or a function that finds one or none.
   */
  post(entry: Entry, destination: string | (() => Promise<string | undefined>)): Promise<boolean> {
    const refusal = this.#room.refusalOf(entry.item.type === 'receipt');
    if (refusal !== undefined) return Promise.reject(refusal);
    const parcel = new Parcel(entry, this.#context.settings.timeoutMs, this.#release);
    this.#room.admit(parcel);
    this.#queueOf(parcel).add(parcel);
    if (entry.item.type === 'send') this.#awaitingReceipt.set(entry.item.call, parcel);
    if (typeof destination === 'string') this.#address(parcel, destination);
    else {
      destination().then(
        (channel) => this.#address(parcel, channel),
        (error: WebSocketError) => parcel.settle(error),
      );
    }
    return parcel.outcome;
  }

  onReceipt(call: number, isQueued: boolean): void {
    this.#awaitingReceipt.get(call)?.settle(isQueued);
  }

  /** Gives the transport all that has a channel, up to the first lookup. */
  flush(): void {
    // A transport in memory runs the application's code, which may come back here.
    if (this.#isFlushing) return;
    this.#isFlushing = true;
    for (const load of [...pack(this.#unsentReceipts), ...pack(this.#unsent)]) {
      for (const parcel of load.parcels) this.#queueOf(parcel).delete(parcel);
      this.#publish(load);
    }
    this.#isFlushing = false;
  }

  /** Resolves when every item so far has an outcome, which takes `timeoutMs` at most. */
  async settled(): Promise<void> {
    await Promise.allSettled(Array.from(this.#room.parcels(), ({ outcome }) => outcome));
  }

  readonly #release = (parcel: Parcel): void => {
    this.#room.release(parcel);
    if (parcel.item.type === 'send') this.#awaitingReceipt.delete(parcel.item.call);
    // It may have held others back.
    if (this.#queueOf(parcel).delete(parcel)) this.#flushSoon();
  };

  #queueOf({ item }: Parcel): Set<Parcel> {
    return item.type === 'receipt' ? this.#unsentReceipts : this.#unsent;
  }

  #address(parcel: Parcel, channel: string | undefined): void {
    parcel.channel = channel;
    if (channel === undefined) {
      parcel.settle(false);
      return;
    }
    const refusal = parcel.item.type === 'send' ? this.#room.refusalFor(channel) : undefined;
    if (refusal === undefined) this.#flushSoon();
    else parcel.settle(refusal);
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

  /** Needs no deadline, as each parcel has its own. */
  async #publish({ channel, parcels }: Load): Promise<void> {
    const { id, transport } = this.#context;
    try {
      const envelope = encodeEnvelope({ from: id, sequence: ++this.#sequence, entries: parcels });
      for (const parcel of parcels) parcel.payload = '';
      const isHeard = await transport.publish(channel, envelope);
      for (const parcel of parcels) {
        if (isHeard === false) parcel.settle(false);
        else if (parcel.item.type !== 'send') parcel.settle(true);
        else this.#room.handOver(parcel, channel);
      }
    } catch (cause) {
      const error = brokerError('The transport failed', cause);
      for (const parcel of parcels) parcel.settle(error);
    }
  }
}

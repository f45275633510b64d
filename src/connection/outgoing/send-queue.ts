import { Queue } from '../../common/queue.js';
import { footprintOf } from '../../io/blocks.js';
import type { MemoryBudget } from '../../io/memory-budget.js';
import type { OutgoingMessage } from './outgoing-message.js';
import { StreamSender } from './stream-sender.js';

/** What a waiting message costs besides its block. */
const ENTRY_OVERHEAD = 192;
/** What it counts toward `maxBufferedBytes` besides its bytes and its key. That bounds the count of tiny ones. */
const ENTRY_WEIGHT = 384;
const STREAM_OVERHEAD = 512;

export interface WaitingMessage {
  message: OutgoingMessage;
  compress: boolean;
  readonly key: string | undefined;
}

/** The sends that cannot be framed yet: they follow a stream or a long compression, or may be replaced. */
export class SendQueue {
  bytes = 0;
  overhead = 0;
  heldBytes = 0;
  readonly #memory: MemoryBudget;
  readonly #entries = new Queue<WaitingMessage | StreamSender>();
  readonly #byKey = new Map<string, WaitingMessage>();

  constructor(memory: MemoryBudget) {
    this.#memory = memory;
  }

  get length(): number {
    return this.#entries.length;
  }

  /** What replacing the message with this key would free. */
  weightOf(key: string): number {
    const entry = this.#byKey.get(key);
    return entry === undefined ? 0 : ENTRY_WEIGHT + key.length + entry.message.frame.end;
  }

  /** Returns false if no message with this key waits. */
  replace(key: string, message: OutgoingMessage, compress: boolean): boolean {
    const entry = this.#byKey.get(key);
    if (entry === undefined) return false;
    this.#count(entry, -1);
    entry.message = message;
    entry.compress = compress;
    this.#count(entry, 1);
    return true;
  }

  push(entry: WaitingMessage | StreamSender): void {
    this.#entries.push(entry);
    this.#count(entry, 1);
    if (!(entry instanceof StreamSender) && entry.key !== undefined) this.#byKey.set(entry.key, entry);
  }

  shift(): WaitingMessage | StreamSender | undefined {
    const entry = this.#entries.shift();
    if (entry === undefined) return undefined;
    this.#count(entry, -1);
    if (!(entry instanceof StreamSender) && entry.key !== undefined) this.#byKey.delete(entry.key);
    return entry;
  }

  /** Drops all, or all from the first stream on. Returns whether a message was among them. */
  drop(from: 'start' | 'first stream', error: () => Error): boolean {
    let isDropping = from === 'start';
    let hasDroppedMessage = false;
    for (let left = this.length; left > 0; left--) {
      const entry = this.shift() as WaitingMessage | StreamSender;
      isDropping ||= entry instanceof StreamSender;
      if (!isDropping) this.push(entry);
      else if (entry instanceof StreamSender) entry.abort(error());
      else hasDroppedMessage = true;
    }
    return hasDroppedMessage;
  }

  #count(entry: WaitingMessage | StreamSender, sign: 1 | -1): void {
    const extraBytes = entry instanceof StreamSender ? STREAM_OVERHEAD : (entry.key?.length ?? 0);
    this.overhead += sign * (ENTRY_WEIGHT + extraBytes);
    this.heldBytes += sign * (ENTRY_OVERHEAD + extraBytes);
    this.#memory.bytes += sign * (ENTRY_OVERHEAD + extraBytes);
    if (entry instanceof StreamSender) return;
    const { frame } = entry.message;
    this.bytes += sign * frame.end;
    this.heldBytes += sign * footprintOf(frame);
    if (sign === 1) this.#memory.hold(frame);
    else this.#memory.release(frame);
  }
}

import { Queue } from '../common/queue.js';
import type { OutgoingMessage } from './outgoing-message.js';
import { StreamSender } from './stream-sender.js';

/** Roughly what a waiting message costs besides its bytes. It bounds the count of tiny ones. */
const MESSAGE_OVERHEAD = 384;

export interface WaitingMessage {
  message: OutgoingMessage;
  compress: boolean;
  readonly key: string | undefined;
}

/** The sends that cannot be framed yet: they follow a stream or a long compression, or may be replaced. */
export class SendQueue {
  bytes = 0;
  #entries = new Queue<WaitingMessage | StreamSender>();
  readonly #byKey = new Map<string, WaitingMessage>();

  get length(): number {
    return this.#entries.length;
  }

  get overhead(): number {
    return this.#entries.length * MESSAGE_OVERHEAD;
  }

  /** Returns false if no message with this key waits. */
  replace(key: string, message: OutgoingMessage, compress: boolean): boolean {
    const entry = this.#byKey.get(key);
    if (entry === undefined) return false;
    this.bytes += message.frame.end - entry.message.frame.end;
    entry.message = message;
    entry.compress = compress;
    return true;
  }

  push(entry: WaitingMessage | StreamSender): void {
    this.#entries.push(entry);
    if (entry instanceof StreamSender) return;
    this.bytes += entry.message.frame.end;
    if (entry.key !== undefined) this.#byKey.set(entry.key, entry);
  }

  shift(): WaitingMessage | StreamSender | undefined {
    const entry = this.#entries.shift();
    if (entry === undefined || entry instanceof StreamSender) return entry;
    this.bytes -= entry.message.frame.end;
    if (entry.key !== undefined) this.#byKey.delete(entry.key);
    return entry;
  }

  /** Takes the streams out, and leaves the messages. */
  abortStreams(error: () => Error): void {
    const entries = this.#entries.toArray();
    this.#entries = new Queue();
    for (const entry of entries) {
      if (entry instanceof StreamSender) entry.abort(error());
      else this.#entries.push(entry);
    }
  }
}

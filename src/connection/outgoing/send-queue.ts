import { Queue } from '../../common/queue.js';
import type { Deflater } from '../../compression/deflater.js';
import { footprintOf } from '../../io/blocks.js';
import { isExiting } from '../../io/flush-schedule.js';
import type { Settings } from '../settings.js';
import type { FrameWriter } from './frame-writer.js';
import { OutgoingMessage } from './outgoing-message.js';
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

export interface SendQueueOwner {
  readonly deflater: Deflater | null;
  scheduleFlush(): void;
  onSendFramed(): void;
  onCompressionFailed(cause: unknown): void;
}

type Entry = WaitingMessage | StreamSender;

/** The sends that cannot be framed yet: they follow a stream or a long compression, or may be replaced. */
export class SendQueue {
  bytes = 0;
  heldBytes = 0;
  #overhead = 0;
  readonly #owner: SendQueueOwner;
  readonly #writer: FrameWriter;
  readonly #settings: Settings;
  /** The stream being sent or the message being compressed, which all others wait for. */
  #current: Entry | null = null;
  readonly #entries = new Queue<Entry>();
  readonly #byKey = new Map<string, WaitingMessage>();

  constructor(owner: SendQueueOwner, writer: FrameWriter, settings: Settings) {
    this.#owner = owner;
    this.#writer = writer;
    this.#settings = settings;
  }

  get stream(): StreamSender | undefined {
    return this.#current instanceof StreamSender ? this.#current : undefined;
  }

  get isCompressing(): boolean {
    return this.#current !== null && this.stream === undefined;
  }

  /** How many sends a `drain()` waits for. A stream may be endless, so it counts only with others behind it. */
  get awaitedCount(): number {
    const { length } = this.#entries;
    return length + (this.isCompressing || (this.#current !== null && length > 0) ? 1 : 0);
  }

  /** What counts toward `maxBufferedBytes`, without the message that `key` would replace. */
  weightWithout(key: string | undefined): number {
    const entry = key === undefined ? undefined : this.#byKey.get(key);
    const replaced = entry === undefined ? 0 : ENTRY_WEIGHT + extraBytesOf(entry) + entry.message.frame.end;
    return this.bytes + this.#overhead - replaced;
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

  push(entry: Entry): void {
    this.#entries.push(entry);
    this.#count(entry, 1);
    if (!(entry instanceof StreamSender) && entry.key !== undefined) this.#byKey.set(entry.key, entry);
  }

  /** Frames no more than one write needs, so that the rest can still be replaced. Returns true if nothing is left. */
  frame(): boolean {
    const writer = this.#writer;
    // An exiting process cannot wait for the thread pool, or for a second write.
    const isLastChance = isExiting();
    if (isLastChance && this.isCompressing) {
      writer.addFramed((this.#current as WaitingMessage).message);
      this.#setCurrent(null);
    }
    while (this.#current === null && (isLastChance || writer.bufferedBytes < this.#settings.highWaterBytes)) {
      const entry = this.#shift();
      if (entry === undefined) break;
      if (entry instanceof StreamSender) {
        this.#setCurrent(entry);
        entry.start();
      } else if (entry.compress && !isLastChance) {
        this.#frameCompressed(entry);
      } else {
        writer.addFramed(entry.message);
      }
      if (this.#current === null) this.#owner.onSendFramed();
    }
    return this.#current === null && this.#entries.length === 0;
  }

  /** Lets the sends behind the current one go on. */
  finishCurrent(): void {
    this.#setCurrent(null);
    this.#owner.onSendFramed();
    this.#owner.scheduleFlush();
  }

  /** Drops all, or all from the first stream on. Returns whether that was anything. */
  drop(from: 'start' | 'first stream', error: () => Error): boolean {
    let isDropping = from === 'start' || this.stream !== undefined;
    this.stream?.abort(error());
    if (isDropping) this.#setCurrent(null);
    for (let left = this.#entries.length; left > 0; left--) {
      const entry = this.#shift() as Entry;
      isDropping ||= entry instanceof StreamSender;
      if (!isDropping) this.push(entry);
      else if (entry instanceof StreamSender) entry.abort(error());
    }
    return isDropping;
  }

  #shift(): Entry | undefined {
    const entry = this.#entries.shift();
    if (entry === undefined) return undefined;
    this.#count(entry, -1);
    if (!(entry instanceof StreamSender) && entry.key !== undefined) this.#byKey.delete(entry.key);
    return entry;
  }

  #frameCompressed(entry: WaitingMessage): void {
    const deflated = entry.message.compressedBy(this.#owner.deflater as Deflater);
    if (deflated instanceof OutgoingMessage) {
      this.#writer.addFramed(deflated);
      return;
    }
    this.#setCurrent(entry);
    deflated
      .then((result) => {
        if (this.#current !== entry) return;
        this.#writer.addFramed(result);
        this.finishCurrent();
      })
      .catch((cause: unknown) => this.#owner.onCompressionFailed(cause));
  }

  /** A message counts until it is compressed. A stream that has started is bounded by its pace. */
  #setCurrent(entry: Entry | null): void {
    if (this.isCompressing) this.#count(this.#current as Entry, -1);
    this.#current = entry;
    if (this.isCompressing) this.#count(entry as Entry, 1);
  }

  #count(entry: Entry, sign: 1 | -1): void {
    const extraBytes = extraBytesOf(entry);
    this.#overhead += sign * (ENTRY_WEIGHT + extraBytes);
    this.heldBytes += sign * (ENTRY_OVERHEAD + extraBytes);
    this.#settings.memory.bytes += sign * (ENTRY_OVERHEAD + extraBytes);
    if (entry instanceof StreamSender) return;
    const { frame } = entry.message;
    entry.message.isQueued = true;
    this.bytes += sign * frame.end;
    this.heldBytes += sign * footprintOf(frame);
    if (sign === 1) this.#settings.memory.hold(frame);
    else this.#settings.memory.release(frame);
  }
}

function extraBytesOf(entry: Entry): number {
  return entry instanceof StreamSender ? STREAM_OVERHEAD : (entry.key?.length ?? 0);
}

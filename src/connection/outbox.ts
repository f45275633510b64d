import { rejected } from '../common/promises.js';
import { CloseCode } from '../protocol/close.js';
import { ProtocolError, wrapError } from '../protocol/errors.js';
import { COMPRESSED, FIN, Opcode } from '../protocol/frame.js';
import type { SendOptions, SendStreamOptions, StreamSource } from './api.js';
import type { Deflater } from './deflater.js';
import { Drains } from './drains.js';
import type { Endpoint } from './endpoint.js';
import { type Flushable, flushSoon } from './flush-queue.js';
import { FrameWriter } from './frame-writer.js';
import { bytesOf, firstByteOf, lengthOf, OutgoingMessage, type Payload } from './outgoing-message.js';
import { SendQueue, type WaitingMessage } from './send-queue.js';
import { StreamSender } from './stream-sender.js';
import { SYNC_INPUT_BYTES } from './zlib.js';

/** A finished write shows that the peer reads only if this much was queued: the kernel takes less unasked. */
const PROGRESS_MIN_BYTES = 64 * 1024;

/** Keeps a connection's sends in order and within their limit, on their way to the frame writer. */
export class Outbox implements Flushable {
  readonly writer: FrameWriter;
  readonly deflater: Deflater | null;
  readonly #endpoint: Endpoint;
  #state: 'open' | 'closing' | 'close framed' | 'done' = 'open';
  #closePayload: Buffer | null = null;
  #waiting: SendQueue | null = null;
  /** The stream being sent or the message being compressed, which all others wait for. */
  #current: StreamSender | OutgoingMessage | null = null;
  #isFlushDue = false;
  #drains: Drains | null = null;

  constructor(endpoint: Endpoint, deflater: Deflater | null) {
    this.#endpoint = endpoint;
    this.writer = new FrameWriter(endpoint.transport, endpoint.settings);
    this.deflater = deflater;
  }

  get bufferedBytes(): number {
    if (this.#waiting === null) return this.writer.bufferedBytes;
    const compressing = this.#current instanceof OutgoingMessage ? this.#current.frame.end : 0;
    return this.writer.bufferedBytes + this.#waiting.bytes + compressing;
  }

  /** Whether a `drain()` or a stream waits for a write that the peer is not taking. */
  get isAwaitingPeer(): boolean {
    return this.writer.isBlocked && (this.#drains !== null || this.#current instanceof StreamSender);
  }

  send(payload: Payload, options: SendOptions | undefined): boolean {
    const length = lengthOf(payload);
    const deflater = this.deflater?.wants(length, options?.compress) ? this.deflater : null;
    if (
      this.#waiting !== null ||
      options?.replaceKey !== undefined ||
      (deflater && length > SYNC_INPUT_BYTES)
    ) {
      return this.#state === 'open' && this.sendFramed(new OutgoingMessage(payload), options);
    }
    if (!this.#admit()) return false;
    if (deflater === null) {
      this.writer.add(firstByteOf(payload), payload, length);
    } else {
      const deflated = deflater.compressSmall(bytesOf(payload));
      this.writer.add(firstByteOf(payload) | COMPRESSED, deflated, deflated.length);
    }
    return this.#afterSend();
  }

  sendFramed(message: OutgoingMessage, options: SendOptions | undefined): boolean {
    const compress = this.deflater?.wants(message.payloadLength, options?.compress) ?? false;
    const key = options?.replaceKey;
    if (key !== undefined && this.#state === 'open' && this.#waiting?.replace(key, message, compress)) {
      return this.#weight() < this.#endpoint.settings.highWaterBytes;
    }
    if (!this.#admit()) return false;
    if (this.#waiting === null && key === undefined && !compress) this.writer.addFramed(message);
    else this.#enqueue({ message, compress, key });
    return this.#afterSend();
  }

  sendStream(source: StreamSource, options: SendStreamOptions): Promise<void> {
    const sender = new StreamSender(this.#endpoint, source, options);
    if (this.#admit()) {
      this.#enqueue(sender);
      this.#afterSend();
    } else {
      sender.abort(this.#endpoint.closedError());
    }
    return sender.finished;
  }

  sendControl(opcode: Opcode, payload: Buffer): void {
    if (this.#state !== 'open' && this.#state !== 'closing') return;
    const { writer } = this;
    const before = writer.bufferedBytes;
    writer.addControl(opcode, payload);
    if (writer.isBlocked) this.#drains?.onOvertaken(writer.bufferedBytes - before);
    this.scheduleFlush();
  }

  drain(): Promise<void> {
    if (this.#state !== 'open') return rejected(this.#endpoint.closedError());
    if (this.#weight() === 0) return Promise.resolve();
    const waiting = this.#waiting?.length ?? 0;
    // A stream may be endless, so it counts only when other sends are behind it.
    const isCurrentAwaited =
      this.#current !== null && (waiting > 0 || this.#current instanceof OutgoingMessage);
    this.#drains ??= new Drains();
    return this.#drains.add(waiting + (isCurrentAwaited ? 1 : 0), this.writer.bufferedBytes);
  }

  /** Lets the sends behind the current one go on. */
  finishCurrent(): void {
    this.#current = null;
    this.#drains?.onSendFramed(this.writer.bufferedBytes);
    this.scheduleFlush();
  }

  /** Takes no more messages. A Close frame with `payload`, if any, follows those that can still go. */
  close(payload: Buffer | null): void {
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    this.#closePayload = payload;
    this.#abortStreams();
    this.scheduleFlush();
  }

  /** Frees what a peer that does not read would never get. */
  dropUnsent(): void {
    this.#abortStreams();
    this.#waiting = null;
    this.#current = null;
    this.writer.dropUnstarted();
  }

  onSocketClosed(): void {
    this.#state = 'done';
    this.dropUnsent();
    this.writer.abandon();
    this.#rejectDrain();
  }

  scheduleFlush(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    flushSoon(this);
  }

  flushAsScheduled(): void {
    this.#isFlushDue = false;
    this.flush();
  }

  flush(): void {
    const { writer } = this;
    while (!writer.isBlocked) {
      if (this.#waiting !== null) this.#frameWaiting(this.#waiting);
      if (this.#state === 'closing' && this.#waiting === null) this.#frameClose();
      const before = writer.bufferedBytes;
      if (!writer.writeNext()) {
        this.#onEmpty();
        return;
      }
      this.#drains?.onWritten(before - writer.bufferedBytes);
    }
  }

  onWritten(): void {
    if (this.#state === 'done') return;
    const before = this.writer.bufferedBytes;
    if (before >= PROGRESS_MIN_BYTES) this.#endpoint.transport.isHeard = true;
    this.writer.finishWrite();
    this.#drains?.onWritten(before - this.writer.bufferedBytes);
    this.flush();
  }

  /** The limit is checked before a message joins, so one message of any length can always go. */
  #admit(): boolean {
    if (this.#state !== 'open') return false;
    const limit = this.#endpoint.settings.maxBufferedBytes;
    if (this.#weight() < limit) return true;
    // A burst within one tick is not the reader's fault.
    this.flush();
    if (this.#weight() < limit) return this.#state === 'open';

    const message = `The peer reads too slowly: the send queue reached maxBufferedBytes (${limit})`;
    const error = new ProtocolError('ERR_SLOW_READER', CloseCode.policyViolation, message);
    this.#endpoint.closing().fail(error.closeCode, message, error);
    this.dropUnsent();
    this.#rejectDrain();
    return false;
  }

  #weight(): number {
    return this.#waiting === null ? this.writer.bufferedBytes : this.bufferedBytes + this.#waiting.overhead;
  }

  #afterSend(): boolean {
    const { settings } = this.#endpoint;
    settings.traffic.messagesSent++;
    this.scheduleFlush();
    return this.#weight() < settings.highWaterBytes;
  }

  #enqueue(entry: WaitingMessage | StreamSender): void {
    this.#waiting ??= new SendQueue();
    this.#waiting.push(entry);
  }

  /** Frames no more than one write needs, so that the rest can still be replaced. */
  #frameWaiting(waiting: SendQueue): void {
    while (this.#current === null && this.writer.bufferedBytes < this.#endpoint.settings.highWaterBytes) {
      const entry = waiting.shift();
      if (entry === undefined) break;
      if (entry instanceof StreamSender) {
        this.#current = entry;
        entry.start();
      } else if (entry.compress) {
        this.#frameCompressed(entry.message);
      } else {
        this.writer.addFramed(entry.message);
      }
      if (this.#current === null) this.#drains?.onSendFramed(this.writer.bufferedBytes);
    }
    if (this.#current === null && waiting.length === 0) this.#waiting = null;
  }

  #frameCompressed(message: OutgoingMessage): void {
    const deflated = (this.deflater as Deflater).compress(message);
    if (deflated instanceof OutgoingMessage) {
      this.writer.addFramed(deflated);
      return;
    }
    this.#current = message;
    deflated
      .then((result) => {
        if (this.#current !== message) return;
        this.writer.addFramed(result);
        this.finishCurrent();
      })
      .catch((cause: unknown) => {
        this.#endpoint
          .closing()
          .failInternally(wrapError('ERR_COMPRESSION_FAILED', 'Compression failed', cause));
        this.#waiting = null;
        this.#rejectDrain();
        this.finishCurrent();
      });
  }

  #frameClose(): void {
    this.#state = 'close framed';
    const payload = this.#closePayload;
    if (payload !== null) this.writer.add(FIN | Opcode.close, payload, payload.length);
  }

  /** Once a part of a stream is out, no other message can follow. */
  #abortStreams(): void {
    const current = this.#current;
    this.#waiting?.abortStreams(() => this.#endpoint.closedError());
    if (!(current instanceof StreamSender)) return;
    current.abort(this.#endpoint.closedError());
    this.#current = null;
    if (current.isPartlySent) {
      this.#waiting = null;
      this.#rejectDrain();
    }
  }

  #rejectDrain(): void {
    this.#drains?.rejectAll(this.#endpoint.closedError());
    this.#drains = null;
  }

  #onEmpty(): void {
    if (this.#current instanceof StreamSender) this.#current.onWriterEmpty();
    if (this.#drains !== null && this.#weight() === 0) {
      this.#drains.resolveAll();
      this.#drains = null;
    }
    if (this.#state === 'close framed') {
      this.#state = 'done';
      this.#endpoint.closing().onAllWritten();
    }
  }
}

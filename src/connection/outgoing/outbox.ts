import { ProtocolError, type WebSocketError, wrapError } from '../../common/errors.js';
import { nextTurn } from '../../common/event-loop.js';
import { rejected } from '../../common/promises.js';
import type { Deflater } from '../../compression/deflater.js';
import { SYNC_INPUT_BYTES } from '../../compression/zlib.js';
import { callAtTickEnd, callAtTurnEnd, type Flushable, isExiting, isReply } from '../../io/flush-schedule.js';
import type { Transport } from '../../io/transport.js';
import { CloseCode } from '../../protocol/close.js';
import { COMPRESSED, FIN, Opcode } from '../../protocol/frame.js';
import type { SendOptions, SendStreamOptions, StreamSource } from '../api.js';
import type { Settings } from '../settings.js';
import { Drains } from './drains.js';
import { BACKLOG_BYTES, FrameWriter } from './frame-writer.js';
import { bytesOf, firstByteOf, lengthOf, OutgoingMessage, type Payload } from './outgoing-message.js';
import { repeatedSends } from './repeated-sends.js';
import { SendQueue, type WaitingMessage } from './send-queue.js';
import { StreamSender, type StreamSink } from './stream-sender.js';

/** A finished write shows that the peer reads only if this much was queued: the kernel takes less unasked. */
const PROGRESS_MIN_BYTES = 64 * 1024;
/** How far past `maxBufferedBytes` a queue may go while it waits for zlib or TLS: more than a kernel takes at once. */
const OWN_BACKLOG_BYTES = 8 * 1024 * 1024;
/** A TLS write that the kernel has taken finishes within this many turns of the event loop. */
const STALL_TURNS = 3;

interface Overrun {
  /** The limit does not count the newest message. */
  newestBytes: number;
  /** Of the write under way. -1 if nobody watches it. */
  stalledTurns: number;
}

export interface OutboxOwner {
  closedError(): Error;
  fail(error: WebSocketError): void;
  /** All is written, with the Close frame if there was one. */
  onAllWritten(): void;
  onFlushed(): void;
}

/** Keeps a connection's sends in order and within their limit, on their way to the frame writer. */
export class Outbox implements Flushable, StreamSink {
  readonly deflater: Deflater | null;
  readonly owner: OutboxOwner;
  readonly #settings: Settings;
  readonly #transport: Transport;
  readonly #writer: FrameWriter;
  #state: 'open' | 'closing' | 'close framed' | 'done' = 'open';
  #closePayload: Buffer | null = null;
  #waiting: SendQueue | null = null;
  #isDueInTurn = false;
  #isDueInTick = false;
  #drains: Drains | null = null;
  /** Set while the queue is past its limit through no fault of the peer. */
  #overrun: Overrun | null = null;

  constructor(owner: OutboxOwner, transport: Transport, settings: Settings, deflater: Deflater | null) {
    this.#settings = settings;
    this.owner = owner;
    this.#transport = transport;
    this.#writer = new FrameWriter(transport, settings);
    this.deflater = deflater;
  }

  get bufferedBytes(): number {
    return this.#writer.bufferedBytes + (this.#waiting?.bytes ?? 0);
  }

  get heldBytes(): number {
    return this.#writer.heldBytes + (this.#waiting?.heldBytes ?? 0);
  }

  get isIdle(): boolean {
    const hasWork = this.#isDueInTurn || this.#waiting !== null || this.#drains !== null;
    return !hasWork && !this.#writer.isBlocked && this.#writer.bufferedBytes === 0;
  }

  /** Whether a `drain()` or a stream waits for a write that the peer is not taking. */
  get isAwaitingPeer(): boolean {
    return this.#writer.isBlocked && (this.#drains !== null || this.#waiting?.stream !== undefined);
  }

  send(payload: Payload, options: SendOptions | undefined): boolean {
    const length = lengthOf(payload);
    const isPlain = options === undefined && this.deflater === null;
    if (!isPlain || !this.#joinsBatch(length) || (typeof payload === 'string' && !isReply(this))) {
      return this.#sendWithChecks(payload, length, options);
    }
    this.#writer.add(firstByteOf(payload), payload, length);
    return this.#afterJoining();
  }

  #sendWithChecks(payload: Payload, length: number, options: SendOptions | undefined): boolean {
    const deflater = this.#shouldCompress(length, options) ? this.deflater : null;
    if (!isReply(this) && this.#gainsBySharing(payload, length, deflater)) {
      const shared = repeatedSends.find(payload, this, this.#settings.memory);
      if (shared !== null) return this.sendFramed(shared, options);
    }
    if (
      this.#waiting !== null ||
      options?.replaceKey !== undefined ||
      (deflater && length > SYNC_INPUT_BYTES)
    ) {
      return this.#state === 'open' && this.sendFramed(new OutgoingMessage(payload), options);
    }
    if (!this.#admit(length)) return false;
    if (deflater === null) {
      this.#writer.add(firstByteOf(payload), payload, length);
    } else {
      const deflated = deflater.compress(bytesOf(payload)) as Uint8Array;
      this.#writer.add(firstByteOf(payload) | COMPRESSED, deflated, deflated.length);
    }
    return this.#afterSend();
  }

  sendFramed(message: OutgoingMessage, options: SendOptions | undefined): boolean {
    const compress = this.#shouldCompress(message.payloadLength, options);
    const key = options?.replaceKey;
    if (!compress && key === undefined && message.isShared && this.#joinsBatch(message.payloadLength)) {
      this.#writer.addBroadcast(message);
      return this.#afterJoining();
    }
    if (!this.#admit(message.payloadLength, key)) return false;
    if (key !== undefined && this.#waiting?.replace(key, message, compress)) return this.#isBelowHighWater();
    if (
      this.#waiting !== null ||
      key !== undefined ||
      (compress && message.payloadLength > SYNC_INPUT_BYTES)
    ) {
      this.#enqueue({ message, compress, key });
    } else {
      const frame = compress ? (message.compressedBy(this.deflater as Deflater) as OutgoingMessage) : message;
      // Those that take it compressed are another audience.
      if (compress) frame.audience = ~message.audience;
      if (!message.isShared) this.#writer.addFramed(frame);
      else this.#writer.addBroadcast(frame);
    }
    return this.#afterSend();
  }

  sendStream(source: StreamSource, options: SendStreamOptions): Promise<void> {
    const sender = new StreamSender(this, source, options);
    if (this.#admit(0)) {
      this.#enqueue(sender);
      this.#afterSend();
    } else {
      sender.abort(this.owner.closedError());
    }
    return sender.finished;
  }

  sendControl(opcode: Opcode, payload: Buffer): void {
    if (this.#state !== 'open' && this.#state !== 'closing') return;
    const writer = this.#writer;
    const before = writer.bufferedBytes;
    writer.addControl(opcode, payload);
    if (writer.isBlocked) this.#drains?.onOvertaken(writer.bufferedBytes - before);
    this.scheduleFlush();
  }

  drain(): Promise<void> {
    if (this.#state !== 'open') return rejected(this.owner.closedError());
    if (this.#weight() === 0) return Promise.resolve();
    this.#drains ??= new Drains();
    this.#scheduleTick();
    return this.#drains.add(this.#waiting?.awaitedCount ?? 0, this.#writer.bufferedBytes);
  }

  writeHead(head: string): void {
    this.#writer.writeHead(head);
  }

  addFragment(firstByte: number, payload: Uint8Array): boolean {
    this.#writer.add(firstByte, payload, payload.length);
    this.scheduleFlush();
    this.#settings.memory.enforce();
    return this.#writer.bufferedBytes < this.#settings.highWaterBytes;
  }

  fail(error: WebSocketError): void {
    this.owner.fail(error);
  }

  finishCurrent(): void {
    this.#waiting?.finishCurrent();
  }

  onSendFramed(): void {
    this.#drains?.onSendFramed(this.#writer.bufferedBytes);
  }

  /** Also drops the sends behind the one that failed. */
  onCompressionFailed(cause: unknown): void {
    this.fail(wrapError('ERR_COMPRESSION_FAILED', 'Compression failed', cause));
    this.#dropWaiting();
    this.scheduleFlush();
  }

  /** Takes no more messages. A Close frame with `payload`, if any, follows those that can still go. */
  close(payload: Buffer | null): void {
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    this.#closePayload = payload;
    // What lies behind a stream goes with it, so that the peer gets a prefix of what was sent and never a hole.
    if (this.#waiting?.drop('first stream', () => this.owner.closedError())) this.#rejectDrain();
    this.scheduleFlush();
  }

  /** Frees what a peer that does not read would never get. */
  dropUnsent(): void {
    this.#dropWaiting();
    this.#writer.dropUnstarted();
  }

  /** Nothing more will be written. */
  abandon(): void {
    this.#state = 'done';
    this.dropUnsent();
    this.#writer.abandon();
  }

  scheduleFlush(): void {
    if (!this.#isDueInTurn) {
      this.#isDueInTurn = true;
      callAtTurnEnd(this);
    }
    if (this.#waiting !== null || this.#isUrgent()) this.#scheduleTick();
  }

  onTurnEnd(): void {
    this.#isDueInTurn = false;
    this.flush();
    // At exit this runs in the middle of a send.
    if (!isExiting()) this.owner.onFlushed();
  }

  /** From here on a waiting message is neither replaced nor kept from its compression, unless the peer is behind. */
  onTickEnd(): void {
    this.#isDueInTick = false;
    if (!this.#writer.isBlocked) this.#frameWaiting();
    if (this.#isUrgent()) this.flush();
  }

  flush(): void {
    const writer = this.#writer;
    while (!writer.isBlocked) {
      this.#frameWaiting();
      if (this.#state === 'closing' && this.#waiting === null) this.#frameClose();
      const before = writer.bufferedBytes;
      if (!writer.writeNext()) {
        this.#onEmpty();
        return;
      }
      this.#drains?.onWritten(before - writer.bufferedBytes);
    }
    if (this.#overrun?.stalledTurns === -1) this.#watchWrite(this.#overrun);
  }

  onWritten(): void {
    if (this.#state === 'done') return;
    const before = this.#writer.bufferedBytes;
    if (before >= PROGRESS_MIN_BYTES) this.#transport.isHeard = true;
    if (this.#overrun !== null && this.#overrun.stalledTurns > 0) this.#overrun.stalledTurns = 0;
    this.#writer.finishWrite();
    this.#drains?.onWritten(before - this.#writer.bufferedBytes);
    this.flush();
  }

  /** Whether a send only adds to a short write that is due already, and so is far from every limit. */
  #joinsBatch(length: number): boolean {
    const writer = this.#writer;
    const isShort =
      4 * (writer.bufferedBytes + length) < this.#settings.highWaterBytes && length < BACKLOG_BYTES;
    return (
      this.#isDueInTurn && isShort && this.#waiting === null && this.#state === 'open' && !writer.isBlocked
    );
  }

  #afterJoining(): boolean {
    const { traffic, memory } = this.#settings;
    traffic.messagesSent++;
    memory.enforce();
    return this.#state === 'open';
  }

  #scheduleTick(): void {
    if (this.#isDueInTick) return;
    this.#isDueInTick = true;
    callAtTickEnd(this);
  }

  /** Whether waiting for the end of the turn would hold up a `drain()` or a close, or soon make `send` return false. */
  #isUrgent(): boolean {
    const isLong = 4 * this.#writer.bufferedBytes >= this.#settings.highWaterBytes;
    return (isLong || this.#drains !== null || this.#state === 'closing') && !this.#writer.isBlocked;
  }

  /** Whether a copy of its own would cost more than a look at the previous send. */
  #gainsBySharing(payload: Payload, length: number, deflater: Deflater | null): boolean {
    if (this.#settings.isClient) return false;
    // With context takeover, each recipient's copy is compressed against its own history.
    if (deflater !== null) return !deflater.hasHistory;
    const isBacklogged = this.#writer.isBacklogged || this.#waiting !== null;
    return typeof payload === 'string' || length >= BACKLOG_BYTES || isBacklogged;
  }

  /** Not at exit, when what has entered the history may have gone out uncompressed. */
  #shouldCompress(length: number, options: SendOptions | undefined): boolean {
    return this.deflater?.wants(length, options?.compress) === true && !isExiting();
  }

  /** The limit is checked before a message joins, so one message of any length can always go. */
  #admit(length: number, replaceKey?: string): boolean {
    if (this.#state !== 'open') return false;
    const limit = this.#settings.maxBufferedBytes;
    if (this.#weight(replaceKey) < limit) {
      this.#overrun = null;
      return true;
    }
    // A burst within one turn is not the reader's fault.
    this.flush();
    if (this.#state !== 'open') return false;
    const excess = this.#weight(replaceKey) - limit;
    if (excess < 0) return this.#admit(length, replaceKey);
    const isOwnBacklog = this.#writer.isBlocked ? this.#transport.defersWrites : this.#waiting?.isCompressing;
    if (!isOwnBacklog || excess >= OWN_BACKLOG_BYTES) {
      this.#failSlowReader();
      return false;
    }
    this.#overrun ??= { newestBytes: 0, stalledTurns: -1 };
    this.#overrun.newestBytes = length;
    this.scheduleFlush();
    return true;
  }

  /** Only time tells a write that TLS has yet to confirm from one that the peer does not take. */
  #watchWrite(overrun: Overrun): void {
    if (overrun !== this.#overrun || this.#state !== 'open') return;
    if (this.#weight() - overrun.newestBytes < this.#settings.maxBufferedBytes) this.#overrun = null;
    else if (!this.#writer.isBlocked) overrun.stalledTurns = -1;
    else if (++overrun.stalledTurns > STALL_TURNS) this.#failSlowReader();
    else nextTurn(() => this.#watchWrite(overrun));
  }

  #failSlowReader(): void {
    const limit = this.#settings.maxBufferedBytes;
    const message = `The peer reads too slowly: the send queue reached maxBufferedBytes (${limit})`;
    this.fail(new ProtocolError('ERR_SLOW_READER', CloseCode.policyViolation, message));
    this.dropUnsent();
  }

  /** What counts toward the limit, without the message that `replaceKey` would replace. */
  #weight(replaceKey?: string): number {
    return this.#writer.bufferedBytes + (this.#waiting?.weightWithout(replaceKey) ?? 0);
  }

  #afterSend(): boolean {
    this.#settings.traffic.messagesSent++;
    this.scheduleFlush();
    return this.#isBelowHighWater();
  }

  #isBelowHighWater(): boolean {
    const { memory, highWaterBytes } = this.#settings;
    memory.enforce();
    return this.#weight() < highWaterBytes && this.#state === 'open';
  }

  #enqueue(entry: WaitingMessage | StreamSender): void {
    this.#waiting ??= new SendQueue(this, this.#writer, this.#settings);
    this.#waiting.push(entry);
  }

  #frameWaiting(): void {
    if (this.#waiting?.frame()) this.#waiting = null;
  }

  #frameClose(): void {
    this.#state = 'close framed';
    const payload = this.#closePayload;
    if (payload !== null) this.#writer.add(FIN | Opcode.close, payload, payload.length);
  }

  #dropWaiting(): void {
    this.#waiting?.drop('start', () => this.owner.closedError());
    this.#waiting = null;
    this.#rejectDrain();
  }

  #rejectDrain(): void {
    this.#drains?.rejectAll(this.owner.closedError());
    this.#drains = null;
  }

  #onEmpty(): void {
    this.#waiting?.stream?.onWriterEmpty();
    if (this.#drains !== null && this.#weight() === 0) {
      this.#drains.resolveAll();
      this.#drains = null;
    }
    if (this.#state === 'close framed') {
      this.#state = 'done';
      this.owner.onAllWritten();
    }
  }
}

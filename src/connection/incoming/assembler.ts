import { ProtocolError } from '../../common/errors.js';
import { nextTurn } from '../../common/event-loop.js';
import {
  appendRange,
  type Block,
  copyRange,
  exactBlock,
  footprintOf,
  moveInto,
  releaseBlock,
  takeBlock,
} from '../../io/blocks.js';
import { CloseCode } from '../../protocol/close.js';
import { checkUtf8, UTF8_COMPLETE, UTF8_INVALID } from '../../protocol/utf8.js';
import { ReceivedMessage, SHORT_MESSAGE_BYTES } from '../message.js';
import type { Settings } from '../settings.js';
import type { Inbox, MessageSource } from './inbox.js';
import { IncomingStream } from './incoming-stream.js';

/** A declared length is believed, and allocated in one go, once this share of it has arrived. */
const TRUSTED_SHARE = 1 / 4;

/** Where messages go. */
export type MessageSink = Pick<
  Inbox,
  'consumer' | 'capacity' | 'awaitsStream' | 'deliverRange' | 'deliver' | 'deliverStream'
>;

export interface AssemblerSettings
  extends Pick<Settings, 'maxMessageBytes' | 'maxStreamBytes' | 'borrowMessages' | 'traffic'> {
  readonly skipsUtf8Check?: boolean;
}

/** Checks the pieces of the current message, and hands them on whole or as a stream. */
export class Assembler {
  readonly #inbox: MessageSink;
  readonly #source: Pick<MessageSource, 'wake'>;
  readonly #settings: AssemblerSettings;
  #isInMessage = false;
  #isText = false;
  #utf8 = UTF8_COMPLETE;
  /** The message's length as far as it is known. */
  #announced = 0;
  #isLengthFinal = false;
  /** What has arrived and has not been handed on. */
  #pending: Block | null = null;
  #stream: IncomingStream | null = null;

  constructor(inbox: MessageSink, source: Pick<MessageSource, 'wake'>, settings: AssemblerSettings) {
    this.#inbox = inbox;
    this.#source = source;
    this.#settings = settings;
  }

  get isInMessage(): boolean {
    return this.#isInMessage;
  }

  get heldBytes(): number {
    return footprintOf(this.#pending) + (this.#stream?.readableLength ?? 0);
  }

  /** Whether pieces go on as they come, or may yet have to. */
  get isStreaming(): boolean {
    return this.#stream !== null || this.#inbox.consumer !== 'messages';
  }

  /** Only a consumer of whole messages lets one grow past the size of the inbox. */
  get isFull(): boolean {
    return this.#pending !== null && this.#pending.length >= this.#inbox.capacity && this.isStreaming;
  }

  begin(isText: boolean): void {
    this.#isInMessage = true;
    this.#isText = isText;
    this.#announced = 0;
    this.#isLengthFinal = false;
  }

  /** `length` more bytes are coming. Each byte must be announced before it is added. */
  announce(length: number, isFinal: boolean): void {
    this.#announced += length;
    this.#isLengthFinal = isFinal;
    if (this.#announced > this.#settings.maxMessageBytes) this.#checkLength();
  }

  add(block: Block, start: number, end: number, isLast: boolean): void {
    if (this.#isText && this.#settings.skipsUtf8Check !== true) this.#checkText(block, start, end, isLast);
    if (isLast) this.#isInMessage = false;

    if (this.#stream !== null) this.#addToStream(this.#stream, block, start, end, isLast);
    else if (isLast && this.#pending === null) this.#inbox.deliverRange(this.#isText, block, start, end);
    else this.#addToPending(block, start, end, isLast);
  }

  /** Acts on what the consumer wants by now: a limit may apply, or a stream may start or go on. */
  review(): void {
    if (!this.#isInMessage) return;
    this.#checkLength();
    if (this.#stream === null && this.#inbox.awaitsStream) {
      this.#stream = new IncomingStream(this.#isText, () => this.#source.wake());
      this.#inbox.deliverStream(this.#stream);
    }
    const stream = this.#stream;
    if (stream !== null && (stream.isWanted || stream.destroyed)) this.#passPending(stream);
  }

  /** No more input will come. */
  cutShort(closedError: () => Error): void {
    const stream = this.#stream;
    this.#isInMessage = false;
    this.#stream = null;
    this.#pending = null;
    if (stream !== null) {
      const error = closedError();
      // Later, so that a consumer that has only just got the stream can listen for the error.
      nextTurn(() => stream.destroy(error));
    }
  }

  #checkLength(): void {
    const { maxMessageBytes, maxStreamBytes } = this.#settings;
    const limit = this.isStreaming ? maxStreamBytes : maxMessageBytes;
    if (this.#announced <= limit) return;
    const message = `A message is longer than maxMessageBytes (${limit})`;
    throw new ProtocolError('ERR_MESSAGE_TOO_BIG', CloseCode.messageTooBig, message);
  }

  #checkText(block: Block, start: number, end: number, isLast: boolean): void {
    const state = checkUtf8(this.#utf8, block.bytes, start, end);
    if (state === UTF8_INVALID || (isLast && state !== UTF8_COMPLETE)) {
      throw new ProtocolError(
        'ERR_INVALID_UTF8',
        CloseCode.invalidPayload,
        'A text message is not valid UTF-8',
      );
    }
    this.#utf8 = state;
  }

  #addToPending(block: Block, start: number, end: number, isLast: boolean): void {
    const pending = appendRange(this.#reserve(end - start), block, start, end);
    this.#pending = isLast ? null : pending;
    if (!isLast) return;
    if (pending.isPooled || pending.freeBytes > 0) {
      this.#inbox.deliverRange(this.#isText, pending, 0, pending.end);
      releaseBlock(pending);
    } else {
      this.#inbox.deliver(new ReceivedMessage(this.#isText, pending, 0, pending.end));
    }
  }

  /** Moves to a block of the final size when it can, which saves the copies of growing and the last one. */
  #reserve(length: number): Block | null {
    const pending = this.#pending;
    const total = this.#announced;
    const arrived = (pending?.length ?? 0) + length;
    const fits = pending !== null && pending.bytes.length >= total;
    if (
      fits ||
      total <= SHORT_MESSAGE_BYTES ||
      !this.#isLengthFinal ||
      arrived < total * TRUSTED_SHARE ||
      this.isStreaming
    )
      return pending;
    return moveInto(this.#settings.borrowMessages ? takeBlock(total) : exactBlock(total), pending);
  }

  #addToStream(stream: IncomingStream, block: Block, start: number, end: number, isLast: boolean): void {
    if (!stream.destroyed && end > start) this.#pending = appendRange(this.#pending, block, start, end);
    if (!isLast) return;
    this.#stream = null;
    this.#settings.traffic.messagesReceived++;
    this.#passPending(stream);
    stream.finish();
  }

  /** Pieces are joined first, so that tiny fragments cost no object each. */
  #passPending(stream: IncomingStream): void {
    const pending = this.#pending;
    if (pending === null) return;
    this.#pending = null;
    const chunk = exactBlock(stream.destroyed ? 0 : pending.length);
    copyRange(pending, 0, chunk.bytes.length, chunk, 0);
    releaseBlock(pending);
    if (chunk.bytes.length > 0) stream.offer(chunk.bytes);
  }
}

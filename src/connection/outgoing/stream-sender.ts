import type { Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { invalidArgument, UsageError, type WebSocketError, wrapError } from '../../common/errors.js';
import { nextTurn } from '../../common/event-loop.js';
import { type Deferred, defer, ignore } from '../../common/promises.js';
import { type Deflater, EMPTY_DEFLATED, type FragmentCompressor } from '../../compression/deflater.js';
import { COMPRESSED, FIN, Opcode } from '../../protocol/frame.js';
import { checkUtf8, UTF8_COMPLETE, UTF8_INVALID } from '../../protocol/utf8.js';
import type { SendStreamOptions, StreamSource } from '../api.js';
import { IncomingStream } from '../incoming/incoming-stream.js';
import { bytesOf, toPayload } from './outgoing-message.js';

/** A pong waits for at most one fragment. */
const FRAGMENT_BYTES = 256 * 1024;
/** Counted for each fragment, so that a source of tiny chunks also gives way to the event loop. */
const FRAGMENT_COST = 64;
const NO_BYTES = new Uint8Array(0);

/** A source, whatever its kind. `cancel` works also while `next` is pending. */
interface Reader {
  next(): Promise<{ done?: boolean; value?: unknown }> | { done?: boolean; value?: unknown };
  cancel(): unknown;
}

export interface StreamSink {
  readonly deflater: Deflater | null;
  /** Returns false if the stream should wait for `onWriterEmpty`. */
  addFragment(firstByte: number, payload: Uint8Array): boolean;
  scheduleFlush(): void;
  finishCurrent(): void;
  fail(error: WebSocketError): void;
}

/** Sends one message in fragments, at the pace of the slower of its source and its peer. */
export class StreamSender {
  /** From here on, the message can only be finished or the connection closed. */
  #isPartlySent = false;
  readonly #sink: StreamSink;
  readonly #reader: Reader;
  readonly #isText: boolean;
  readonly #compress: boolean;
  readonly #result = defer();
  #isOver = false;
  #isFirstFrame = true;
  #compressor: FragmentCompressor | undefined;
  #utf8 = UTF8_COMPLETE;
  #highSurrogate = '';
  #bytesSinceWait = 0;
  #writerEmpty: Deferred<void> | null = null;

  constructor(
    sink: StreamSink,
    source: StreamSource,
    { text = source instanceof IncomingStream && source.isText, compress = true }: SendStreamOptions,
  ) {
    this.#sink = sink;
    this.#reader = openReader(source);
    this.#isText = text;
    this.#compress = compress;
  }

  get finished(): Promise<void> {
    return this.#result.promise;
  }

  start(): void {
    // Later, as the source is the application's code and the outbox is in the middle of a flush.
    Promise.resolve()
      .then(() => this.#run())
      .catch((error: unknown) => this.#onSourceError(error));
  }

  abort(error: unknown): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#result.reject(error);
    this.#writerEmpty?.resolve();
    Promise.resolve()
      .then(() => this.#reader.cancel())
      .catch(ignore);
  }

  onWriterEmpty(): void {
    if (this.#writerEmpty !== null) nextTurn(this.#writerEmpty.resolve);
    this.#writerEmpty = null;
  }

  async #run(): Promise<void> {
    const { deflater } = this.#sink;
    this.#compressor = deflater?.wants(0, this.#compress) ? deflater.fragmentCompressor() : undefined;

    while (!this.#isOver) {
      const { done, value } = await this.#reader.next();
      if (done) break;
      const bytes = this.#toBytes(value);
      this.#bytesSinceWait += FRAGMENT_COST;
      // Read once, so that a chunk that is transferred halfway is an error and not an early end.
      const { length } = bytes;
      for (let at = 0; at < length && !this.#isOver; at += FRAGMENT_BYTES) {
        const mayGoOn = await this.#sendFragment(bytes.subarray(at, at + FRAGMENT_BYTES));
        if (!mayGoOn) await this.#waitForWriter();
      }
      if (this.#bytesSinceWait >= FRAGMENT_BYTES) await this.#waitForWriter();
    }
    const rest = this.#checked(Buffer.from(this.#highSurrogate), true);
    if (rest.length > 0 && !this.#isOver) await this.#sendFragment(rest);
    if (this.#isOver) return;

    this.#frame(FIN, this.#compressor ? EMPTY_DEFLATED : NO_BYTES);
    if (this.#isOver) return;
    this.#isOver = true;
    this.#sink.finishCurrent();
    // Not at once, or a loop of short streams to a fast reader would never let the event loop run.
    nextTurn(this.#result.resolve);
  }

  #toBytes(chunk: unknown): Uint8Array {
    const payload = toPayload(chunk);
    let text = this.#highSurrogate;
    this.#highSurrogate = '';
    if (typeof payload !== 'string') {
      const bytes = bytesOf(payload);
      return this.#checked(text === '' ? bytes : Buffer.concat([Buffer.from(text), bytes]), false);
    }
    text += payload;
    // A string may have been cut between the two halves of a character.
    if ((text.charCodeAt(text.length - 1) & 0xfc00) === 0xd800) {
      this.#highSurrogate = text.slice(-1);
      text = text.slice(0, -1);
    }
    return this.#checked(bytesOf(text), false);
  }

  #checked(bytes: Uint8Array, isLast: boolean): Uint8Array {
    if (!this.#isText) return bytes;
    this.#utf8 = checkUtf8(this.#utf8, bytes, 0, bytes.length);
    if (this.#utf8 === UTF8_INVALID || (isLast && this.#utf8 !== UTF8_COMPLETE)) {
      throw new UsageError('ERR_INVALID_UTF8', 'The bytes are not valid UTF-8, which { text: true } needs');
    }
    return bytes;
  }

  async #sendFragment(bytes: Uint8Array): Promise<boolean> {
    this.#isPartlySent = true;
    this.#bytesSinceWait += bytes.length;
    const payload = this.#compressor ? await this.#compressor(bytes) : bytes;
    return !this.#isOver && this.#frame(0, payload);
  }

  #frame(fin: number, payload: Uint8Array): boolean {
    const start = (this.#isText ? Opcode.text : Opcode.binary) | (this.#compressor ? COMPRESSED : 0);
    const firstByte = fin | (this.#isFirstFrame ? start : Opcode.continuation);
    this.#isFirstFrame = false;
    return this.#sink.addFragment(firstByte, payload);
  }

  async #waitForWriter(): Promise<void> {
    if (this.#isOver) return;
    this.#bytesSinceWait = 0;
    this.#writerEmpty = defer();
    this.#sink.scheduleFlush();
    await this.#writerEmpty.promise;
  }

  #onSourceError(cause: unknown): void {
    if (this.#isOver) return;
    const error = wrapError('ERR_SOURCE_FAILED', 'The source of sendStream failed', cause);
    this.abort(error);
    if (this.#isPartlySent) this.#sink.fail(error);
    else this.#sink.finishCurrent();
  }
}

function openReader(source: StreamSource): Reader {
  if (source instanceof ReadableStream) {
    const reader = source.getReader();
    return { next: () => reader.read(), cancel: () => reader.cancel() };
  }
  const iterator = iterate(source);
  if (!isNodeStream(source)) return { next: () => iterator.next(), cancel: () => iterator.return?.() };
  if (source instanceof IncomingStream) source.isClaimed = true;
  // The iterator reports the error, but only once the stream's turn has come.
  source.on('error', ignore);
  return { next: () => iterator.next(), cancel: () => source.destroy() };
}

/** By its shape, as packages bring their own copies of the stream classes. */
function isNodeStream(source: StreamSource): source is Readable {
  const { on, destroy } = source as Partial<Readable>;
  return typeof on === 'function' && typeof destroy === 'function';
}

function iterate(source: unknown): AsyncIterator<unknown> | Iterator<unknown> {
  if (typeof source === 'object' && source !== null && !ArrayBuffer.isView(source)) {
    if (Symbol.asyncIterator in source) return (source as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    if (Symbol.iterator in source) return (source as Iterable<unknown>)[Symbol.iterator]();
  }
  const message =
    'sendStream takes a stream or an iterable of chunks. A single string or buffer goes to send';
  throw invalidArgument(message);
}

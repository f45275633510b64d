import { Buffer } from 'node:buffer';
import { invalidArgument, ProtocolError, UsageError } from '../common/errors.js';
import { CloseCode } from './close.js';
import {
  COMPRESSED,
  FIN,
  isOpcode,
  MASK_KEY_BYTES,
  MASKED,
  MAX_CONTROL_BYTES,
  MAX_HEADER_BYTES,
  Opcode,
} from './frame.js';
import { advanceKey, maskInPlace, maskInto } from './mask.js';

const HANDLER_METHODS = ['onFrameStart', 'onPayload', 'onControlFrame'] as const;
const RSV2_AND_RSV3 = 0x30;
/** The upper 32 bits of 2^53, from where on a number cannot count bytes exactly. */
const UNSAFE_HIGH_WORD = 0x20_0000;

/** Receives what a `FrameParser` finds, in order. */
export interface FrameHandler {
  /** A text, binary or continuation frame begins. */
  onFrameStart(opcode: Opcode, length: number, fin: boolean, compressed: boolean): void;
  /**
   * `chunk[start, end)` is the next piece of that frame, unmasked, and `remaining` bytes are still to come.
   * An empty frame has one empty piece.
   */
  onPayload(chunk: Buffer, start: number, end: number, remaining: number): void;
  /** A whole close, ping or pong frame. The payload is the handler's to keep. */
  onControlFrame(opcode: Opcode, payload: Buffer): void;
}

export interface FrameParserOptions {
  /** True to read a client's frames, which must be masked; false to read a server's, which must not. */
  masked: boolean;
  /** Whether permessage-deflate was agreed, which allows RSV1 on the first frame of a message. */
  compression?: boolean;
}

const FAULTS = {
  reservedBits: 'RSV2 or RSV3 is set, but no extension gives them a meaning',
  compressionNotAgreed: 'RSV1 is set, but compression was not agreed',
  misplacedCompression: 'RSV1 is set on a frame that does not start a message',
  reservedOpcode: 'Opcode %d is reserved',
  fragmentedControl: 'A control frame is fragmented',
  longControl: 'A control frame is longer than 125 bytes',
  strayContinuation: 'A continuation frame has no message to continue',
  interruptedMessage: 'A message starts before the previous one has ended',
  unmasked: "A client's frame is not masked",
  masked: "A server's frame is masked",
  paddedLength: 'A length is not in its shortest form',
  negativeLength: 'A 64-bit length has its top bit set',
  unsafeLength: 'A frame declares 2^53 bytes or more',
};

export interface FrameFault {
  readonly kind: keyof typeof FAULTS;
  /** The opcode or the length at fault. */
  readonly value: number;
}

/** What a parser's errors are about, for finwire/ws to put in its own words. */
export const frameFaults: WeakMap<Error, FrameFault> = new WeakMap();

// These are not members, as those are public.

/** Whether a new parser could take its place. */
export let isBetweenMessages: (parser: FrameParser) => boolean;
export let acceptPaddedLengths: (parser: FrameParser) => void;

/**
 * An incremental parser for the framing rules of RFC 6455, section 5. It holds no data payload, so its memory
 * is constant. What payloads mean (UTF-8, close codes, compression) is left to the handler.
 */
export class FrameParser {
  readonly #handler: FrameHandler;
  readonly #masked: boolean;
  readonly #compression: boolean;
  #acceptsPaddedLengths = false;
  #paused = false;
  #failure: ProtocolError | null = null;
  #inMessage = false;

  /** The start of a header that the end of a chunk cut. */
  #splitHeader: Buffer | null = null;
  #splitHeaderLength = 0;

  #inPayload = false;
  #opcode: Opcode = Opcode.continuation;
  #remaining = 0;
  #key = 0;
  #controlPayload: Buffer | null = null;

  static {
    isBetweenMessages = (parser) => !parser.#inMessage && !parser.#inPayload && parser.#splitHeader === null;
    acceptPaddedLengths = (parser) => {
      parser.#acceptsPaddedLengths = true;
    };
  }

  constructor(handler: FrameHandler, options: FrameParserOptions) {
    if (!HANDLER_METHODS.every((method) => typeof handler?.[method] === 'function')) {
      throw invalidArgument(`A frame handler needs the methods ${HANDLER_METHODS.join(', ')}`);
    }
    if (typeof options?.masked !== 'boolean') {
      const message = "masked must be true to read a client's frames, or false to read a server's";
      throw new UsageError('ERR_INVALID_OPTION', message);
    }
    this.#handler = handler;
    this.#masked = options.masked;
    this.#compression = options.compression ?? false;
  }

  /**
   * Parses `chunk[start, end)`, unmasking it in place. Returns the offset where it stopped, which is `end`
   * unless a handler called `pause()`. Throws a `ProtocolError` at a fault, and at every call after it.
   */
  push(chunk: Buffer, start = 0, end: number = chunk.length): number {
    if (this.#failure !== null) throw this.#failure;
    if (!Buffer.isBuffer(chunk)) throw invalidArgument('A chunk must be a Buffer');
    if (
      !(Number.isInteger(start) && Number.isInteger(end) && start >= 0 && start <= end && end <= chunk.length)
    ) {
      throw invalidArgument(`${start} to ${end} is not a range in a chunk of ${chunk.length} bytes`);
    }
    this.#paused = false;
    let at = start;
    while (at < end && !this.#paused) {
      if (!this.#inPayload) {
        at = this.#readHeader(chunk, at, end);
        // An empty frame ends here, as no further byte may come to finish it.
        if (!this.#inPayload || (this.#remaining > 0 && (at === end || this.#paused))) break;
      }
      at = this.#readPayload(chunk, at, end);
    }
    return at;
  }

  /**
   * Called from a handler, makes `push` return early. Push the rest of the chunk to go on. The empty piece of
   * an empty frame still follows its `onFrameStart`.
   */
  pause(): void {
    this.#paused = true;
  }

  #readHeader(chunk: Buffer, at: number, end: number): number {
    if (this.#splitHeader === null && end - at >= 2) {
      const headerEnd = at + this.#checkHeaderStart(chunk[at], chunk[at + 1]);
      if (headerEnd <= end) {
        this.#beginFrame(chunk, at);
        return headerEnd;
      }
    }
    return this.#readSplitHeader(chunk, at, end);
  }

  #readSplitHeader(chunk: Buffer, start: number, end: number): number {
    this.#splitHeader ??= Buffer.alloc(MAX_HEADER_BYTES);
    const header = this.#splitHeader;
    for (let at = start; at < end; ) {
      header[this.#splitHeaderLength++] = chunk[at++];
      if (this.#splitHeaderLength < 2) continue;
      if (this.#splitHeaderLength === this.#checkHeaderStart(header[0], header[1])) {
        this.#splitHeader = null;
        this.#splitHeaderLength = 0;
        this.#beginFrame(header, 0);
        return at;
      }
    }
    return end;
  }

  /** Checks all that the first two bytes show, and returns the length of the header. */
  #checkHeaderStart(first: number, second: number): number {
    const opcode = first & 0x0f;
    const lengthCode = second & 0x7f;
    if (first & RSV2_AND_RSV3) this.#reject('reservedBits');
    if (first & COMPRESSED && !this.#compression) this.#reject('compressionNotAgreed');
    if (!isOpcode(opcode)) this.#reject('reservedOpcode', opcode);
    if (opcode >= Opcode.close) {
      if (!(first & FIN)) this.#reject('fragmentedControl');
      if (first & COMPRESSED) this.#reject('misplacedCompression');
      if (lengthCode > MAX_CONTROL_BYTES) this.#reject('longControl', lengthCode);
    } else if (opcode === Opcode.continuation) {
      if (first & COMPRESSED) this.#reject('misplacedCompression');
      if (!this.#inMessage) this.#reject('strayContinuation');
    } else if (this.#inMessage) {
      this.#reject('interruptedMessage', opcode);
    }
    if (((second & MASKED) !== 0) !== this.#masked) this.#reject(this.#masked ? 'unmasked' : 'masked');
    return (lengthCode < 126 ? 2 : lengthCode === 126 ? 4 : 10) + (this.#masked ? MASK_KEY_BYTES : 0);
  }

  #beginFrame(header: Buffer, start: number): void {
    const first = header[start];
    let length = header[start + 1] & 0x7f;
    let at = start + 2;
    if (length === 126) {
      length = (header[at] << 8) | header[at + 1];
      if (length < 126 && !this.#acceptsPaddedLengths) this.#reject('paddedLength');
      at += 2;
    } else if (length === 127) {
      length = this.#readLongLength(header, at);
      at += 8;
    }
    if (this.#masked) {
      this.#key = header[at] | (header[at + 1] << 8) | (header[at + 2] << 16) | (header[at + 3] << 24);
    }

    const opcode = (first & 0x0f) as Opcode;
    this.#inPayload = true;
    this.#remaining = length;
    if (opcode >= Opcode.close) {
      this.#opcode = opcode;
      // Not from Node's pool, where `.buffer` would show other connections' bytes.
      this.#controlPayload = Buffer.alloc(length);
    } else {
      this.#inMessage = (first & FIN) === 0;
      this.#handler.onFrameStart(opcode, length, !this.#inMessage, (first & COMPRESSED) !== 0);
    }
  }

  #readLongLength(header: Buffer, at: number): number {
    const high = header.readInt32BE(at);
    if (high < 0) this.#reject('negativeLength');
    if (high >= UNSAFE_HIGH_WORD) this.#reject('unsafeLength');
    const low = header.readUInt32BE(at + 4);
    const length = high === 0 ? low : high * 2 ** 32 + low;
    if (length < 0x10000 && !this.#acceptsPaddedLengths) this.#reject('paddedLength');
    return length;
  }

  #readPayload(chunk: Buffer, start: number, chunkEnd: number): number {
    const length = Math.min(this.#remaining, chunkEnd - start);
    const end = start + length;
    const remaining = this.#remaining - length;
    const key = this.#key;
    this.#remaining = remaining;
    if (remaining === 0) this.#inPayload = false;
    else this.#key = advanceKey(key, length);

    const control = this.#controlPayload;
    if (control === null) {
      if (key !== 0) maskInPlace(chunk, start, end, key);
      this.#handler.onPayload(chunk, start, end, remaining);
    } else {
      maskInto(chunk, start, end, control, control.length - remaining - length, key);
      if (remaining === 0) {
        this.#controlPayload = null;
        this.#handler.onControlFrame(this.#opcode, control);
      }
    }
    return end;
  }

  #reject(kind: FrameFault['kind'], value = 0): never {
    const message = FAULTS[kind].replace('%d', String(value));
    this.#failure =
      kind === 'unsafeLength'
        ? new ProtocolError('ERR_MESSAGE_TOO_BIG', CloseCode.messageTooBig, message)
        : new ProtocolError('ERR_INVALID_FRAME', CloseCode.protocolError, message);
    frameFaults.set(this.#failure, { kind, value });
    throw this.#failure;
  }
}

import { exactBlock } from '../../io/blocks.js';
import { isExiting } from '../../io/flush-schedule.js';
import type { Transport } from '../../io/transport.js';
import {
  encodeFrame,
  FIN,
  headerLength,
  MASK_KEY_BYTES,
  type Opcode,
  writeHeader,
  writeMaskedHeader,
} from '../../protocol/frame.js';
import { maskInto } from '../../protocol/mask.js';
import { randomMaskKey } from '../../protocol/random.js';
import { ReceivedMessage } from '../message.js';
import type { Settings } from '../settings.js';
import { FrameBuffer } from './frame-buffer.js';
import { bytesOf, type OutgoingMessage, type Payload } from './outgoing-message.js';

/** A long frame leaves in several writes, as only a finished write shows that the peer is reading. */
const WRITE_BYTES = 256 * 1024 + 64;
/** From here on a frame is cheaper to refer to than to copy. */
const REFERENCE_MIN_BYTES = 4 * 1024;
/** A recipient with this much to write shares even short broadcasts. */
export const BACKLOG_BYTES: number = 16 * 1024;
/** So do this many recipients. For fewer, copies cost less than a segment. */
const SHARING_RECIPIENTS = 8;
const MAX_URGENT_FRAMES = 256;

export type WriterSettings = Pick<Settings, 'isClient' | 'memory' | 'traffic'>;

/** Frames a connection's messages, and writes them one write at a time. */
export class FrameWriter extends FrameBuffer {
  /** Whether a write has not finished. */
  isBlocked = false;
  readonly #transport: Transport;
  readonly #settings: WriterSettings;
  /** Pings and pongs that go before the queue. */
  #urgent: Buffer[] | null = null;
  #urgentBytes = 0;

  constructor(transport: Transport, settings: WriterSettings) {
    super(settings.memory);
    this.#transport = transport;
    this.#settings = settings;
  }

  /** Queued, or in a write that has not finished. */
  get bufferedBytes(): number {
    return this.bytes + this.#urgentBytes;
  }

  get isBacklogged(): boolean {
    return this.isBlocked || this.bytes >= BACKLOG_BYTES;
  }

  /** The 101 response. It must come first, and does not count as buffered. */
  writeHead(head: string): void {
    this.isBlocked = !this.#transport.writeLatin1(head);
  }

  add(firstByte: number, payload: Payload, length: number): void {
    if (this.#settings.isClient) {
      this.#addMasked(firstByte, payload, length);
      return;
    }
    const block = this.reserve(headerLength(length) + length);
    const at = writeHeader(block.bytes, block.end, firstByte, length);
    if (payload instanceof ReceivedMessage) payload.copyTo(block, at);
    else if (typeof payload === 'string') block.bytes.write(payload, at, length);
    else block.bytes.set(payload, at);
    block.end = at + length;
  }

  addFramed(message: OutgoingMessage): void {
    const { frame } = message;
    if (this.#settings.isClient) this.#addMasked(message.firstByte, message.payload, message.payloadLength);
    else if (frame.end < REFERENCE_MIN_BYTES) this.addCopy(frame);
    else this.addReference(frame);
  }

  /** Only while the broadcast is being handed to its recipients. */
  addBroadcast(message: OutgoingMessage): void {
    const { isBacklogged } = this;
    if (isBacklogged || Math.abs(message.audience) >= SHARING_RECIPIENTS)
      this.addShared(message, isBacklogged);
    else this.addFramed(message);
  }

  /** While the peer is not reading, a ping or pong overtakes the queue, and only so many are kept. */
  addControl(opcode: Opcode, payload: Buffer): void {
    if (!this.isBlocked) {
      this.add(FIN | opcode, payload, payload.length);
      return;
    }
    this.#urgent ??= [];
    const urgent = this.#urgent;
    if (urgent.length >= MAX_URGENT_FRAMES) {
      // RFC 6455, 5.5.3: it is enough to answer the latest ping, and the same goes for our own.
      const oldest = urgent.findIndex((frame) => frame[0] === (FIN | opcode));
      if (oldest !== -1) this.#urgentBytes -= urgent.splice(oldest, 1)[0].length;
    }
    const frame = encodeFrame(opcode, payload, { mask: this.#settings.isClient });
    urgent.push(frame);
    this.#urgentBytes += frame.length;
  }

  /** Starts one write. Returns false if there is nothing to write. */
  writeNext(): boolean {
    if (this.#urgent !== null && !this.isMidFrame) this.#putUrgentFirst(this.#urgent);
    // A pong that waits for the end of this frame must not be overtaken, least of all by a Close.
    const data = this.take(isExiting() ? 2 ** 30 : WRITE_BYTES, this.#urgent !== null);
    if (data === null) return false;
    this.isBlocked = true;
    if (this.#transport.write(data)) this.finishWrite();
    return true;
  }

  finishWrite(): void {
    this.#settings.traffic.bytesSent += this.releaseTaken();
    this.isBlocked = false;
  }

  abandon(): void {
    this.clear();
    this.#urgent = null;
    this.#urgentBytes = 0;
    this.isBlocked = true;
  }

  #addMasked(firstByte: number, payload: Payload, length: number): void {
    const block = this.reserve(headerLength(length) + MASK_KEY_BYTES + length);
    const key = randomMaskKey();
    const at = writeMaskedHeader(block.bytes, block.end, firstByte, length, key);
    if (typeof payload === 'string') {
      block.bytes.write(payload, at, length);
      maskInto(block.bytes, at, at + length, block.bytes, at, key);
    } else {
      maskInto(bytesOf(payload), 0, length, block.bytes, at, key);
    }
    block.end = at + length;
  }

  #putUrgentFirst(urgent: Buffer[]): void {
    const block = exactBlock(this.#urgentBytes);
    for (const frame of urgent) block.end += frame.copy(block.bytes, block.end);
    this.addFirst(block);
    this.#urgent = null;
    this.#urgentBytes = 0;
  }
}

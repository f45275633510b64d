import { Buffer } from 'node:buffer';
import { inspect } from 'node:util';
import { UsageError, wrapError } from '../common/errors.js';
import { type Block, copyRange, exactBlock } from '../io/blocks.js';
import type { Message } from './api.js';

const SLAB_BYTES = 8 * 1024;
export const SHORT_MESSAGE_BYTES: number = SLAB_BYTES / 2;

/** Packs short messages side by side, as a buffer for each would cost more than the rest of its way. */
export class Slab {
  readonly #maxMessageBytes: number;
  #block: Block | null = null;

  constructor(maxMessageBytes: number) {
    this.#maxMessageBytes = maxMessageBytes;
  }

  copy(isText: boolean, source: Block, start: number, end: number): ReceivedMessage {
    const length = end - start;
    const block = length <= this.#maxMessageBytes ? this.#blockFor(length) : exactBlock(length);
    const at = block.end;
    copyRange(source, start, end, block, at);
    block.end = at + length;
    return new ReceivedMessage(isText, block, at, at + length, length <= SHORT_MESSAGE_BYTES);
  }

  #blockFor(length: number): Block {
    const last = this.#block;
    if (last !== null && last.freeBytes >= length) return last;
    this.#block = exactBlock(Math.min(4 * ((last?.bytes.length ?? 64) + length), SLAB_BYTES));
    return this.#block;
  }
}

/** A range of a block. The Buffer and the string are made only when asked for, so relaying needs neither. */
export class ReceivedMessage implements Message {
  readonly isText: boolean;
  readonly #start: number;
  readonly #end: number;
  /** A slab holds other connections' bytes too, so the application only ever gets a copy of its range. */
  readonly #isInSlab: boolean;
  #block: Block | null;
  /** What the application has been given, and may have changed or transferred. */
  #bytes: Buffer | null = null;
  #text: string | null = null;

  /** Throws if the bytes are gone. */
  static lengthOf(message: ReceivedMessage): number {
    if (message.#block === null || message.#bytes !== null) message.#checkBytes();
    return message.#end - message.#start;
  }

  /** The bytes without a copy. Not for the application. */
  static viewOf(message: ReceivedMessage): Uint8Array {
    return message.#checkBytes() ?? (message.#block as Block).range(message.#start, message.#end);
  }

  constructor(isText: boolean, block: Block, start: number, end: number, isInSlab = false) {
    this.isText = isText;
    this.#start = start;
    this.#end = end;
    this.#isInSlab = isInSlab;
    this.#block = block;
  }

  get bytes(): Buffer {
    this.#bytes = this.#checkBytes() ?? this.#makeBytes(this.#block as Block);
    return this.#bytes;
  }

  get text(): string {
    this.#text ??=
      this.#checkBytes()?.toString() ?? (this.#block as Block).bytes.toString('utf8', this.#start, this.#end);
    return this.#text;
  }

  json<Value = unknown>(): Value {
    const { text } = this;
    try {
      return JSON.parse(text);
    } catch (error) {
      throw wrapError('ERR_INVALID_JSON', 'The message is not JSON', error);
    }
  }

  toString(): string {
    return this.text;
  }

  toJSON(): unknown {
    return this.isText ? this.text : this.bytes.toJSON();
  }

  /** Only after `lengthOf`. */
  copyTo(target: Block, at: number): void {
    if (this.#bytes === null) copyRange(this.#block as Block, this.#start, this.#end, target, at);
    else target.bytes.set(this.#bytes, at);
  }

  /** Ends a loan, so that late use is an error instead of a look at someone else's bytes. */
  expire(): void {
    this.#block = null;
    this.#bytes = null;
  }

  [inspect.custom](): string {
    try {
      return `Message ${inspect(this.isText ? this.text : this.bytes)}`;
    } catch {
      return 'Message (expired)';
    }
  }

  /** Returns the application's Buffer if there is one, and null if the block has the bytes. */
  #checkBytes(): Buffer | null {
    if (this.#block === null) {
      const advice = 'Copy its bytes before onMessage returns, or turn borrowMessages off';
      throw new UsageError('ERR_MESSAGE_EXPIRED', `This message was only borrowed. ${advice}`);
    }
    if (this.#bytes === null || this.#bytes.length > 0) return this.#bytes;
    if (!this.#isInSlab && this.#end > this.#start) {
      const advice = 'Use the message first, or transfer a copy';
      throw new UsageError('ERR_MESSAGE_EXPIRED', `This message's buffer has been transferred. ${advice}`);
    }
    this.#bytes = null;
    return null;
  }

  #makeBytes(block: Block): Buffer {
    if (!this.#isInSlab) return block.slice(this.#start, this.#end);
    const bytes = Buffer.allocUnsafeSlow(this.#end - this.#start);
    bytes.set(block.range(this.#start, this.#end));
    return bytes;
  }
}

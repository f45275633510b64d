import { Buffer } from 'node:buffer';
import type { ReceiverSink } from '../../connection/incoming/receiver.js';
import { type ReceivedMessage, SHORT_MESSAGE_BYTES } from '../../connection/message.js';
import { Block, copyRange } from '../../io/blocks.js';
import { noteFreshBuffer } from '../../io/node-internals/allocator.js';

const SLAB_BYTES = 16 * 1024;

export interface MessageListener {
  onMessage(bytes: Buffer, isText: boolean): void;
}

/** Takes the place of the inbox: it gives each message a Buffer that the application may keep, and holds none. */
export class MessageBuffers implements ReceiverSink {
  readonly #listener: MessageListener;
  #read: Block | null = null;
  #readEnd = 0;
  /** The short messages of one read share it, so `.buffer` never shows another connection's bytes. */
  #slab: Block | null = null;

  constructor(listener: MessageListener) {
    this.#listener = listener;
  }

  get consumer(): 'messages' {
    return 'messages';
  }

  get capacity(): number {
    return Number.POSITIVE_INFINITY;
  }

  get heldBytes(): number {
    return 0;
  }

  get isIdle(): boolean {
    return true;
  }

  get isFull(): boolean {
    return false;
  }

  get awaitsStream(): boolean {
    return false;
  }

  /** Null ends the read. */
  setRead(block: Block | null, end: number): void {
    this.#read = block;
    this.#readEnd = end;
    this.#slab = null;
  }

  deliverRange(isText: boolean, block: Block, start: number, end: number): void {
    this.#listener.onMessage(this.#copy(block, start, end), isText);
  }

  deliver(message: ReceivedMessage): void {
    this.#listener.onMessage(message.bytes, message.isText);
  }

  deliverStream(): never {
    throw new Error('No stream is awaited');
  }

  #copy(block: Block, start: number, end: number): Buffer {
    const length = end - start;
    let slab = this.#slab;
    if (slab === null || slab.freeBytes < length) {
      const isFollowed = block === this.#read && this.#readEnd - end > length;
      if (!isFollowed || length > SHORT_MESSAGE_BYTES) return copyAlone(block, start, end);
      slab = new Block(Buffer.alloc(Math.min(this.#readEnd - start, SLAB_BYTES)));
      this.#slab = slab;
    }
    copyRange(block, start, end, slab, slab.end);
    slab.end += length;
    return slab.slice(slab.end - length, slab.end);
  }
}

function copyAlone(block: Block, start: number, end: number): Buffer {
  noteFreshBuffer(end - start);
  const bytes = Buffer.allocUnsafeSlow(end - start);
  bytes.set(block.range(start, end));
  return bytes;
}

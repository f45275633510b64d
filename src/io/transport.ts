import { markAsUntransferable } from 'node:worker_threads';
import { nextTick } from '../common/event-loop.js';
import { sharedReadBuffer } from '../protocol/mask.js';
import { appendRange, Block, copyRange, exactBlock, footprintOf, releaseBlock } from './blocks.js';

/** Reading goes on for this long after a pause, so that a pong, a FIN or a reset is still noticed. */
const BACKLOG_BYTES = 64 * 1024;

// libuv keeps a bare pointer to it. Without WebAssembly, transferring a borrowed message would free it.
markAsUntransferable(sharedReadBuffer.buffer);

export const sharedReadBlock: Block = new Block(sharedReadBuffer);
/** For one TLS record. Not the shared buffer, as a write can make Node decrypt while we are parsing that. */
export const decryptedBlock: Block = exactBlock(16 * 1024);
/** A listener can cause a read on an in-memory stream, which must not overwrite what it is parsing. */
let isDelivering = false;

/** None of these may throw. */
export interface TransportListener {
  /** The bytes hold until this returns. Returning less than `end` pauses, and the rest comes after `resume`. */
  onData(block: Block, start: number, end: number): number;
  /** The peer has stopped sending. Some of its bytes may still wait for `resume`. */
  onPeerEnd(): void;
  /** The last byte has been delivered. */
  onInputEnd(): void;
  /** A write that did not finish at once has finished. */
  onWritten(): void;
  onClose(error: Error | undefined): void;
  /** `heldBytes` may have changed. */
  onBacklog?(): void;
}

/** Takes whatever still happens to a socket that nobody needs any more. */
export const discardingListener: TransportListener = {
  onData: (_block, _start, end) => end,
  onPeerEnd() {},
  onInputEnd() {},
  onWritten() {},
  onClose() {},
};

/** A byte stream, from the handshake to the end. This class orders its input; a subclass does the I/O. */
export abstract class Transport {
  listener: TransportListener = discardingListener;
  /** Set by every sign of life, and cleared by the heartbeat. */
  isHeard = false;
  hasPeerEnded = false;
  isClosed = false;
  isReadingStopped = false;
  /** Whether a write may finish later although the kernel has taken it, as under TLS. */
  defersWrites = false;
  isPaused = false;
  #hasInputEnded = false;
  #backlog: Block | null = null;

  abstract get remoteAddress(): string | undefined;
  /**
   * Returns true if the bytes are out. Otherwise they must stay untouched, and no other write may start, until
   * `onWritten`.
   */
  abstract write(data: Uint8Array | Uint8Array[]): boolean;
  /** Sends a FIN after what was written. */
  abstract end(): void;
  abstract destroy(): void;
  protected abstract startReading(): void;
  protected abstract stopReading(): void;

  get hasBacklog(): boolean {
    return this.#backlog !== null;
  }

  get heldBytes(): number {
    return footprintOf(this.#backlog);
  }

  /** Like `write`. */
  writeLatin1(text: string): boolean {
    return this.write(Buffer.from(text, 'latin1'));
  }

  pause(): void {
    this.isPaused = true;
  }

  /** Delivers what waited, at once if no listener is at work. */
  resume(): void {
    this.isPaused = false;
    this.#catchUp();
  }

  receiveChunk(chunk: Buffer): void {
    this.receiveCopy(new Block(chunk), chunk.length);
  }

  /** Takes the first `length` bytes of a buffer other than the shared one. */
  receiveCopy(block: Block, length: number): void {
    if (length > sharedReadBuffer.length || !this.#canDeliver()) {
      this.#postpone(block, length);
    } else if (length > 0) {
      copyRange(block, 0, length, sharedReadBlock, 0);
      this.receiveShared(length);
    }
  }

  /** Takes the first `length` bytes of the shared read buffer. */
  receiveShared(length: number): void {
    if (!this.#canDeliver()) {
      this.#postpone(sharedReadBlock, length);
      return;
    }
    this.isHeard = true;
    const stop = this.#deliver(sharedReadBlock, 0, length);
    if (stop < length) this.#putBack(appendRange(null, sharedReadBlock, stop, length));
  }

  receiveEnd(): void {
    if (this.hasPeerEnded) return;
    this.hasPeerEnded = true;
    this.listener.onPeerEnd();
    this.#catchUp();
  }

  receiveClose(error: Error | undefined): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.listener.onClose(error);
    this.#catchUp();
  }

  #canDeliver(): boolean {
    return !this.isPaused && this.#backlog === null && !isDelivering;
  }

  #deliver(block: Block, start: number, end: number): number {
    isDelivering = true;
    try {
      const { listener } = this;
      const stop = listener.onData(block, start, end);
      // A finished handshake leaves the rest of its chunk to the connection.
      const isHandedOver = stop < end && this.listener !== listener && !this.isPaused;
      return isHandedOver ? this.listener.onData(block, stop, end) : stop;
    } finally {
      isDelivering = false;
    }
  }

  #postpone(block: Block, length: number): void {
    if (length === 0) return;
    this.isHeard = true;
    this.#backlog = appendRange(this.#backlog, block, 0, length);
    this.#limitBacklog();
    this.#catchUp();
  }

  /** `rest` goes before anything that arrived while the listener was at work. */
  #putBack(rest: Block): void {
    const later = this.#backlog;
    this.#backlog = later === null ? rest : appendRange(rest, later, later.start, later.end);
    this.isPaused = true;
    this.#limitBacklog();
  }

  #limitBacklog(): void {
    this.listener.onBacklog?.();
    const isFull = this.#backlog !== null && this.#backlog.length >= BACKLOG_BYTES;
    if (isFull === this.isReadingStopped || this.isClosed) return;
    this.isReadingStopped = isFull;
    if (isFull) this.stopReading();
    else this.startReading();
  }

  #catchUp(): void {
    if (this.isPaused || (this.#backlog === null && !this.hasPeerEnded && !this.isClosed)) return;
    if (isDelivering) {
      nextTick(() => this.#catchUp());
      return;
    }
    while (this.#backlog !== null && !this.isPaused) {
      const block = this.#backlog;
      this.#backlog = null;
      block.start = this.#deliver(block, block.start, block.end);
      if (block.length > 0) this.#putBack(block);
      else releaseBlock(block);
    }
    this.#limitBacklog();
    if ((this.hasPeerEnded || this.isClosed) && !this.isPaused && !this.#hasInputEnded) {
      this.#hasInputEnded = true;
      this.listener.onInputEnd();
    }
  }
}

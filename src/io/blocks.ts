// Reusable buffers. A fresh large buffer costs page faults and garbage collection, so those that never reach
// the application go back to a pool.

import { Buffer, constants } from 'node:buffer';
import { markAsUntransferable } from 'node:worker_threads';
import { Timer } from '../common/timer.js';
import { noteFreshBuffer } from './node-internals/allocator.js';

const SMALLEST_CLASS = 9;
const LARGEST_CLASS = 24;
/** Lets a payload whose length is a power of two share a block with its frame header. */
const SLACK_BYTES = 32;
const MAX_POOLED_BYTES = 32 * 1024 * 1024;
const POOL_LIFETIME_MS = 5000;
/** Up to here a loop copies faster than `TypedArray#set`, which needs a view made first. */
const LOOP_COPY_MAX_BYTES = 144;

/** The objects around a buffer's bytes. */
const BLOCK_OVERHEAD = 448;

const NOT_POOLED = -1;

/** A buffer, and the range of it that is in use. */
export class Block {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly sizeClass: number;
  /** Those of `bytes`, whose getters are slow. */
  readonly #buffer: ArrayBufferLike;
  readonly #offset: number;
  start = 0;
  end = 0;
  /** For the memory budget: how many queues hold it. */
  holders = 0;
  /** In a segment of broadcasts: whom they are for. */
  audience = 0;
  /** In the pool. */
  next: Block | null = null;
  #cached: Uint8Array | null = null;
  #cachedStart = 0;
  #cachedEnd = 0;

  constructor(bytes: Buffer, sizeClass = NOT_POOLED) {
    this.bytes = bytes;
    this.#buffer = bytes.buffer;
    this.#offset = bytes.byteOffset;
    this.view = new DataView(this.#buffer, this.#offset, bytes.length);
    this.sizeClass = sizeClass;
  }

  get length(): number {
    return this.end - this.start;
  }

  get freeBytes(): number {
    return this.bytes.length - this.end;
  }

  get isPooled(): boolean {
    return this.sizeClass !== NOT_POOLED;
  }

  /** A view, not a copy. */
  slice(start: number, end: number): Buffer {
    return Buffer.from(this.#buffer, this.#offset + start, end - start);
  }

  /** A view that is cheaper to make than a Buffer. */
  range(start: number, end: number): Uint8Array {
    return new Uint8Array(this.#buffer, this.#offset + start, end - start);
  }

  /** For writes. All recipients of a broadcast ask for the same range, and replies tend to be alike. */
  cachedRange(start: number, end: number): Uint8Array {
    if (this.#cached === null || start !== this.#cachedStart || end !== this.#cachedEnd) {
      this.#cached = this.range(start, end);
      this.#cachedStart = start;
      this.#cachedEnd = end;
    }
    return this.#cached;
  }
}

export function footprintOf(block: Block | null): number {
  return block === null ? 0 : block.bytes.length + BLOCK_OVERHEAD;
}

const freeLists: (Block | null)[] = new Array(LARGEST_CLASS + 1).fill(null);
let pooledBytes = 0;
let isEmptyingScheduled = false;

export function takeBlock(minBytes: number): Block {
  if (minBytes > 2 ** LARGEST_CLASS + SLACK_BYTES) return exactBlock(minBytes);
  const sizeClass = 32 - Math.clz32(Math.max(minBytes - SLACK_BYTES, 1 << SMALLEST_CLASS) - 1);
  const block = freeLists[sizeClass];
  if (block === null) return newPooledBlock(sizeClass);
  freeLists[sizeClass] = block.next;
  block.next = null;
  pooledBytes -= block.bytes.length;
  return block;
}

function newPooledBlock(sizeClass: number): Block {
  const bytes = Buffer.allocUnsafeSlow((1 << sizeClass) + SLACK_BYTES);
  // A borrowed message may lie in it, and transferring that would put an empty block into the pool.
  markAsUntransferable(bytes.buffer);
  return new Block(bytes, sizeClass);
}

/** Never pooled, so it may be handed to the application. */
export function exactBlock(byteCount: number): Block {
  noteFreshBuffer(byteCount);
  return new Block(Buffer.allocUnsafeSlow(byteCount));
}

/** Nothing may refer to the block's bytes after this. */
export function releaseBlock(block: Block): void {
  if (!block.isPooled || pooledBytes + block.bytes.length > MAX_POOLED_BYTES) return;
  block.start = 0;
  block.end = 0;
  block.next = freeLists[block.sizeClass];
  freeLists[block.sizeClass] = block;
  pooledBytes += block.bytes.length;
  if (!isEmptyingScheduled) {
    isEmptyingScheduled = true;
    new Timer(emptyPool, POOL_LIFETIME_MS).unref();
  }
}

/** So that a burst does not hold memory for good. */
function emptyPool(): void {
  freeLists.fill(null);
  pooledBytes = 0;
  isEmptyingScheduled = false;
}

export function copyRange(source: Block, start: number, end: number, target: Block, at: number): void {
  if (end - start > LOOP_COPY_MAX_BYTES) {
    target.bytes.set(source.range(start, end), at);
    return;
  }
  const from = source.view;
  const to = target.view;
  const shift = at - start;
  let index = start;
  for (; index + 16 <= end; index += 16) {
    const first = from.getFloat64(index, true);
    const second = from.getFloat64(index + 8, true);
    // Any other double keeps its bits.
    if (Number.isNaN(first) || Number.isNaN(second)) break;
    to.setFloat64(index + shift, first, true);
    to.setFloat64(index + shift + 8, second, true);
  }
  for (; index + 4 <= end; index += 4) to.setInt32(index + shift, from.getInt32(index, true), true);
  for (; index < end; index++) to.setUint8(index + shift, from.getUint8(index));
}

/** Moves what `block` holds into `larger`, and releases it. */
export function moveInto(larger: Block, block: Block | null): Block {
  if (block !== null) {
    copyRange(block, block.start, block.end, larger, 0);
    larger.end = block.length;
    releaseBlock(block);
  }
  return larger;
}

/** Returns `target`, or the larger block that replaces it. Doubling keeps the total copying linear. */
export function appendRange(target: Block | null, source: Block, start: number, end: number): Block {
  let block = target;
  if (block === null || block.freeBytes < end - start) {
    const held = block?.length ?? 0;
    block = moveInto(takeBlock(Math.min(held + Math.max(held, end - start), constants.MAX_LENGTH)), block);
  }
  copyRange(source, start, end, block, block.end);
  block.end += end - start;
  return block;
}

import {
  type Block,
  copyRange,
  exactBlock,
  footprintOf,
  moveInto,
  releaseBlock,
  takeBlock,
} from '../../io/blocks.js';
import type { MemoryBudget } from '../../io/memory-budget.js';
import type { OutgoingMessage } from './outgoing-message.js';

/** Frames gather in one block up to this size, and in a chain of blocks beyond it. */
const BLOCK_BYTES = 64 * 1024;
/** Keeps a short broadcast after a long one from taking a large block for every connection. */
const MAX_EXPECTED_BYTES = 8 * 1024;
/** Shorter frames are shared side by side in a segment, so that one slice covers many. */
const SEGMENT_FRAME_BYTES = BLOCK_BYTES / 8;
const SLICE_OVERHEAD = 64;
/** From here on a frame's own block costs less than twice its bytes. */
const REFERENCE_BYTES = 512;

/** Whole frames, in a range of a block. */
class Slice {
  block: Block;
  start: number;
  end: number;
  /** Of a buffer's slices of one block, only the last holds it. */
  holdsBlock = true;
  next: Slice | null = null;

  constructor(block: Block, start: number, end: number) {
    this.block = block;
    this.start = start;
    this.end = end;
  }
}

/** One connection's unwritten frames: a chain of slices, of its own blocks and of those that it shares. */
export class FrameBuffer {
  /** Queued, or taken and not yet released. */
  bytes = 0;
  /** All that this buffer keeps alive. */
  heldBytes = 0;
  /** Whether a part of the first slice has been taken. Nothing can go into the middle of a frame. */
  isMidFrame = false;
  readonly #memory: MemoryBudget;
  #head: Slice | null = null;
  #tail: Slice | null = null;
  /** The last slice of the block that `reserve` fills. */
  #own: Slice | null = null;
  /** The last slice of each segment. */
  #segments: Map<Block, Slice> | null = null;
  /** The newest segment of each audience. */
  #openSegments: Map<number, Block> | null = null;
  /** By how much the segments keep more alive than twice our frames in them. */
  #segmentExcess = 0;
  #taken: Slice | null = null;
  #takenBytes = 0;
  #expectedBytes = 0;

  constructor(memory: MemoryBudget) {
    this.#memory = memory;
  }

  /** Returns a block with space for `byteCount` bytes at its `end`. The caller must fill them, and move `end`. */
  reserve(byteCount: number): Block {
    let slice = this.#own;
    if (
      slice === null ||
      slice !== this.#tail ||
      slice.block.freeBytes < byteCount ||
      this.#isStarted(slice)
    ) {
      slice = this.#grow(byteCount);
      this.#own = slice;
    }
    slice.end += byteCount;
    this.bytes += byteCount;
    return slice.block;
  }

  addCopy(frame: Block): void {
    const block = this.reserve(frame.end);
    copyRange(frame, 0, frame.end, block, block.end);
    block.end += frame.end;
  }

  addReference(frame: Block): void {
    this.#link(this.#slice(frame, 0, frame.end));
    this.bytes += frame.end;
  }

  /** Adds a broadcast at next to no cost in memory. Its first such recipient chooses the segment for all. */
  addShared(message: OutgoingMessage): void {
    const { frame } = message;
    if (frame.end > SEGMENT_FRAME_BYTES) {
      this.addReference(frame);
      return;
    }
    const segment = message.segment ?? this.#appendToSegment(message);
    const start = message.segmentStart;
    const tail = this.#tail;
    if (tail?.block === segment && tail.end === start && !this.#isStarted(tail)) {
      tail.end += frame.end;
    } else if (this.#segmentExcess > 2 * BLOCK_BYTES) {
      // Its segments are mostly filled with frames for others.
      if (frame.end < REFERENCE_BYTES) this.addCopy(frame);
      else this.addReference(frame);
      return;
    } else {
      this.#segments ??= new Map();
      const previous = this.#segments.get(segment);
      this.#segments.set(segment, this.#link(this.#slice(segment, start, start + frame.end, previous)));
      this.#openSegments ??= new Map();
      this.#openSegments.set(message.audience, segment);
      this.#segmentExcess += SLICE_OVERHEAD + (previous === undefined ? footprintOf(segment) : 0);
    }
    this.#segmentExcess -= 2 * frame.end;
    this.bytes += frame.end;
  }

  /** Not while `isMidFrame`. */
  addFirst(frames: Block): void {
    const slice = this.#slice(frames, 0, frames.end);
    slice.next = this.#head;
    this.#head = slice;
    this.#tail ??= slice;
    this.bytes += frames.end;
  }

  /**
   * Takes whole slices, or a part of a long one, so a write ends at a frame's end whenever it can. They stay
   * untouched until `releaseTaken`.
   */
  take(maxBytes: number, isOneSlice: boolean): Uint8Array | Uint8Array[] | null {
    const first = this.#head;
    if (first === null) return null;
    let byteCount = first.end - first.start;
    this.isMidFrame = byteCount > maxBytes;
    if (this.isMidFrame) {
      this.#takenBytes = maxBytes;
      first.start += maxBytes;
      return first.block.range(first.start - maxBytes, first.start);
    }
    let last = first;
    let data: Uint8Array | Uint8Array[] = first.block.range(first.start, first.end);
    for (let next = last.next; next !== null && !isOneSlice; next = next.next) {
      if (byteCount + next.end - next.start > maxBytes) break;
      if (!Array.isArray(data)) data = [data];
      data.push(next.block.range(next.start, next.end));
      byteCount += next.end - next.start;
      last = next;
    }
    this.#head = last.next;
    if (last.next === null) this.#tail = null;
    last.next = null;
    this.#taken = first;
    this.#takenBytes = byteCount;
    this.#expectedBytes = Math.min(byteCount, MAX_EXPECTED_BYTES);
    return data;
  }

  /** Returns the count of bytes that were taken. */
  releaseTaken(): number {
    const byteCount = this.#takenBytes;
    this.#release(this.#taken, true);
    this.#taken = null;
    this.#takenBytes = 0;
    this.bytes -= byteCount;
    return byteCount;
  }

  /** Drops every slice of which nothing has been taken. */
  dropUnstarted(): void {
    const started = this.isMidFrame ? this.#head : null;
    this.#release(started === null ? this.#head : started.next, false);
    this.#head = this.#tail = started;
    this.#own = null;
    this.bytes = this.#takenBytes;
    if (started === null) return;
    started.next = null;
    this.bytes += started.end - started.start;
    if (!started.holdsBlock) this.#hold(started);
  }

  clear(): void {
    this.#release(this.#taken, false);
    this.#taken = null;
    this.#takenBytes = 0;
    this.isMidFrame = false;
    this.dropUnstarted();
  }

  #isStarted(slice: Slice): boolean {
    return this.isMidFrame && slice === this.#head;
  }

  /** Returns the last slice, in a block of our own with space for `byteCount` bytes. */
  #grow(byteCount: number): Slice {
    const own = this.#own;
    // A tick's sends tend to be as long as those of the one before, so this saves growing step by step.
    if (own === null)
      return this.#link(this.#slice(takeBlock(Math.max(byteCount, this.#expectedBytes)), 0, 0));
    const { block } = own;
    if (block.freeBytes >= byteCount) return this.#link(this.#slice(block, block.end, block.end, own));
    const needed = block.end + byteCount;
    const larger = takeBlock(Math.max(byteCount, Math.min(2 * needed, BLOCK_BYTES)));
    const isAlone = own === this.#head && own === this.#tail && own.start === 0;
    if (!isAlone || needed > BLOCK_BYTES) return this.#link(this.#slice(larger, 0, 0));
    this.#letGo(own);
    own.block = moveInto(larger, block);
    this.#hold(own);
    return own;
  }

  #appendToSegment(message: OutgoingMessage): Block {
    const { frame } = message;
    let segment = this.#openSegments?.get(message.audience);
    if (segment === undefined || segment.freeBytes < frame.end) {
      segment = exactBlock(Math.min(2 * (frame.end + (segment?.end ?? frame.end)), BLOCK_BYTES));
      segment.audience = message.audience;
    }
    copyRange(frame, 0, frame.end, segment, segment.end);
    message.segment = segment;
    message.segmentStart = segment.end;
    segment.end += frame.end;
    return segment;
  }

  /** `previous` is the slice that has held the block so far. */
  #slice(block: Block, start: number, end: number, previous?: Slice): Slice {
    const slice = new Slice(block, start, end);
    if (previous === undefined) this.#hold(slice);
    else previous.holdsBlock = false;
    this.heldBytes += SLICE_OVERHEAD;
    this.#memory.bytes += SLICE_OVERHEAD;
    return slice;
  }

  #link(slice: Slice): Slice {
    if (this.#tail === null) this.#head = slice;
    else this.#tail.next = slice;
    this.#tail = slice;
    return slice;
  }

  #hold(slice: Slice): void {
    slice.holdsBlock = true;
    this.heldBytes += footprintOf(slice.block);
    this.#memory.hold(slice.block);
  }

  #letGo({ block }: Slice): void {
    this.heldBytes -= footprintOf(block);
    this.#memory.release(block);
  }

  /** Unless `isWritten`, the blocks are left to the garbage collector, as a write may still refer to them. */
  #release(first: Slice | null, isWritten: boolean): void {
    for (let slice = first; slice !== null; slice = slice.next) {
      this.heldBytes -= SLICE_OVERHEAD;
      this.#memory.bytes -= SLICE_OVERHEAD;
      if (this.#segments?.has(slice.block)) this.#leaveSegment(this.#segments, slice);
      if (!slice.holdsBlock) continue;
      this.#letGo(slice);
      if (slice === this.#own) this.#own = null;
      if (isWritten) releaseBlock(slice.block);
    }
  }

  #leaveSegment(segments: Map<Block, Slice>, { block, start, end, holdsBlock }: Slice): void {
    this.#segmentExcess += 2 * (end - start) - SLICE_OVERHEAD;
    if (!holdsBlock) return;
    this.#segmentExcess -= footprintOf(block);
    segments.delete(block);
    if (segments.size === 0) this.#segments = this.#openSegments = null;
    if (this.#openSegments?.get(block.audience) === block) this.#openSegments.delete(block.audience);
  }
}

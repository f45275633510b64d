import { type Block, copyRange, footprintOf, moveInto, releaseBlock, takeBlock } from '../../io/blocks.js';
import type { MemoryBudget } from '../../io/memory-budget.js';
import { COPIED_BYTES, type OutgoingMessage } from './outgoing-message.js';
import {
  appendToSegment,
  BacklogSegments,
  BLOCK_BYTES,
  MAX_SEGMENT_FRAME_BYTES,
  SLICE_OVERHEAD,
  Slice,
} from './segments.js';

/** Keeps a short broadcast after a long one from taking a large block for every connection. */
const MAX_EXPECTED_BYTES = 8 * 1024;

/** One connection's unwritten frames: a chain of slices, of its own blocks and of those that it shares. */
export class FrameBuffer {
  /** Queued, or taken and not yet released. */
  protected bytes = 0;
  /** All that this buffer keeps alive. */
  heldBytes = 0;
  /** Whether a part of the first slice has been taken. Nothing can go into the middle of a frame. */
  protected isMidFrame = false;
  readonly #memory: MemoryBudget;
  #head: Slice | null = null;
  #tail: Slice | null = null;
  /** The last slice of the block that `reserve` fills. */
  #own: Slice | null = null;
  #backlog: BacklogSegments | null = null;
  #taken: Slice | null = null;
  #takenBytes = 0;
  #expectedBytes = 0;

  constructor(memory: MemoryBudget) {
    this.#memory = memory;
  }

  /** Returns a block with space for `byteCount` bytes at its `end`. The caller must fill them, and move `end`. */
  protected reserve(byteCount: number): Block {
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

  protected addCopy(frame: Block): void {
    const block = this.reserve(frame.end);
    copyRange(frame, 0, frame.end, block, block.end);
    block.end += frame.end;
  }

  protected addReference(frame: Block): void {
    this.#link(this.#slice(frame, 0, frame.end));
    this.bytes += frame.end;
  }

  /** Adds a broadcast without a copy where it can. Its first such recipient chooses the segment for all. */
  protected addShared(message: OutgoingMessage, isBacklogged: boolean): void {
    const { frame } = message;
    if (frame.end > MAX_SEGMENT_FRAME_BYTES) {
      this.addReference(frame);
      return;
    }
    const tail = this.#tail;
    // Behind other frames, a copy makes the cheaper write, and leaves no segment nearly empty.
    if (!isBacklogged && tail !== null && tail.block.audience !== message.audience) {
      this.addCopy(frame);
      return;
    }
    const segment =
      message.segment ?? appendToSegment(message, this.#backlog?.open.get(message.audience) ?? tail?.block);
    const start = message.segmentStart;
    if (tail?.block === segment && tail.end === start && !this.#isStarted(tail)) {
      tail.end += frame.end;
      this.bytes += frame.end;
      if (tail.isInBacklog) this.#backlog?.onExtended(frame.end);
    } else if (isBacklogged ? !this.#backlog?.isSparse : this.heldBytes < 3 * BLOCK_BYTES) {
      const backlog = isBacklogged ? (this.#backlog ?? new BacklogSegments()) : null;
      const slice = this.#link(this.#slice(segment, start, start + frame.end, backlog?.slices.get(segment)));
      backlog?.add(slice);
      this.#backlog ??= backlog;
      this.bytes += frame.end;
    } else if (isBacklogged && frame.end >= COPIED_BYTES) {
      this.addReference(frame);
    } else {
      this.addCopy(frame);
    }
  }

  /** Not while `isMidFrame`. */
  protected addFirst(frames: Block): void {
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
  protected take(maxBytes: number, isOneSlice: boolean): Uint8Array | Uint8Array[] | null {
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
    let data: Uint8Array | Uint8Array[] = first.block.cachedRange(first.start, first.end);
    for (let next = last.next; next !== null && !isOneSlice; next = next.next) {
      if (byteCount + next.end - next.start > maxBytes) break;
      if (!Array.isArray(data)) data = [data];
      data.push(next.block.cachedRange(next.start, next.end));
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

  /** Returns the count of bytes that were taken. With `inUse`, their blocks go there instead of to the pool. */
  protected releaseTaken(inUse?: Block[]): number {
    const byteCount = this.#takenBytes;
    for (let slice = this.#taken; inUse !== undefined && slice !== null; slice = slice.next) {
      if (slice.holdsBlock) inUse.push(slice.block);
    }
    this.#release(this.#taken, inUse === undefined);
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

  protected clear(): void {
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
    // A turn's sends tend to be as long as those of the one before, so this saves growing step by step.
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
      if (slice.isInBacklog) this.#backlog?.remove(slice);
      if (this.#backlog?.slices.size === 0) this.#backlog = null;
      if (!slice.holdsBlock) continue;
      this.#letGo(slice);
      if (slice === this.#own) this.#own = null;
      if (isWritten) releaseBlock(slice.block);
    }
  }
}

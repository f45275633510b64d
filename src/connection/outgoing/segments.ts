// Short broadcasts lie side by side in segments, which their recipients share. One slice then covers many frames.
import { type Block, copyRange, exactBlock, footprintOf } from '../../io/blocks.js';
import type { OutgoingMessage } from './outgoing-message.js';

/** Frames gather in one block up to this size, and in a chain of blocks beyond it. */
export const BLOCK_BYTES: number = 64 * 1024;
export const MAX_SEGMENT_FRAME_BYTES: number = BLOCK_BYTES / 8;
export const SLICE_OVERHEAD = 64;
/** The more recipients, the more of them may speak in one turn. */
const SEGMENT_BYTES_PER_RECIPIENT = 256;

/** Whole frames, in a range of a block. */
export class Slice {
  block: Block;
  start: number;
  end: number;
  /** Of a buffer's slices of one block, only the last holds it. */
  holdsBlock = true;
  isInBacklog = false;
  next: Slice | null = null;

  constructor(block: Block, start: number, end: number) {
    this.block = block;
    this.start = start;
    this.end = end;
  }
}

/** Copies a broadcast behind the earlier ones in `open`, or into a new segment, and notes the place in it. */
export function appendToSegment(message: OutgoingMessage, open: Block | undefined): Block {
  const { frame, audience } = message;
  let segment = open?.audience === audience ? open : undefined;
  if (segment === undefined || segment.freeBytes < frame.end) {
    const expected = Math.max(Math.abs(audience) * SEGMENT_BYTES_PER_RECIPIENT, 2 * (segment?.end ?? 0));
    segment = exactBlock(Math.min(expected + 2 * frame.end, BLOCK_BYTES));
    segment.audience = audience;
  }
  copyRange(frame, 0, frame.end, segment, segment.end);
  message.segment = segment;
  message.segmentStart = segment.end;
  segment.end += frame.end;
  return segment;
}

/** The segments that a recipient has joined since it fell behind. */
export class BacklogSegments {
  /** The last slice of each. */
  readonly slices: Map<Block, Slice> = new Map();
  /** The newest of each audience. */
  readonly open: Map<number, Block> = new Map();
  /** By how much they keep more alive than twice the recipient's frames in them. */
  #excess = 0;

  /** Whether they are mostly filled with frames for others. */
  get isSparse(): boolean {
    return this.#excess > 2 * BLOCK_BYTES;
  }

  add(slice: Slice): void {
    const { block } = slice;
    slice.isInBacklog = true;
    this.#excess += SLICE_OVERHEAD + (this.slices.has(block) ? 0 : footprintOf(block));
    this.onExtended(slice.end - slice.start);
    this.slices.set(block, slice);
    this.open.set(block.audience, block);
  }

  onExtended(byteCount: number): void {
    this.#excess -= 2 * byteCount;
  }

  remove({ block, start, end, holdsBlock }: Slice): void {
    this.#excess += 2 * (end - start) - SLICE_OVERHEAD;
    if (!holdsBlock) return;
    this.#excess -= footprintOf(block);
    this.slices.delete(block);
    if (this.open.get(block.audience) === block) this.open.delete(block.audience);
  }
}

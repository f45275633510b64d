import { nextTurn } from '../common/event-loop.js';
import { appendRange, Block, footprintOf, releaseBlock } from '../io/blocks.js';
import { type DeflatePreferences, MAX_WINDOW_BITS } from '../protocol/deflate-negotiation.js';
import { History } from './history.js';
import { InflationJob, type RestartBudget } from './inflation-job.js';
import { corrupt, MARK, TRAILER, TRAILER_BYTES, takeTrailerOff } from './inflation-trailer.js';
import { type Inflation, inflateNow, Slot, SYNC_INPUT_BYTES, SYNC_OUTPUT_BYTES } from './zlib.js';

const NO_OUTPUT = new Block(Buffer.alloc(0));
/**
 * An unfinished message stays compressed up to here. Inflating it sooner would let a peer pin the default limit
 * of 16 MiB with 16 KiB, by never sending the end.
 */
const HELD_INPUT_BYTES = 512 * 1024;
/** zlib's state, its window and a chunk of output. */
const JOB_BYTES = 256 * 1024;
/** For the whole connection, or each message of 2 KB could cost a thousand zlib states. */
const FREE_RESTARTS = 1024;
const FREE_RESTARTS_PER_MESSAGE = 8;

/** Inflates one connection's messages. zlib state exists only while a long message is under way. */
export class Inflater implements RestartBudget {
  restartsLeft: number = FREE_RESTARTS;
  readonly #history: History | null;
  #input: Block | null = null;
  #job: InflationJob | null = null;
  #inflatingBytes = 0;

  constructor({ contextTakeover, windowBits }: DeflatePreferences) {
    // A peer on zlib that agreed to 8 bits may use 9.
    this.#history = contextTakeover ? new History(Math.max(windowBits, 9)) : null;
  }

  get hasInput(): boolean {
    return this.#input !== null;
  }

  get heldBytes(): number {
    return footprintOf(this.#input) + this.#inflatingBytes + (this.#job === null ? 0 : JOB_BYTES);
  }

  /** Whether all of the message so far is collected, and short enough to wait for its end. */
  get isSmall(): boolean {
    return this.#job === null && (this.#input?.length ?? 0) <= HELD_INPUT_BYTES;
  }

  collect(block: Block, start: number, end: number): void {
    if (end > start) this.#input = appendRange(this.#input, block, start, end);
  }

  /** Inflates a whole message at once, or returns null if it needs `inflateLarge`. The output is on loan. */
  inflateSmall(maxBytes: number): Block | null {
    if (this.#job !== null) return null;
    if (this.#input === null) return NO_OUTPUT;
    if (this.#input.length > SYNC_INPUT_BYTES) return null;
    const input = appendRange(this.#input, TRAILER, 0, TRAILER_BYTES);
    const payloadEnd = input.end - TRAILER_BYTES;
    let result: Inflation | null;
    try {
      result = inflateNow(
        input.range(0, input.end),
        Math.min(maxBytes, SYNC_OUTPUT_BYTES) + MARK.length,
        this.#history?.last(),
      );
    } catch (error) {
      throw corrupt(error);
    }
    if (result === null || !takeTrailerOff(input, result)) {
      input.end = payloadEnd;
      this.#input = input;
      return null;
    }
    this.#input = null;
    releaseBlock(input);
    this.#history?.append(result.output.range(0, result.output.end));
    return result.output;
  }

  /** Inflates what is collected, in the thread pool and no faster than the output is taken. */
  async *inflateLarge(isLast: boolean): AsyncGenerator<Buffer> {
    const isWhole = isLast && this.#job === null;
    const input = isWhole ? appendRange(this.#input, TRAILER, 0, TRAILER_BYTES) : this.#input;
    const bytes = input?.slice(0, input.end) ?? NO_OUTPUT.bytes;
    this.#input = null;
    this.#inflatingBytes = footprintOf(input);
    if (this.#job === null) {
      this.restartsLeft = Math.min(this.restartsLeft + FREE_RESTARTS_PER_MESSAGE, FREE_RESTARTS);
      this.#job = new InflationJob(this.#history ?? new History(MAX_WINDOW_BITS), this);
    }
    const job = this.#job;

    // Kept from chunk to chunk, so that messages finish in turn and do not all swell at once.
    const slot = new Slot();
    try {
      await slot.take();
      for await (const output of isWhole ? job.runWhole(bytes) : job.run(bytes, isLast)) {
        // A reader that is not back within this turn must not hold up other connections.
        let isBack = false;
        nextTurn(() => isBack || slot.release());
        yield output;
        isBack = true;
        await slot.take();
      }
    } finally {
      this.#inflatingBytes = 0;
      slot.release();
    }
    if (input !== null) releaseBlock(input);
    if (isLast) this.close();
  }

  close(): void {
    this.#job?.close();
    this.#job = null;
    this.#input = null;
  }
}

import { createInflateRaw, type InflateRaw } from 'node:zlib';
import { ProtocolError } from '../common/errors.js';
import { ignore } from '../common/promises.js';
import { Block } from '../io/blocks.js';
import { CloseCode } from '../protocol/close.js';
import type { History } from './history.js';
import {
  corrupt,
  cutBlock,
  isEmptyBlock,
  MARK,
  MAX_TRAILER_OUTPUT,
  stoppedBehindMark,
  TRAILER,
  TRAILER_BYTES,
  takeMarkOff,
} from './inflation-trailer.js';

const OUTPUT_CHUNK_BYTES = 128 * 1024;
const INPUT_BYTES_PER_RESTART = 256;

/** Two bytes make a final block, and each costs a new zlib state. Past the free ones, they must carry data. */
export interface RestartBudget {
  restartsLeft: number;
}

/** Drives zlib through one long message. zlib runs only while the next chunk of output is awaited. */
export class InflationJob {
  readonly #history: History;
  #zlib: InflateRaw | null = null;
  readonly #budget: RestartBudget;
  #isClosed = false;
  #onProgress: () => void = ignore;

  constructor(history: History, budget: RestartBudget) {
    this.#history = history;
    this.#budget = budget;
  }

  async *run(input: Buffer, isLast: boolean): AsyncGenerator<Buffer> {
    for (let rest = input; rest.length > 0; this.#restart()) {
      const unread = yield* this.#inflate(rest, this.#history);
      this.#budget.restartsLeft += (rest.length - unread) / INPUT_BYTES_PER_RESTART;
      if (unread === 0) break;
      rest = rest.subarray(-unread);
      if (isLast && isEmptyBlock(rest)) return;
    }
    if (isLast) await this.#checkEnd();
  }

  /** For a message with its trailer. That saves `#checkEnd` its trip to the thread pool, unless there is doubt. */
  async *runWhole(input: Buffer): AsyncGenerator<Buffer> {
    const window = this.#history.last();
    const dictionary = window && Buffer.from(window);
    const payload = input.subarray(0, -TRAILER_BYTES);
    const held: Buffer[] = [];
    const steps = this.#inflate(input, null);
    let step = await steps.next();
    for (; !step.done; step = await steps.next()) {
      // Only the last chunk can be shorter than that.
      if (step.value.length >= MAX_TRAILER_OUTPUT) yield* this.#deliver(held.splice(0));
      held.push(step.value);
    }

    const unread = step.value;
    if (unread >= TRAILER_BYTES) {
      yield* this.#deliver(held);
      const rest = payload.subarray(input.length - unread);
      if (rest.length === 0 || isEmptyBlock(rest)) return;
      this.#budget.restartsLeft += (payload.length - rest.length) / INPUT_BYTES_PER_RESTART;
      this.#restart();
      return yield* this.run(rest, true);
    }
    let last = held.pop() ?? Buffer.alloc(0);
    if (last.length < TRAILER_BYTES) last = Buffer.concat([...held.splice(0), last]);
    const tail = new Block(last);
    tail.end = last.length;
    if (!takeMarkOff(tail, unread)) {
      this.#zlib?.destroy();
      this.#zlib = this.#open(dictionary);
      for await (const _ of this.#inflate(payload, null));
      await this.#checkEnd();
    }
    yield* this.#deliver([...held, last.subarray(0, tail.end)]);
  }

  close(): void {
    this.#isClosed = true;
    this.#zlib?.destroy();
    this.#onProgress();
  }

  *#deliver(outputs: Buffer[]): Generator<Buffer> {
    for (const output of outputs) {
      if (output.length === 0) continue;
      this.#history.append(output);
      yield output;
      this.#checkState();
    }
  }

  /** The trailer goes in by itself, so that nothing that comes of it is taken for the message. */
  async #checkEnd(): Promise<void> {
    const steps = this.#inflate(TRAILER.bytes, null);
    const outputs: Buffer[] = [];
    let step = await steps.next();
    for (; !step.done; step = await steps.next()) outputs.push(step.value);
    const unread = step.value;
    const output = Buffer.concat(outputs);
    const isWhole =
      unread === TRAILER_BYTES ? output.length === 0 : stoppedBehindMark(unread) && output.equals(MARK);
    if (!isWhole) throw cutBlock();
  }

  /** Returns the count of bytes left unread, which is not 0 only after a final block. */
  async *#inflate(input: Buffer, history: History | null): AsyncGenerator<Buffer, number> {
    this.#checkState();
    this.#zlib ??= this.#open(this.#history.last());
    const zlib = this.#zlib;
    const readBefore = zlib.bytesWritten;
    let isWritten = false;
    zlib.write(input, () => {
      isWritten = true;
      this.#onProgress();
    });

    while (!isWritten || zlib.readableLength > 0) {
      const output: Buffer | null = zlib.read();
      // Reading sets zlib going again, and the slot must not be given up while it runs.
      if (!isWritten) {
        await new Promise<void>((resolve) => {
          this.#onProgress = resolve;
        });
      }
      this.#checkState();
      if (output === null) continue;
      history?.append(output);
      yield output;
      this.#checkState();
    }
    return input.length - (zlib.bytesWritten - readBefore);
  }

  #checkState(): void {
    if (this.#isClosed) throw corrupt(new Error('the connection closed before its end'));
    if (this.#zlib?.errored) throw corrupt(this.#zlib.errored);
  }

  /** zlib stops at a final block, but the window lives on. */
  #restart(): void {
    this.#zlib?.destroy();
    this.#zlib = null;
    if (--this.#budget.restartsLeft >= 0) return;
    const message = 'A compressed message has too many final blocks for its length';
    throw new ProtocolError('ERR_INVALID_DEFLATE', CloseCode.policyViolation, message);
  }

  #open(dictionary: Buffer | undefined): InflateRaw {
    const zlib = createInflateRaw({ dictionary, chunkSize: OUTPUT_CHUNK_BYTES });
    const onProgress = (): void => {
      if (zlib === this.#zlib) this.#onProgress();
    };
    return zlib.on('readable', onProgress).on('error', onProgress);
  }
}

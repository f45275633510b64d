// Calls into zlib: at once for short inputs, and through a bounded share of the thread pool for long ones.
import { promisify } from 'node:util';
import {
  constants,
  createDeflateRaw,
  createInflateRaw,
  deflateRaw,
  deflateRawSync,
  inflateRawSync,
  type ZlibOptions,
} from 'node:zlib';
import { Queue } from '../common/queue.js';
import { Block, exactBlock } from '../io/blocks.js';
import { ReusedZlib } from '../io/node-internals/zlib-handle.js';

/** What zlib gets through in well under a millisecond. */
export const SYNC_INPUT_BYTES = 32 * 1024;
export const SYNC_OUTPUT_BYTES = 256 * 1024;
/** Space for output that is not part of the message. */
const SPARE_OUTPUT_BYTES = 64;
/** Leaves one of libuv's four threads to files and DNS, and bounds the zlib states in memory. */
const MAX_JOBS = 3;

export interface DeflateParameters {
  readonly level: number;
  readonly windowBits: number;
}

export interface Inflation {
  readonly output: Block;
  readonly unread: number;
}

const deflateRawAsync = promisify(deflateRaw);
const waitingJobs = new Queue<() => void>();
let runningJobs = 0;

// For messages that refer to no earlier one. All connections share them, and they are made at first use.
const deflaters = new Map<number, ReusedZlib | null>();
let inflater: ReusedZlib | null | undefined;
let deflated: Block | undefined;
let inflated: Block | undefined;

/** The right to run zlib in the thread pool. Jobs get it in the order in which they ask. */
export class Slot {
  #isHeld = false;

  async take(): Promise<void> {
    if (this.#isHeld) return;
    if (runningJobs < MAX_JOBS) runningJobs++;
    else await new Promise<void>((resolve) => waitingJobs.push(resolve));
    this.#isHeld = true;
  }

  release(): void {
    if (!this.#isHeld) return;
    this.#isHeld = false;
    const next = waitingJobs.shift();
    if (next === undefined) runningJobs--;
    else next();
  }
}

function deflateOptions(
  { level, windowBits }: DeflateParameters,
  dictionary: Buffer | undefined,
): ZlibOptions {
  return { level, windowBits, dictionary, finishFlush: constants.Z_SYNC_FLUSH };
}

/** The same for all parameters that give the same output. */
export function keyOf({ level, windowBits }: DeflateParameters): number {
  return level * 16 + windowBits;
}

function reusedDeflater(parameters: DeflateParameters): ReusedZlib | null {
  const { level, windowBits } = parameters;
  const key = keyOf(parameters);
  let deflater = deflaters.get(key);
  if (deflater === undefined) {
    deflater = ReusedZlib.from(() => createDeflateRaw({ level, windowBits }));
    deflaters.set(key, deflater);
  }
  return deflater;
}

/** For at most `SYNC_INPUT_BYTES`. The output ends in 00 00 ff ff, and holds until the next call. */
export function deflateNow(input: Uint8Array, parameters: DeflateParameters, dictionary?: Buffer): Buffer {
  const deflater = dictionary === undefined ? reusedDeflater(parameters) : null;
  if (deflater === null) return deflateRawSync(input, deflateOptions(parameters, dictionary));
  // Deflate never grows its input by more than an eighth.
  deflated ??= exactBlock(2 * SYNC_INPUT_BYTES);
  return deflated.slice(0, deflater.run(input, deflated.bytes));
}

/** Neither buffer may change until this resolves. */
export async function deflateLater(
  input: Uint8Array,
  parameters: DeflateParameters,
  dictionary?: Buffer,
): Promise<Buffer> {
  const slot = new Slot();
  await slot.take();
  try {
    return await deflateRawAsync(input, { ...deflateOptions(parameters, dictionary), chunkSize: 64 * 1024 });
  } finally {
    slot.release();
  }
}

/**
 * Inflates until the input or the deflate stream ends. The output holds until the next call. Returns null if it
 * would pass `maxOutputLength`, which is at most `SYNC_OUTPUT_BYTES` and the spare ones. Throws at corrupt input.
 */
export function inflateNow(
  input: Uint8Array,
  maxOutputLength: number,
  dictionary?: Buffer,
): Inflation | null {
  if (dictionary !== undefined) return inflateAfresh(input, maxOutputLength, dictionary);
  if (inflater === undefined) inflater = ReusedZlib.from(createInflateRaw);
  if (inflater === null) return inflateAfresh(input, maxOutputLength, undefined);
  inflated ??= exactBlock(SYNC_OUTPUT_BYTES + SPARE_OUTPUT_BYTES + 1);
  inflated.end = inflater.run(input, inflated.bytes, maxOutputLength + 1);
  return inflated.end > maxOutputLength ? null : { output: inflated, unread: inflater.unread };
}

function inflateAfresh(
  input: Uint8Array,
  maxOutputLength: number,
  dictionary: Buffer | undefined,
): Inflation | null {
  try {
    const options = { dictionary, maxOutputLength, finishFlush: constants.Z_SYNC_FLUSH, info: true };
    const result = inflateRawSync(input, options) as unknown as {
      buffer: Buffer;
      engine: { bytesWritten: number };
    };
    const output = new Block(result.buffer);
    output.end = result.buffer.length;
    return { output, unread: input.length - result.engine.bytesWritten };
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE') return null;
    throw error;
  }
}

import { isThenable } from '../common/promises.js';
import type { DeflatePreferences } from '../protocol/deflate-negotiation.js';
import { History } from './history.js';
import { type DeflateParameters, deflateLater, deflateNow, SYNC_INPUT_BYTES } from './zlib.js';

/** The header of an empty stored block (RFC 7692, 7.2.3.6). */
export const EMPTY_DEFLATED: Uint8Array = Uint8Array.of(0);
/** Every flush ends in 00 00 ff ff, which the end of a message leaves out (7.2.1). */
const FLUSH_MARKER_BYTES = 4;
/** zlib indexes its whole dictionary first, so a short message gets only the nearer part of the window. */
const MIN_DICTIONARY_BYTES = 4 * 1024;
const DICTIONARY_BYTES_PER_BYTE = 8;

/** Compresses the next fragment of a streamed message. */
export type FragmentCompressor = (bytes: Uint8Array) => Buffer | Promise<Buffer>;

/** Compresses one connection's messages. They must come in the order in which they go on the wire. */
export class Deflater implements DeflateParameters {
  readonly level: number;
  readonly windowBits: number;
  readonly #threshold: number;
  readonly #history: History | null;

  constructor({ level, threshold }: { level: number; threshold: number }, agreed: DeflatePreferences) {
    this.level = level;
    this.windowBits = agreed.windowBits;
    this.#threshold = threshold;
    this.#history = agreed.contextTakeover ? new History(agreed.windowBits) : null;
  }

  get hasHistory(): boolean {
    return this.#history !== null;
  }

  /** zlib cannot deflate with a window of 8 bits, and a message may always go uncompressed. */
  wants(length: number, compress: boolean | undefined): boolean {
    return this.windowBits > 8 && (compress ?? length >= this.#threshold);
  }

  /** Up to `SYNC_INPUT_BYTES` it returns at once, and the output holds until the next call into zlib. */
  compress(bytes: Uint8Array): Uint8Array | Promise<Uint8Array> {
    return this.#deflateMessage(bytes, this.#history);
  }

  /** For a broadcast. It refers to no history, so every peer can read it. Each must also `remember` it. */
  compressAlone(bytes: Uint8Array): Uint8Array | Promise<Uint8Array> {
    return this.#deflateMessage(bytes, null);
  }

  remember(message: { readonly payload: Uint8Array }): void {
    this.#history?.append(message.payload);
  }

  fragmentCompressor(): FragmentCompressor {
    const history = this.#history ?? new History(this.windowBits);
    return (bytes) => {
      // The thread pool gets a copy, as the application may transfer its buffer meanwhile.
      const output = this.#deflate(bytes.length > SYNC_INPUT_BYTES ? Buffer.from(bytes) : bytes, history);
      return isThenable(output) ? output : Buffer.from(output);
    };
  }

  #deflateMessage(bytes: Uint8Array, history: History | null): Uint8Array | Promise<Uint8Array> {
    if (bytes.length === 0) return EMPTY_DEFLATED;
    const output = this.#deflate(bytes, history);
    return isThenable(output) ? output.then(withoutMarker) : withoutMarker(output);
  }

  #deflate(bytes: Uint8Array, history: History | null): Buffer | Promise<Buffer> {
    const dictionary = history?.last(
      Math.max(MIN_DICTIONARY_BYTES, bytes.length * DICTIONARY_BYTES_PER_BYTE),
    );
    const output =
      bytes.length <= SYNC_INPUT_BYTES
        ? deflateNow(bytes, this, dictionary)
        : deflateLater(bytes, this, dictionary && Buffer.from(dictionary));
    history?.append(bytes);
    return output;
  }
}

export function withoutMarker(output: Buffer): Buffer {
  return output.subarray(0, output.length - FLUSH_MARKER_BYTES);
}

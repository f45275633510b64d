import { markAsUntransferable } from 'node:worker_threads';
import { constants, createDeflateRaw, createInflateRaw, type DeflateRaw, type InflateRaw } from 'node:zlib';
import { hasMethods } from '../../common/options.js';
import { mayUseInternals } from './policy.js';

interface ZlibHandle {
  onerror(message: string): void;
  reset(): void;
  writeSync(
    flush: number,
    input: Uint8Array,
    inputStart: number,
    inputLength: number,
    output: Uint8Array,
    outputStart: number,
    outputLength: number,
  ): void;
}

interface ZlibStream {
  readonly _handle: ZlibHandle;
  /** After a write: the space left in the output, and the input left unread. */
  readonly _writeState: Uint32Array;
}

let isUsable: boolean | undefined;

/** One zlib state for many messages. The public synchronous calls make and free one each, at twice the cost. */
export class ReusedZlib {
  readonly #stream: ZlibStream;
  #fault: string | null = null;
  #output: Uint8Array | null = null;

  /** Returns null where the handle cannot be used. */
  static from(open: () => DeflateRaw | InflateRaw): ReusedZlib | null {
    isUsable ??= mayUseInternals() && ReusedZlib.#probe();
    return isUsable ? new ReusedZlib(open()) : null;
  }

  static #probe(): boolean {
    const streams = [createDeflateRaw(), createInflateRaw()];
    const [text, packed, unpacked] = [Buffer.from('probe'), Buffer.alloc(32), Buffer.alloc(32)];
    try {
      if (!streams.every(hasKnownShape)) return false;
      const [deflater, inflater] = streams.map((stream) => new ReusedZlib(stream));
      const length = inflater.run(packed.subarray(0, deflater.run(text, packed)), unpacked);
      return inflater.unread === 0 && text.equals(unpacked.subarray(0, length));
    } catch {
      return false;
    } finally {
      for (const stream of streams) stream.destroy();
    }
  }

  private constructor(stream: DeflateRaw | InflateRaw) {
    this.#stream = stream as unknown as ZlibStream;
    this.#stream._handle.onerror = (message) => {
      this.#fault = message;
    };
  }

  /** How much of the last run's input is left. */
  get unread(): number {
    return this.#stream._writeState[1];
  }

  /** Starts afresh, flushes, and returns the length of the output. If that fills `output`, it is incomplete. */
  run(input: Uint8Array, output: Uint8Array, maxBytes: number = output.length): number {
    const { _handle: handle, _writeState: state } = this.#stream;
    // Node aborts at a range outside the output, as there would be once a borrowed message had been transferred.
    if (output !== this.#output) markAsUntransferable(output.buffer);
    this.#output = output;
    if (!(maxBytes >= 0 && maxBytes <= output.length))
      throw new RangeError(`The output has no space for ${maxBytes} bytes`);
    this.#fault = null;
    handle.reset();
    handle.writeSync(constants.Z_SYNC_FLUSH, input, 0, input.length, output, 0, maxBytes);
    if (this.#fault !== null) throw new Error(this.#fault);
    return maxBytes - state[0];
  }
}

function hasKnownShape(stream: object): boolean {
  const { _handle, _writeState } = stream as Partial<ZlibStream>;
  return hasMethods(_handle, 'onerror', 'reset', 'writeSync') && _writeState?.length === 2;
}

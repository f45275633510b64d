import type { Http2Stream } from 'node:http2';
import { Readable } from 'node:stream';
import { nextTurn } from '../common/event-loop.js';
import { Transport } from './transport.js';

/** RFC 9113, section 7. Not imported, so that only those who use node:http2 load it. */
const CANCEL = 0x8;
/**
 * What a stalled stream has handed to Node counts toward its session's `maxSessionMemory` (10 MB by default), at
 * which the session refuses new streams. So once a session has this much in flight, writes go a frame at a time.
 */
const SESSION_BYTES = 1024 * 1024;
const FRAME_BYTES = 16 * 1024;

const sessions = new WeakMap<object, { bytesInFlight: number }>();

/**
 * A transport on one stream of an HTTP/2 session, at either end (RFC 8441, section 5). END_STREAM is its FIN, and
 * RST_STREAM its reset. A pause withholds the stream's window only: Node renews the session's as bytes arrive.
 *
 * Node raises a stream's events from inside nghttp2, and a reset from there enters nghttp2 again, which can loop for
 * ever. So resets wait for the next turn, and so does the close, at which the application may end the session.
 */
export class Http2Transport extends Transport {
  readonly stream: Http2Stream;
  readonly remoteAddress: string | undefined;
  error: Error | undefined = undefined;
  readonly #session: { bytesInFlight: number };
  /** The part of the current write that Node does not have yet. */
  #unsent: Uint8Array[] = [];
  #bytesInFlight = 0;
  #isEnding = false;
  #isDestroyed = false;

  constructor(stream: Http2Stream, remoteAddress: string | undefined) {
    super();
    this.stream = stream;
    this.remoteAddress = remoteAddress;
    this.defersWrites = true;
    const key = stream.session ?? stream;
    this.#session = sessions.get(key) ?? { bytesInFlight: 0 };
    sessions.set(key, this.#session);
    stream.push = pushCopyIfPaused;
    stream
      .on('data', (chunk: Buffer) => {
        if (!this.#isDestroyed) this.receiveChunk(chunk);
      })
      .on('end', () => this.#onEnd())
      // After a reset without an error code, Node closes the stream only once it has been read to its end.
      .on('aborted', () => stream.resume())
      .on('error', (error) => {
        this.error ??= error;
      })
      .on('close', () => nextTurn(() => this.receiveClose(this.error)))
      .resume();
  }

  write(data: Uint8Array | Uint8Array[]): boolean {
    if (this.#isEnding || this.#isDestroyed || !this.stream.writable) return false;
    this.#unsent = Array.isArray(data) ? [...data] : [data];
    this.#writeNext();
    return false;
  }

  end(): void {
    this.#isEnding = true;
    if (this.#unsent.length === 0 && !this.#isDestroyed && this.stream.writable) this.stream.end();
  }

  /** Leaves the session and its other streams alone. */
  destroy(): void {
    if (this.#isDestroyed) return;
    this.#isDestroyed = true;
    nextTurn(() => {
      this.stream.close(CANCEL);
      this.stream.destroy();
    });
  }

  protected startReading(): void {
    this.stream.resume();
  }

  protected stopReading(): void {
    if (!this.stream.aborted) this.stream.pause();
  }

  #onEnd(): void {
    // Node also ends the input of a stream that was reset, and would then wait for writes that cannot finish.
    if (this.stream.aborted || this.stream.destroyed) this.destroy();
    else if (!this.#isDestroyed) this.receiveEnd();
  }

  #writeNext(): void {
    const { stream } = this;
    const unsent = this.#unsent;
    const limit = Math.max(FRAME_BYTES, SESSION_BYTES - this.#session.bytesInFlight);
    let bytes = 0;
    stream.cork();
    while (unsent.length > 0 && bytes < limit) {
      const chunk = unsent[0].subarray(0, limit - bytes);
      if (chunk.length === unsent[0].length) unsent.shift();
      else unsent[0] = unsent[0].subarray(chunk.length);
      bytes += chunk.length;
      stream.write(chunk, unsent.length === 0 || bytes === limit ? this.#afterWrite : undefined);
    }
    this.#bytesInFlight = bytes;
    this.#session.bytesInFlight += bytes;
    stream.uncork();
  }

  readonly #afterWrite = (error?: Error | null): void => {
    // Node reports a write that a reset cut short as a success, and goes on counting its bytes.
    if (error || (this.stream.destroyed && this.stream.aborted)) return;
    this.#session.bytesInFlight -= this.#bytesInFlight;
    if (this.#isDestroyed) return;
    if (this.#unsent.length === 0) {
      this.listener.onWritten();
    } else if (this.stream.writable) {
      this.#writeNext();
      if (this.#isEnding) this.end();
    }
  };
}

/** A chunk is a view of a whole read of the session's socket, so each waiting byte could keep 64 KiB alive. */
function pushCopyIfPaused(this: Http2Stream, chunk: Uint8Array | null): boolean {
  return Readable.prototype.push.call(this, chunk && this.isPaused() ? new Uint8Array(chunk) : chunk);
}

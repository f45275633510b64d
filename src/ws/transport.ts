import { DirectIo } from '../io/node-internals/direct-io.js';
import { SocketTransport } from '../io/socket-transport.js';

/** A connection that ends within this many reads and writes would gain nothing from direct I/O. */
const CALLS_BEFORE_DIRECT = 6;
/** Nor does a longer write, which is the likeliest to wait, and then shows in the socket's `writableLength`. */
const MAX_DIRECT_BYTES = 32 * 1024;

/** A transport on a socket that the application can reach too, through `_socket` or `request.socket`. */
export class SharedSocketTransport extends SocketTransport {
  isPausedByApplication = false;
  #readsToEnd = false;
  #callCount = 0;
  #direct: DirectIo | null = null;

  setPaused(isPaused: boolean): void {
    this.isPausedByApplication = isPaused;
    if (this.#readsToEnd) return;
    if (isPaused) this.socket.pause();
    else if (!this.isReadingStopped) this.socket.resume();
  }

  /** From here on the application's pause is ignored. */
  readToEnd(): void {
    this.#readsToEnd = true;
    this.socket.resume();
  }

  override receiveChunk(chunk: Buffer): void {
    this.#countCall();
    super.receiveChunk(chunk);
  }

  /** Returns whether the bytes are out, or null if they must go through the stream. */
  writeDirectly(data: Uint8Array | Uint8Array[]): boolean | null {
    const direct = this.#direct;
    if (direct?.canWrite && !Array.isArray(data) && data.length <= MAX_DIRECT_BYTES)
      return direct.write(data);
    this.#countCall();
    return null;
  }

  /** A paused socket may still hold bytes, which come before the close. */
  override receiveClose(error: Error | undefined): void {
    const socket = this.detach();
    const rest: Buffer | null = socket.readableLength > 0 ? socket.read(socket.readableLength) : null;
    if (rest !== null) this.receiveChunk(rest);
    super.receiveClose(error);
  }

  protected override startReading(): void {
    if (!this.isPausedByApplication || this.#readsToEnd) super.startReading();
  }

  #countCall(): void {
    if (++this.#callCount === CALLS_BEFORE_DIRECT) this.#direct = DirectIo.start(this);
  }
}

import { readDirectly } from '../io/node-internals/direct-read.js';
import { SocketTransport } from '../io/socket-transport.js';

/** A connection that ends within this many reads gains nothing from reading directly. */
const READS_BEFORE_DIRECT = 4;

/** A transport on a socket that the application can reach too, through `_socket` or `request.socket`. */
export class SharedSocketTransport extends SocketTransport {
  isPausedByApplication = false;
  #readsToEnd = false;
  #readCount = 0;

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
    if (++this.#readCount === READS_BEFORE_DIRECT) readDirectly(this);
    super.receiveChunk(chunk);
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
}

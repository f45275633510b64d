// A message on a pipe is its length, as four signed little-endian bytes, and then that many bytes of UTF-8.

export const MAX_MESSAGE_BYTES: number = 10 * 1024 * 1024;
const PREFIX_BYTES = 4;

export interface PipeHandler {
  onMessageStart(length: number): void;
  /** The message's next piece, which is never empty. */
  onPiece(piece: Buffer, isLast: boolean): void;
}

export function prefixFor(length: number): Buffer {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix.writeInt32LE(length);
  return prefix;
}

/** Holds no payload, so a declared length costs nothing. */
export class PipeParser {
  readonly #handler: PipeHandler;
  #prefix = 0;
  #prefixBytes = 0;
  #remaining = 0;
  #hasFailed = false;

  constructor(handler: PipeHandler) {
    this.#handler = handler;
  }

  get isBetweenMessages(): boolean {
    return this.#prefixBytes === 0 && this.#remaining === 0 && !this.#hasFailed;
  }

  /** Returns false from the first length on that is out of range. */
  push(chunk: Buffer): boolean {
    for (let at = 0; at < chunk.length && !this.#hasFailed; ) {
      if (this.#remaining > 0) {
        const piece = chunk.subarray(at, at + this.#remaining);
        at += piece.length;
        this.#remaining -= piece.length;
        this.#handler.onPiece(piece, this.#remaining === 0);
      } else {
        this.#prefix |= chunk[at++] << (8 * this.#prefixBytes++);
        if (this.#prefixBytes === PREFIX_BYTES) this.#startMessage(this.#prefix);
      }
    }
    return !this.#hasFailed;
  }

  #startMessage(length: number): void {
    this.#prefix = this.#prefixBytes = 0;
    this.#hasFailed = length <= 0 || length > MAX_MESSAGE_BYTES;
    if (this.#hasFailed) return;
    this.#remaining = length;
    this.#handler.onMessageStart(length);
  }
}

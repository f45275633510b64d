// Collects the start of a refusal's body (RFC 9112, sections 6.3 and 7.1), to show it in the error.
import { splitList } from './header-values.js';
import type { ResponseHead } from './http-head.js';

const MAX_BODY_BYTES = 64 * 1024;
const MAX_SIZE_LINE_LENGTH = 256;
const SIZE_LINE = /^\r?\n([\da-f]+)[ \t]*(?:;.*)?\r?\n$/i;
/** A repeated header arrives as a list, which is valid while its members agree (RFC 9110, 8.6). */
const CONTENT_LENGTH = /^(\d+)(?:[ \t]*,[ \t]*\1)*$/;

/** Never throws: a broken or overlong body ends where it stops making sense. */
export class BodyReader {
  #state: 'data' | 'size line' | 'done';
  readonly #chunked: boolean;
  /** Of the body, or of its current chunk. */
  #remaining: number;
  /** Starts with the CR LF that ends the chunk before it, which the first line is given. */
  #line = '\r\n';
  #latin1 = '';

  constructor({ status, headers }: ResponseHead) {
    // Any transfer coding overrides Content-Length, and only the last one frames the body.
    const coding = splitList(headers['transfer-encoding'] ?? '').at(-1);
    const declared = coding === undefined ? CONTENT_LENGTH.exec(headers['content-length'] ?? '') : null;
    this.#chunked = coding?.toLowerCase() === 'chunked';
    this.#remaining = declared === null ? Number.POSITIVE_INFINITY : Number(declared[1]);
    if (status < 200 || status === 204 || status === 304) this.#state = 'done';
    else if (this.#chunked) this.#state = 'size line';
    else this.#state = this.#remaining === 0 ? 'done' : 'data';
  }

  get isDone(): boolean {
    return this.#state === 'done';
  }

  get text(): string {
    return Buffer.from(this.#latin1, 'latin1').toString();
  }

  push(chunk: Buffer, start: number, end: number): void {
    for (let at = start; at < end && this.#state !== 'done'; ) {
      if (this.#state === 'data') at = this.#readData(chunk, at, end);
      else this.#readSizeLine(String.fromCharCode(chunk[at++]));
    }
  }

  #readData(chunk: Buffer, start: number, end: number): number {
    const length = Math.min(end - start, this.#remaining, MAX_BODY_BYTES - this.#latin1.length);
    this.#latin1 += chunk.toString('latin1', start, start + length);
    this.#remaining -= length;
    if (this.#latin1.length === MAX_BODY_BYTES) this.#state = 'done';
    else if (this.#remaining === 0) this.#state = this.#chunked ? 'size line' : 'done';
    return start + length;
  }

  #readSizeLine(character: string): void {
    this.#line += character;
    if (this.#line.length > MAX_SIZE_LINE_LENGTH) this.#state = 'done';
    else if (character === '\n' && this.#line !== '\r\n' && this.#line !== '\n') {
      this.#remaining = Number.parseInt(SIZE_LINE.exec(this.#line)?.[1] ?? '0', 16);
      this.#state = this.#remaining > 0 ? 'data' : 'done';
      this.#line = '';
    }
  }
}

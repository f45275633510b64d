// Frames between the primary and a worker, on a pipe of their own. Node's IPC channel stays the application's.
import type { Duplex } from 'node:stream';
import { ignore } from '../../common/promises.js';

/** Both ends run the same program, so this format has no version. */
export const Kind = Object.freeze({
  /** To the primary. `id` numbers the call, and the text is a `Call` in JSON. */
  call: 0,
  /** To the primary. A call too, whose text is the link's number, a space and the channel. */
  publish: 1,
  /** `id` is the call's, and the text is its result in JSON, or empty. */
  reply: 2,
  /** `id` is the link's. */
  envelope: 3,
  /** Envelopes were dropped for this link, and now come again. */
  resumed: 4,
  /** The text is the signal's name. */
  stop: 5,
});

export type Call =
  | [method: 'putNode', prefix: string, id: string, record: string, ttlMs: number]
  | [method: 'hasNode' | 'removeNode', prefix: string, id: string]
  | [method: 'listNodes', prefix: string]
  | [method: 'putRoutes', prefix: string, routes: [string, string][], ttlMs: number]
  | [method: 'getRoutes' | 'removeRoutes', prefix: string, ids: readonly string[]]
  | [method: 'open', link: number, prefix: string]
  | [method: 'subscribe' | 'unsubscribe', link: number, channels: readonly string[]]
  | [method: 'close', link: number]
  | [method: 'started']
  | [method: 'failed', error: ErrorFields];

/** What crosses the pipe of an error. */
export interface ErrorFields {
  message: string;
  stack?: string;
  code?: string;
  cause?: ErrorFields;
}

export interface PipeListener {
  /** `bytes` is a view of what was read. */
  onFrame(kind: number, id: number, text: string, bytes: Buffer): void;
  onDrain?(): void;
  onClose(): void;
}

/** How much may wait for the other end, in each direction. */
export const MAX_QUEUED_BYTES: number = 64 * 2 ** 20;

// A frame is its length, its kind, an id, the length of its text, that text, and bytes.
const KIND_AT = 4;
const ID_AT = 5;
const TEXT_LENGTH_AT = 9;
const HEADER_BYTES = 13;

const BUFFER_BYTES = 128 * 1024;
const EMPTY = Buffer.alloc(0);

export class Pipe {
  readonly #socket: Duplex;
  readonly #listener: PipeListener;
  readonly #schedule: (flush: () => void) => void;
  /** Frames are copied end to end, so that the count of bytes is what a stalled reader costs. */
  #output: Buffer = EMPTY;
  #outputBytes = 0;
  #spare: Buffer = EMPTY;
  #writingBytes = 0;
  #input: Buffer[] = [];
  #inputBytes = 0;
  #neededBytes = HEADER_BYTES;

  /** All that is sent before `schedule` calls back goes in one write. */
  constructor(socket: Duplex, listener: PipeListener, schedule: (flush: () => void) => void) {
    this.#socket = socket;
    this.#listener = listener;
    this.#schedule = schedule;
    socket.on('data', (chunk: Buffer) => this.#read(chunk));
    socket.on('error', ignore).on('close', () => listener.onClose());
  }

  get queuedBytes(): number {
    return this.#outputBytes + this.#writingBytes;
  }

  send(kind: number, id: number, text = '', bytes: Uint8Array = EMPTY): void {
    if (this.#socket.destroyed) return;
    if (this.queuedBytes === 0) this.#schedule(this.#flush);
    const textLength = Buffer.byteLength(text);
    const length = HEADER_BYTES + textLength + bytes.length;
    const start = this.#outputBytes;
    const output = this.#reserve(start + length);
    output.writeUInt32BE(length, start);
    output[start + KIND_AT] = kind;
    output.writeUInt32BE(id, start + ID_AT);
    output.writeUInt32BE(textLength, start + TEXT_LENGTH_AT);
    if (textLength > 0) output.write(text, start + HEADER_BYTES);
    output.set(bytes, start + HEADER_BYTES + textLength);
    this.#outputBytes += length;
  }

  #reserve(size: number): Buffer {
    if (size <= this.#output.length) return this.#output;
    const larger = Buffer.allocUnsafeSlow(Math.max(size, 2 * this.#outputBytes, BUFFER_BYTES));
    this.#output.copy(larger, 0, 0, this.#outputBytes);
    this.#output = larger;
    return larger;
  }

  readonly #flush = (): void => {
    const output = this.#output;
    this.#writingBytes = this.#outputBytes;
    this.#output = this.#spare;
    this.#spare = EMPTY;
    this.#outputBytes = 0;
    this.#socket.write(output.subarray(0, this.#writingBytes), (error) => {
      if (error) return;
      this.#writingBytes = 0;
      if (output.length === BUFFER_BYTES) this.#spare = output;
      if (this.#outputBytes > 0) this.#flush();
      else this.#listener.onDrain?.();
    });
  };

  #read(chunk: Buffer): void {
    this.#input.push(chunk);
    this.#inputBytes += chunk.length;
    if (this.#inputBytes < this.#neededBytes) return;
    const input = this.#input.length === 1 ? chunk : Buffer.concat(this.#input);
    let at = 0;
    for (;;) {
      const left = input.length - at;
      this.#neededBytes = left < HEADER_BYTES ? HEADER_BYTES : input.readUInt32BE(at);
      if (left < this.#neededBytes) break;
      const textEnd = at + HEADER_BYTES + input.readUInt32BE(at + TEXT_LENGTH_AT);
      const end = at + this.#neededBytes;
      const text = input.toString('utf8', at + HEADER_BYTES, textEnd);
      const bytes = textEnd === end ? EMPTY : input.subarray(textEnd, end);
      this.#listener.onFrame(input[at + KIND_AT], input.readUInt32BE(at + ID_AT), text, bytes);
      at = end;
    }
    this.#inputBytes = input.length - at;
    this.#input = at === input.length ? [] : [input.subarray(at)];
  }
}

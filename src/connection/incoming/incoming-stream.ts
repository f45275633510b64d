import { Readable } from 'node:stream';
import { nextTick, nextTurn } from '../../common/event-loop.js';
import { ignore } from '../../common/promises.js';
import type { MessageStream } from '../api.js';

/** One message on its way in. It holds one chunk; the rest waits in the assembler until `onDemand`. */
export class IncomingStream extends Readable implements MessageStream {
  readonly isText: boolean;
  /** Set by `sendStream`, which reads only once its turn has come. */
  isClaimed = false;
  readonly #onDemand: () => void;
  #isWanted = false;
  /** The last chunk, until the one before it is read. Node would join the two in its pool, among others' bytes. */
  #lastChunk: Buffer | null = null;
  #discardIfUnused: (() => void) | null = null;

  static of(isText: boolean, bytes: Buffer): IncomingStream {
    const stream = new IncomingStream(isText, ignore);
    if (bytes.length > 0) stream.push(bytes);
    stream.push(null);
    return stream;
  }

  constructor(isText: boolean, onDemand: () => void) {
    super({ highWaterMark: 1 });
    this.isText = isText;
    this.#onDemand = onDemand;
    // A peer can cut a message at will, and an error without a listener would end the process.
    this.on('error', ignore);
  }

  get isWanted(): boolean {
    return this.#isWanted;
  }

  offer(chunk: Buffer): void {
    const mustWait = !this.#isWanted && this.readableLength > 0;
    this.#isWanted = false;
    if (mustWait) this.#lastChunk = chunk;
    else this.push(chunk);
  }

  finish(): void {
    if (this.#lastChunk === null) this.push(null);
  }

  /**
   * Discards the rest as soon as nobody listens. `isDone` says that the consumer has finished, so that an
   * iterator which it left open does not count. A pipe always does, or its destination would be cut silently.
   */
  discardWhenUnused(isDone: boolean): void {
    this.#discardIfUnused = () => {
      const isPulled = !isDone && this.listenerCount('readable') > 0;
      const isPiped = this.isClaimed || this.readableFlowing || this.listenerCount('data') > 0;
      if (!isPulled && !isPiped) this.destroy();
    };
    this.#checkSoon();
  }

  // Overridden, as Node 20 emits no 'removeListener' when a stream loses its last listener for an event.
  override removeListener(...args: Parameters<Readable['removeListener']>): this {
    this.#checkSoon();
    return super.removeListener(...args);
  }

  override off(...args: Parameters<Readable['removeListener']>): this {
    return this.removeListener(...args);
  }

  override removeAllListeners(...args: Parameters<Readable['removeAllListeners']>): this {
    this.#checkSoon();
    return super.removeAllListeners(...args);
  }

  override _read(): void {
    this.#isWanted = true;
    if (this.#lastChunk === null) this.#onDemand();
    else nextTick(() => this.#pushLast());
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#onDemand();
    callback(error);
  }

  #pushLast(): void {
    const chunk = this.#lastChunk;
    this.#lastChunk = null;
    this.push(chunk);
    this.push(null);
  }

  /** Not at once: another reader may be about to take over, and web streams start a few microtasks late. */
  #checkSoon(): void {
    if (this.#discardIfUnused !== null && !this.destroyed) nextTurn(this.#discardIfUnused);
  }
}

import { nextTurn } from '../../common/event-loop.js';
import { type Deferred, defer } from '../../common/promises.js';
import { Queue } from '../../common/queue.js';

/** The calls that wait until a count has reached `position`. */
interface Mark {
  readonly position: number;
  readonly result: Deferred<void>;
}

/**
 * The calls to `drain()` that are pending. Each waits only for what was queued before it, as other senders may
 * keep the queue from ever being empty. A send that is not framed yet has no length on the wire, so a call
 * behind one first waits for a count of sends, and then for a count of bytes.
 */
export class Drains {
  readonly #forSends = new Queue<Mark>();
  readonly #forBytes = new Queue<Mark>();
  #sendsFramed = 0;
  #bytesWritten = 0;

  add(unframedSends: number, framedBytes: number): Promise<void> {
    const marks = unframedSends > 0 ? this.#forSends : this.#forBytes;
    const position = unframedSends > 0 ? this.#sendsFramed + unframedSends : this.#bytesWritten + framedBytes;
    if (marks.last?.position !== position) marks.push({ position, result: defer() });
    return (marks.last as Mark).result.promise;
  }

  /** `framedBytes` is all that is now framed and unwritten. */
  onSendFramed(framedBytes: number): void {
    this.#sendsFramed++;
    if (this.#forSends.first?.position !== this.#sendsFramed) return;
    const { result } = this.#forSends.shift() as Mark;
    this.#forBytes.push({ position: this.#bytesWritten + framedBytes, result });
  }

  /** A ping or a pong that jumps the queue is no progress for what it passes. */
  onOvertaken(byteCount: number): void {
    this.#bytesWritten -= byteCount;
  }

  onWritten(byteCount: number): void {
    this.#bytesWritten += byteCount;
    const marks = this.#forBytes;
    while (marks.first !== undefined && marks.first.position <= this.#bytesWritten) {
      resolveNextTurn(marks.shift() as Mark);
    }
  }

  resolveAll(): void {
    for (const mark of this.#all()) resolveNextTurn(mark);
  }

  rejectAll(error: Error): void {
    for (const { result } of this.#all()) result.reject(error);
  }

  #all(): Mark[] {
    return [...this.#forBytes.toArray(), ...this.#forSends.toArray()];
  }
}

/** Not at once, or a loop of sends to a fast reader would never let the event loop run. */
function resolveNextTurn({ result }: Mark): void {
  nextTurn(result.resolve);
}

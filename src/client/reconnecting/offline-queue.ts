import { WebSocketError } from '../../common/errors.js';
import type { QueuedMessage } from './platform.js';

/** Roughly what a waiting message, or its key, costs besides its bytes. It bounds the count of empty ones. */
const OVERHEAD = 128;

/** The messages that were sent while there was no connection. */
export class OfflineQueue {
  readonly #maxBytes: number;
  /** In order. One without a `replaceKey` is its own key. */
  readonly #messages = new Map<unknown, QueuedMessage>();
  #weight = 0;

  constructor(maxBytes: number = 4 * 1024 * 1024) {
    this.#maxBytes = maxBytes;
  }

  /** Returns false from half of the limit on, and throws at the limit. */
  add(message: QueuedMessage): boolean {
    const key = message.options?.replaceKey ?? message;
    const replaced = this.#messages.get(key);
    const others = this.#weight - (replaced ? weightOf(replaced) : 0);
    const weight = others + weightOf(message);
    if (others >= this.#maxBytes && weight > this.#weight) {
      const fault = `The client is offline, and its queue has reached maxQueuedBytes (${this.#maxBytes})`;
      throw new WebSocketError('ERR_QUEUE_FULL', `${fault}. Await drain() when send returns false`);
    }
    this.#messages.set(key, message);
    this.#weight = weight;
    return weight < this.#maxBytes / 2;
  }

  /** Removes each message as it yields it, also those that are added meanwhile. */
  *take(): Generator<QueuedMessage, void> {
    for (const [key, message] of this.#messages) {
      this.#messages.delete(key);
      this.#weight -= weightOf(message);
      yield message;
    }
  }
}

function weightOf({ byteLength, options }: QueuedMessage): number {
  return byteLength + (options?.replaceKey === undefined ? OVERHEAD : 2 * OVERHEAD);
}

import { Queue } from '../common/queue.js';
import type { SendOptions } from '../connection/api.js';
import { ReceivedMessage } from '../connection/message.js';
import { bytesOf, lengthOf, type Payload } from '../connection/outgoing-message.js';
import { readSendOptions } from '../connection/send-options.js';
import { WebSocketError } from '../protocol/errors.js';

/** Roughly what a waiting message costs besides its bytes. It bounds the count of empty ones. */
const MESSAGE_OVERHEAD = 128;

export interface QueuedMessage {
  data: string | Buffer;
  options: SendOptions | undefined;
  weight: number;
}

/** Copies of the messages that were sent while there was no connection. */
export class OfflineQueue {
  readonly #maxBytes: number;
  readonly #messages = new Queue<QueuedMessage>();
  readonly #byKey = new Map<string, QueuedMessage>();
  #weight = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get length(): number {
    return this.#messages.length;
  }

  /** Returns false from half of the limit on, and throws at the limit. */
  add(payload: Payload, given: SendOptions | undefined): boolean {
    // Now, as nobody could catch the error when the queue is handed over.
    const options = given === undefined ? undefined : readSendOptions(given);
    const key = options?.replaceKey;
    const replaced = key === undefined ? undefined : this.#byKey.get(key);
    const others = this.#weight - (replaced?.weight ?? 0);
    if (others >= this.#maxBytes) {
      const advice = 'Await drain() when send returns false';
      const message = `The client is offline, and its queue has reached maxQueuedBytes (${this.#maxBytes}). ${advice}`;
      throw new WebSocketError('ERR_QUEUE_FULL', message);
    }
    const weight = lengthOf(payload) + MESSAGE_OVERHEAD;
    const message = { data: copyOf(payload), options, weight };
    this.#weight = others + weight;
    if (replaced !== undefined) {
      Object.assign(replaced, message);
    } else {
      this.#messages.push(message);
      if (key !== undefined) this.#byKey.set(key, message);
    }
    return this.#weight < this.#maxBytes / 2;
  }

  shift(): QueuedMessage | undefined {
    const message = this.#messages.shift();
    const key = message?.options?.replaceKey;
    if (key !== undefined) this.#byKey.delete(key);
    this.#weight -= message?.weight ?? 0;
    return message;
  }

  takeAll(): (string | Buffer)[] {
    return Array.from({ length: this.length }, () => (this.shift() as QueuedMessage).data);
  }
}

function copyOf(payload: Payload): string | Buffer {
  if (typeof payload === 'string') return payload;
  return payload instanceof ReceivedMessage && payload.isText ? payload.text : Buffer.from(bytesOf(payload));
}

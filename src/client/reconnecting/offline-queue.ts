import { WebSocketError } from '../../common/errors.js';
import { Queue } from '../../common/queue.js';
import type { SendOptions } from '../../connection/api.js';
import { bytesOf, firstByteOf, lengthOf, type Payload } from '../../connection/outgoing/outgoing-message.js';
import { readSendOptions } from '../../connection/settings.js';
import { FIN, Opcode } from '../../protocol/frame.js';

/** Roughly what a waiting message costs besides its bytes. It bounds the count of empty ones. */
const MESSAGE_OVERHEAD = 128;
/** Below this, a Buffer of its own would cost too much beside the bytes. */
const MIN_BUFFER_BYTES = 4096;

interface QueuedMessage {
  /** Short ones as Latin-1. Unlike a slice of a string or a pooled Buffer, the copy keeps nothing else alive. */
  bytes: string | Buffer;
  isText: boolean;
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

  /** Returns false from half of the limit on, and throws at the limit. */
  add(payload: Payload, given: SendOptions | undefined): boolean {
    // Now, as nobody could catch the error when the queue is handed over. The key too may be a slice.
    const options = given === undefined ? undefined : structuredClone(readSendOptions(given));
    const key = options?.replaceKey;
    const replaced = key === undefined ? undefined : this.#byKey.get(key);
    const others = this.#weight - (replaced?.weight ?? 0);
    const keyWeight = key === undefined ? 0 : Buffer.byteLength(key) + MESSAGE_OVERHEAD;
    const weight = lengthOf(payload) + MESSAGE_OVERHEAD + keyWeight;
    if (others >= this.#maxBytes && others + weight > this.#weight) {
      const advice = 'Await drain() when send returns false';
      const message = `The client is offline, and its queue has reached maxQueuedBytes (${this.#maxBytes}). ${advice}`;
      throw new WebSocketError('ERR_QUEUE_FULL', message);
    }
    const isText = firstByteOf(payload) === (FIN | Opcode.text);
    const message = { bytes: copyOf(payload), isText, options, weight };
    this.#weight = others + weight;
    if (replaced !== undefined) {
      Object.assign(replaced, message);
    } else {
      this.#messages.push(message);
      if (key !== undefined) this.#byKey.set(key, message);
    }
    return this.#weight < this.#maxBytes / 2;
  }

  shift(): { data: string | Buffer; options: SendOptions | undefined } | undefined {
    const message = this.#messages.shift();
    if (message === undefined) return undefined;
    const { options, weight } = message;
    if (options?.replaceKey !== undefined) this.#byKey.delete(options.replaceKey);
    this.#weight -= weight;
    return { data: dataOf(message), options };
  }

  takeAll(): (string | Buffer)[] {
    const all = [];
    for (let message = this.shift(); message !== undefined; message = this.shift()) all.push(message.data);
    return all;
  }
}

function copyOf(payload: Payload): string | Buffer {
  const bytes = bytesOf(payload);
  const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return view.length < MIN_BUFFER_BYTES ? view.toString('latin1') : Buffer.alloc(view.length, view);
}

/** A Buffer may reach the application, in `unsent`, so it is never from Node's pool. */
function dataOf({ bytes, isText }: QueuedMessage): string | Buffer {
  const buffer = typeof bytes === 'string' ? Buffer.alloc(bytes.length, bytes, 'latin1') : bytes;
  return isText ? buffer.toString() : buffer;
}

import type { SendOptions } from '../../connection/api.js';
import { bytesOf, firstByteOf, type Payload } from '../../connection/outgoing/outgoing-message.js';
import { readSendOptions } from '../../connection/settings.js';
import { FIN, Opcode } from '../../protocol/frame.js';
import type { QueuedMessage } from './platform.js';

/** Below this, a Buffer of its own would cost too much beside the bytes. */
const MIN_BUFFER_BYTES = 4096;

/** A message in Node's offline queue. Unlike a slice of a string or a pooled Buffer, it keeps nothing else alive. */
export class PackedMessage implements QueuedMessage {
  readonly options: SendOptions | undefined;
  /** Short ones as Latin-1. */
  readonly #bytes: string | Buffer;
  readonly #isText: boolean;

  constructor(payload: Payload, options: unknown) {
    // The key too may be a slice.
    this.options = options === undefined ? undefined : structuredClone(readSendOptions(options));
    const bytes = bytesOf(payload);
    const view = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#bytes = view.length < MIN_BUFFER_BYTES ? view.toString('latin1') : Buffer.alloc(view.length, view);
    this.#isText = firstByteOf(payload) === (FIN | Opcode.text);
  }

  get byteLength(): number {
    return this.#bytes.length + Buffer.byteLength(this.options?.replaceKey ?? '');
  }

  /** A Buffer may reach the application, in `unsent`, so it is never from Node's pool. */
  get data(): string | Buffer {
    const bytes = this.#bytes;
    const buffer = typeof bytes === 'string' ? Buffer.alloc(bytes.length, bytes, 'latin1') : bytes;
    return this.#isText ? buffer.toString() : buffer;
  }
}

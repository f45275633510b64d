import { invalidArgument, wrapError } from '../../common/errors.js';
import { readOptions, STRING } from '../../common/rules.js';
import type { Message, SendOptions } from './api.js';

/** What a standard WebSocket sends in order. A Blob is left out, as in Node. */
export type Payload = string | Uint8Array;

export class ReceivedMessage implements Message {
  readonly isText: boolean;
  #text: string | undefined;
  #bytes: Uint8Array | undefined;

  constructor(data: string | ArrayBuffer) {
    this.isText = typeof data === 'string';
    if (typeof data === 'string') this.#text = data;
    else this.#bytes = new Uint8Array(data);
  }

  get bytes(): Uint8Array {
    this.#bytes ??= bytesOf(this.text);
    return this.#bytes;
  }

  get text(): string {
    this.#text ??= new TextDecoder('utf-8', { ignoreBOM: true }).decode(this.#bytes);
    return this.#text;
  }

  json<Value = unknown>(): Value {
    try {
      return JSON.parse(this.text);
    } catch (error) {
      throw wrapError('ERR_INVALID_JSON', 'The message is not JSON', error);
    }
  }

  toString(): string {
    return this.text;
  }

  toJSON(): unknown {
    return this.isText ? this.text : { type: 'Buffer', data: [...this.bytes] };
  }
}

/** A standard WebSocket would send anything else as its `toString()`. */
export function toPayload(data: unknown): Payload {
  if (typeof data === 'string') return data;
  if (data instanceof ReceivedMessage) return data.isText ? data.text : data.bytes;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  // Not `instanceof`, which misses the buffers of another frame.
  if (Object.prototype.toString.call(data) === '[object ArrayBuffer]')
    return new Uint8Array(data as ArrayBuffer);
  throw invalidArgument('Only a string, bytes or a Message can be sent');
}

export function bytesOf(payload: Payload): Uint8Array {
  return typeof payload === 'string' ? new TextEncoder().encode(payload) : payload;
}

export function readSendOptions(options: unknown = {}): SendOptions {
  return readOptions<SendOptions>(options, { replaceKey: STRING });
}

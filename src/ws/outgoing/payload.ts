import { Blob, Buffer } from 'node:buffer';
import { isAnyArrayBuffer, isUint8Array } from 'node:util/types';
import { bytesOf } from '../../connection/outgoing/outgoing-message.js';
import { isValidCloseCode } from '../../protocol/close.js';
import { MAX_CONTROL_BYTES } from '../../protocol/frame.js';

export type Payload = string | Uint8Array;

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Throws Node's TypeError for what `Buffer.from` does not take. */
export function toPayload(data: unknown): Payload | Blob {
  if (typeof data === 'string' || data instanceof Uint8Array) return data;
  if (typeof data === 'number') return String(data);
  if (!data) return NO_BYTES;
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (isAnyArrayBuffer(data)) return new Uint8Array(data);
  return isBlob(data) ? data : Buffer.from(data as readonly number[]);
}

export function isPayload(data: Payload | Blob): data is Payload {
  return typeof data === 'string' || data instanceof Uint8Array || isUint8Array(data);
}

export function sizeOf(data: Payload | Blob): number {
  if (typeof data === 'string') return Buffer.byteLength(data);
  return isPayload(data) ? data.length : data.size;
}

export function closePayload(code: unknown, reason: unknown): Buffer {
  if (code === undefined) return NO_BYTES;
  if (typeof code !== 'number' || !isValidCloseCode(Math.trunc(code))) {
    throw new TypeError('First argument must be a valid error code number');
  }
  const text = (reason as Payload | null | undefined)?.length ? reason : '';
  if (typeof text !== 'string' && !isUint8Array(text)) {
    throw new TypeError('Second argument must be a string or a Uint8Array');
  }
  const bytes = bytesOf(text);
  if (2 + bytes.length > MAX_CONTROL_BYTES)
    throw new RangeError('The message must not be greater than 123 bytes');
  const payload = Buffer.alloc(2 + bytes.length);
  payload.writeUInt16BE(code);
  payload.set(bytes, 2);
  return payload;
}

/** Also the Blobs and Files of other libraries. */
function isBlob(data: object): data is Blob {
  const { arrayBuffer, [Symbol.toStringTag]: tag } = data as Partial<Blob> & {
    [Symbol.toStringTag]?: string;
  };
  return data instanceof Blob || (typeof arrayBuffer === 'function' && (tag === 'Blob' || tag === 'File'));
}

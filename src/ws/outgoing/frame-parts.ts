// Frames that the writer does not make by itself: encoded ahead, masked against the rule, or with a given key.
import { Buffer } from 'node:buffer';
import { bytesOf } from '../../connection/outgoing/outgoing-message.js';
import { headerLength, MASK_KEY_BYTES, writeHeader, writeMaskedHeader } from '../../protocol/frame.js';
import { maskInto } from '../../protocol/mask.js';
import { randomMaskKey } from '../../protocol/random.js';
import type { Payload } from './payload.js';

export type MaskGenerator = (mask: Buffer) => void;

export interface FrameOptions {
  fin?: boolean;
  rsv1?: boolean;
  opcode: number;
  mask?: boolean;
  generateMask?: MaskGenerator;
  /** Not used: the data is never changed. */
  readOnly?: boolean;
}

/** The header and the payload. Nothing is checked, as test tools make invalid frames this way. */
export function encodeFrameParts(
  firstByte: number,
  payload: Payload,
  mask: boolean,
  generateMask: MaskGenerator | undefined,
): Buffer[] {
  const bytes = bytesOf(payload);
  const { length } = bytes;
  const header = Buffer.allocUnsafe(headerLength(length) + (mask ? MASK_KEY_BYTES : 0));
  if (!mask) {
    writeHeader(header, 0, firstByte, length);
    return [header, Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, length)];
  }
  const key = generateMask === undefined ? randomMaskKey() : generatedKey(generateMask);
  const masked = Buffer.allocUnsafe(length);
  writeMaskedHeader(header, 0, firstByte, length, key);
  maskInto(bytes, 0, length, masked, 0, key);
  return [header, masked];
}

function generatedKey(generateMask: MaskGenerator): number {
  const key = Buffer.alloc(MASK_KEY_BYTES);
  generateMask(key);
  return key.readInt32LE();
}

// The layout of a frame (RFC 6455, 5.2), and its encoder.
import { isUint8Array } from 'node:util/types';
import { invalidArgument } from '../common/errors.js';
import { advanceKey, maskInto } from './mask.js';
import { randomMaskKey } from './random.js';

export const Opcode = Object.freeze({ continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 });
export type Opcode = (typeof Opcode)[keyof typeof Opcode];

export const FIN = 0x80;
/** RSV1, as permessage-deflate uses it. */
export const COMPRESSED = 0x40;
export const MASKED = 0x80;
export const MAX_CONTROL_BYTES = 125;
export const MAX_HEADER_BYTES = 14;
export const MASK_KEY_BYTES = 4;

export function isOpcode(value: number): value is Opcode {
  return value >= 0 && (value <= Opcode.binary || (value >= Opcode.close && value <= Opcode.pong));
}

/** Without the mask key. */
export function headerLength(payloadLength: number): number {
  if (payloadLength < 126) return 2;
  return payloadLength < 0x10000 ? 4 : 10;
}

/** Writes the header of an unmasked frame, and returns the offset behind it. */
export function writeHeader(target: Uint8Array, at: number, firstByte: number, length: number): number {
  target[at] = firstByte;
  if (length < 126) {
    target[at + 1] = length;
    return at + 2;
  }
  if (length < 0x10000) {
    target[at + 1] = 126;
    target[at + 2] = length >> 8;
    target[at + 3] = length;
    return at + 4;
  }
  target[at + 1] = 127;
  for (let index = 9, rest = length; index >= 2; index--, rest = Math.floor(rest / 256)) {
    target[at + index] = rest % 256;
  }
  return at + 10;
}

/** Writes the header of a masked frame, and returns the offset behind it. */
export function writeMaskedHeader(
  target: Uint8Array,
  at: number,
  firstByte: number,
  length: number,
  key: number,
): number {
  const keyAt = writeHeader(target, at, firstByte, length);
  target[at + 1] |= MASKED;
  target[keyAt] = key;
  target[keyAt + 1] = key >> 8;
  target[keyAt + 2] = key >> 16;
  target[keyAt + 3] = key >> 24;
  return keyAt + MASK_KEY_BYTES;
}

export interface EncodeFrameOptions {
  /** Whether this frame ends its message. Default: true. */
  fin?: boolean;
  /** Sets RSV1. The payload must be deflated already. */
  compressed?: boolean;
  /** Clients must mask. `true` draws a random key; four bytes are used as the key. */
  mask?: boolean | Uint8Array;
}

/** Returns one whole frame. The payload is copied, and stays as it is. */
export function encodeFrame(
  opcode: Opcode,
  payload: string | Uint8Array,
  { fin = true, compressed = false, mask = false }: EncodeFrameOptions = {},
): Buffer {
  const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload;
  if (!Number.isInteger(opcode) || !isOpcode(opcode))
    throw invalidArgument(`${opcode} is not a WebSocket opcode`);
  if (!isUint8Array(bytes)) throw invalidArgument('A payload must be a string or a Uint8Array');
  if (opcode >= Opcode.close && (!fin || bytes.length > MAX_CONTROL_BYTES)) {
    throw invalidArgument(`A control frame must be final and carry at most ${MAX_CONTROL_BYTES} bytes`);
  }
  if (compressed && opcode !== Opcode.text && opcode !== Opcode.binary) {
    throw invalidArgument('Only the first frame of a message can be marked as compressed');
  }

  const firstByte = (fin ? FIN : 0) | (compressed ? COMPRESSED : 0) | opcode;
  const frame = Buffer.allocUnsafeSlow(
    headerLength(bytes.length) + (mask ? MASK_KEY_BYTES : 0) + bytes.length,
  );
  if (mask) {
    const key = mask === true ? randomMaskKey() : readKey(mask);
    maskInto(bytes, 0, bytes.length, frame, writeMaskedHeader(frame, 0, firstByte, bytes.length, key), key);
  } else {
    frame.set(bytes, writeHeader(frame, 0, firstByte, bytes.length));
  }
  return frame;
}

/** Masks or unmasks `bytes` in place. `offset` is their position in the frame's payload. */
export function applyMask(bytes: Uint8Array, key: Uint8Array, offset = 0): void {
  if (!isUint8Array(bytes)) throw invalidArgument('The bytes to mask must be a Uint8Array');
  if (!Number.isSafeInteger(offset) || offset < 0)
    throw invalidArgument('An offset must be a count of bytes');
  maskInto(bytes, 0, bytes.length, bytes, 0, advanceKey(readKey(key), offset));
}

function readKey(key: Uint8Array): number {
  if (!isUint8Array(key)) throw invalidArgument('A mask key must be a Uint8Array');
  if (key.length !== MASK_KEY_BYTES) throw invalidArgument(`A mask key has 4 bytes, not ${key.length}`);
  return key[0] | (key[1] << 8) | (key[2] << 16) | (key[3] << 24);
}

// Close codes (RFC 6455, 7.4, and the IANA registry) and the payload of a Close frame (5.5.1).
import { isUtf8 } from 'node:buffer';
import { ProtocolError } from '../common/errors.js';
import { MAX_CONTROL_BYTES } from './frame.js';

export const CloseCode = Object.freeze({
  normal: 1000,
  goingAway: 1001,
  protocolError: 1002,
  noCode: 1005,
  abnormal: 1006,
  invalidPayload: 1007,
  policyViolation: 1008,
  messageTooBig: 1009,
  internalError: 1011,
  tryAgainLater: 1013,
});

export interface CloseFrame {
  readonly code: number;
  readonly reason: string;
}

/** Whether `code` may go on the wire. */
export function isValidCloseCode(code: number): boolean {
  if (!Number.isInteger(code)) return false;
  return (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999);
}

/** 1005 makes an empty payload. A reason that does not fit is cut at a code point. */
export function encodeClose({ code, reason }: CloseFrame): Buffer {
  if (code === CloseCode.noCode) return Buffer.alloc(0);
  const payload = Buffer.alloc(Math.min(2 + Buffer.byteLength(reason), MAX_CONTROL_BYTES));
  payload.writeUInt16BE(code);
  // Buffer#write never writes part of a character.
  const length = reason === '' ? 2 : 2 + payload.write(reason, 2);
  return length === payload.length ? payload : payload.subarray(0, length);
}

export function decodeClose(payload: Buffer): CloseFrame {
  if (payload.length === 0) return { code: CloseCode.noCode, reason: '' };
  if (payload.length === 1) {
    throw new ProtocolError('ERR_INVALID_CLOSE', CloseCode.protocolError, 'A Close frame has half a code');
  }
  const code = payload.readUInt16BE();
  if (!isValidCloseCode(code)) {
    throw new ProtocolError(
      'ERR_INVALID_CLOSE',
      CloseCode.protocolError,
      `Close code ${code} is not allowed`,
    );
  }
  const reason = payload.subarray(2);
  if (!isUtf8(reason)) {
    throw new ProtocolError(
      'ERR_INVALID_UTF8',
      CloseCode.invalidPayload,
      'A close reason is not valid UTF-8',
    );
  }
  return { code, reason: reason.toString() };
}

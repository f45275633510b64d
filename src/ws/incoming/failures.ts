// What a peer did wrong, in ws's words. Programs match on these classes, codes and messages.
import { constants } from 'node:zlib';
import type { ProtocolError } from '../../common/errors.js';
import { CloseCode } from '../../protocol/close.js';
import { type FrameFault, frameFaults } from '../../protocol/frame-parser.js';

export interface Failure {
  readonly error: Error;
  readonly closeCode: number;
}

function failure(error: Error, code: string, closeCode: number): Failure {
  return { error: Object.assign(error, { code: `WS_ERR_${code}` }), closeCode };
}

function invalidFrame(fault: string, code: string): Failure {
  return failure(new RangeError(`Invalid WebSocket frame: ${fault}`), code, CloseCode.protocolError);
}

export function invalidControlLength(length: number): Failure {
  return invalidFrame(`invalid payload length ${length}`, 'INVALID_CONTROL_PAYLOAD_LENGTH');
}

export function invalidCloseCode(code: number): Failure {
  return invalidFrame(`invalid status code ${code}`, 'INVALID_CLOSE_CODE');
}

export function invalidUtf8(): Failure {
  const error = new Error('Invalid WebSocket frame: invalid UTF-8 sequence');
  return failure(error, 'INVALID_UTF8', CloseCode.invalidPayload);
}

export function messageTooLong(): Failure {
  const error = new RangeError('Max payload size exceeded');
  return failure(error, 'UNSUPPORTED_MESSAGE_LENGTH', CloseCode.messageTooBig);
}

export function tooMany(parts: 'buffered chunks' | 'message fragments'): Failure {
  return failure(new RangeError(`Too many ${parts}`), 'TOO_MANY_BUFFERED_PARTS', CloseCode.policyViolation);
}

export function translate(error: ProtocolError): Failure {
  const fault = frameFaults.get(error);
  if (fault !== undefined) return translateFrameFault(fault);
  if (error.code === 'ERR_INVALID_UTF8') return invalidUtf8();
  if (error.code === 'ERR_MESSAGE_TOO_BIG') return messageTooLong();
  // All that is left is compressed data that does not inflate.
  const { message } = (error.cause ?? error) as Error;
  const zlibError = Object.assign(new Error(message), {
    errno: constants.Z_DATA_ERROR,
    code: 'Z_DATA_ERROR',
  });
  return { error: zlibError, closeCode: error.closeCode };
}

function translateFrameFault({ kind, value }: FrameFault): Failure {
  switch (kind) {
    case 'reservedBits':
      return invalidFrame('RSV2 and RSV3 must be clear', 'UNEXPECTED_RSV_2_3');
    case 'compressionNotAgreed':
    case 'misplacedCompression':
      return invalidFrame('RSV1 must be clear', 'UNEXPECTED_RSV_1');
    case 'reservedOpcode':
    case 'strayContinuation':
    case 'interruptedMessage':
      return invalidFrame(`invalid opcode ${value}`, 'INVALID_OPCODE');
    case 'fragmentedControl':
      return invalidFrame('FIN must be set', 'EXPECTED_FIN');
    case 'longControl':
      return invalidControlLength(value);
    case 'unmasked':
      return invalidFrame('MASK must be set', 'EXPECTED_MASK');
    case 'masked':
      return invalidFrame('MASK must be clear', 'UNEXPECTED_MASK');
    default: {
      const error = new RangeError('Unsupported WebSocket frame: payload length > 2^53 - 1');
      return failure(error, 'UNSUPPORTED_DATA_PAYLOAD_LENGTH', CloseCode.messageTooBig);
    }
  }
}

import { isObject } from '../../common/options.js';
import { WebSocketError } from '../../index.js';
import type { Dialect } from './dialect.js';

/** An application's dialect, whose wrong return values become exceptions instead of broken replies. */
export function checked(dialect: Dialect): Dialect {
  return {
    hasBatches: dialect.hasBatches,
    ignoresCase: dialect.ignoresCase,
    decode(value, text) {
      const call = dialect.decode(value, text);
      if (isObject(call) && typeof call.method === 'string') return call;
      throw mustReturn('decode', 'an object whose method is a string');
    },
    encodeResult: (call, result) => asText('encodeResult', dialect.encodeResult(call, result)),
    encodeError: (call, error) => asText('encodeError', dialect.encodeError(call, error)),
    encodeNotification: (method, params) =>
      asText('encodeNotification', dialect.encodeNotification(method, params)),
  };
}

function asText(name: string, text: unknown): string {
  if (typeof text !== 'string') throw mustReturn(name, 'a string');
  return text;
}

function mustReturn(name: string, expected: string): WebSocketError {
  return new WebSocketError('ERR_HANDLER_FAILED', `A dialect's ${name} must return ${expected}`);
}

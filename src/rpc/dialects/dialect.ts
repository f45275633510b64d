import { isObject } from '../../common/options.js';
import { WebSocketError } from '../../index.js';
import type { RpcError } from '../errors.js';

/** One call as a dialect has read it. A dialect may add what it needs for the reply. */
export interface WireCall {
  readonly method: string;
  readonly params?: unknown;
  /** As JSON text, so that it goes back exactly as it came. `rpc.cancel` finds a call by it. */
  readonly id?: string;
  /** A notification gets no reply, not even an error. */
  readonly isNotification?: boolean;
  /** Its reply waits for the replies to earlier such calls, as the caller tells them apart by their order. */
  readonly keepsOrder?: boolean;
  /** Set if the message is no valid call. It becomes the reply. */
  readonly error?: RpcError;
}

/** A wire format on JSON. Parsing, limits, sessions and routing are the same for all. */
export interface Dialect<Call extends WireCall = WireCall> {
  /** Whether an array is a batch of calls, answered by an array. */
  readonly hasBatches?: boolean;
  /** Whether a method's name matches in any letter case. */
  readonly ignoresCase?: boolean;
  /** `value` is parsed from `text`, and is `undefined` if that failed. An exception becomes the reply. */
  decode(value: unknown, text: string): Call;
  encodeResult(call: Call, result: unknown): string;
  encodeError(call: Call, error: RpcError): string;
  /** A message that the server sends unasked. */
  encodeNotification(method: string, params: unknown): string;
}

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

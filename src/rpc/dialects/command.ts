// Flat commands: {"type":"update","command":"transform","id":7} calls update.transform with { id: 7 }.
import { isObject } from '../../common/options.js';
import { RpcError, RpcErrorCode } from '../errors.js';
import { inOneLine } from '../refusals.js';
import type { Dialect } from './dialect.js';
import { toJson } from './json-text.js';

const NO_TYPE = new RpcError(
  RpcErrorCode.invalidRequest,
  'A message must be an object with a type and an optional command, both strings',
);

const BARE = Symbol('bare');

/** A result that the command dialect sends as the whole reply, such as an array. Other dialects see only `value`. */
export function bareResult<Value>(value: Value): { toJSON(): Value } {
  return Object.assign(
    { toJSON: () => (value as { toJSON?(): Value } | null)?.toJSON?.() ?? value },
    { [BARE]: true },
  );
}

export const command: Dialect = {
  decode(value) {
    const { type, command = null, ...params } = isObject(value) ? value : {};
    if (typeof type !== 'string' || (typeof command !== 'string' && command !== null)) {
      return { method: '', keepsOrder: true, error: NO_TYPE };
    }
    return { method: command ? `${type}.${command}` : type, params, keepsOrder: true };
  },

  encodeResult(_call, result) {
    if (isObject(result) && BARE in result) return toJson(result);
    const { type, ...fields } = fieldsOf(result);
    // A type of the handler's own makes the reply its own shape.
    return toJson({ type: type ?? 'success', ...fields });
  },

  encodeError: (_call, error) => toJson({ type: 'error', message: inOneLine(error) }),

  encodeNotification(method, params) {
    const [type, ...rest] = method.split('.');
    const address = { type, command: rest.length > 0 ? rest.join('.') : undefined };
    // First for the order of the fields, and last so that nothing in `params` can change the address.
    return toJson({ ...address, ...fieldsOf(params), ...address });
  },
};

function fieldsOf(value: unknown): Record<string, unknown> {
  const plain = isObject(value) && typeof value.toJSON === 'function' ? value.toJSON() : value;
  return isObject(plain) ? plain : { result: plain };
}

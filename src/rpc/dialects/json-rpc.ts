// JSON-RPC 2.0 (jsonrpc.org/specification).
import { isObject } from '../../common/options.js';
import { INVALID_REQUEST } from '../refusals.js';
import type { Dialect } from './dialect.js';
import { memberAsSent, toJson } from './json-text.js';

export const jsonRpc: Dialect = {
  hasBatches: true,

  decode(value, text) {
    if (!isObject(value)) return { method: '', error: INVALID_REQUEST };
    const { jsonrpc, method, id, result, error = null } = value;
    const params = value.params ?? undefined;
    const hasId = typeof id === 'number' || typeof id === 'string' || id === null;
    const idText = hasId ? memberAsSent(text, 'id', id) : undefined;
    const hasValidParams = params === undefined || typeof params === 'object';
    // A reply that echoes its method must not run it.
    const isCall = typeof method === 'string' && result === undefined && error === null;
    if (jsonrpc !== '2.0' || !isCall || !hasValidParams || (!hasId && id !== undefined)) {
      return { method: '', id: idText, error: INVALID_REQUEST };
    }
    return { method, params, id: idText, isNotification: !hasId };
  },

  encodeResult: ({ id }, result) => `{"jsonrpc":"2.0","result":${toJson(result)},"id":${id}}`,

  encodeError: ({ id = 'null' }, { code, message, data }) =>
    `{"jsonrpc":"2.0","error":${toJson({ code, message, data })},"id":${id}}`,

  encodeNotification(method, params) {
    const start = `{"jsonrpc":"2.0","method":${toJson(method)}`;
    if (params === undefined) return `${start}}`;
    // Section 4.2: params must be an array or an object.
    const json = toJson(params);
    return `${start},"params":${json[0] === '{' || json[0] === '[' ? json : `[${json}]`}}`;
  },
};

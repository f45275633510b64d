// JSON-RPC 2.0 as a client writes and reads it.

import { invalidArgument, quote, UsageError, WebSocketError, wrapError } from '../../common/errors.js';
import { isObject } from '../../common/rules.js';
import { RpcError } from '../errors.js';

export type Outcome = PromiseSettledResult<unknown>;

/** Written once, so that a retry sends the params as they were when the call was made. */
export interface Request {
  readonly method: string;
  /** The JSON, up to where the id would follow. */
  readonly head: string;
  readonly isNotification: boolean;
}

export type Incoming =
  | { readonly kind: 'notification'; readonly method: string; readonly params: unknown }
  | { readonly kind: 'request'; readonly id: unknown }
  | { readonly kind: 'reply'; readonly id: unknown; readonly outcome: Outcome }
  /** `id` is that of the call which it seems to answer. */
  | { readonly kind: 'malformed'; readonly id?: unknown };

export function prepare(method: unknown, params: unknown, isNotification: boolean): Request {
  if (typeof method !== 'string') throw invalidArgument("A method's name must be a string");
  const start = `{"jsonrpc":"2.0","method":${JSON.stringify(method)}`;
  if (params === undefined) return { method, head: start, isNotification };
  let json: string | undefined;
  try {
    json = JSON.stringify(params);
  } catch (cause) {
    const context = `The params of ${quote(method)} cannot be written as JSON`;
    const { code, message } = wrapError('ERR_INVALID_ARGUMENT', context, cause);
    throw new UsageError(code, message, { cause });
  }
  if (json?.[0] !== '{' && json?.[0] !== '[') {
    throw invalidArgument(`The params of ${quote(method)} must be an object or an array`);
  }
  return { method, head: `${start},"params":${json}`, isNotification };
}

export function encode({ head }: Request, id?: number): string {
  return id === undefined ? `${head}}` : `${head},"id":${id}}`;
}

/** A server may echo the handshake, so a text with the token in it is not quoted. */
export function badMessage(fault: string, text: string, token: string | undefined): WebSocketError {
  const hasToken = token && [token, JSON.stringify(token).slice(1, -1)].some((each) => text.includes(each));
  const shown = hasToken ? ', with the token in it' : `: ${quote(text)}`;
  return new WebSocketError('ERR_INVALID_REPLY', `The server sent ${fault}${shown}`);
}

/** Some servers send their JSON in binary messages. */
export function toText(data: unknown): string {
  if (typeof data === 'string') return data;
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(data as Uint8Array);
  } catch (cause) {
    throw new WebSocketError('ERR_INVALID_REPLY', 'The server sent a message that is not UTF-8', { cause });
  }
}

export function parse(text: string, token: string | undefined): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw badMessage('a message that is not JSON', text, token);
  }
}

export function classify(value: unknown, calls: { methodOf(id: unknown): string | undefined }): Incoming {
  if (!isObject(value)) return { kind: 'malformed' };
  const { jsonrpc, method = null, params, id, result, error } = value;
  // A reply may echo its method. Nulls alone do not prove one, as some servers write every member of a request.
  const hasOutcome = (result ?? error ?? null) !== null;
  const isEcho = hasOutcome || ((result === null || error === null) && calls.methodOf(id) === method);
  if (method === null || (id === null ? isObject(error) : id !== undefined && isEcho)) {
    const outcome = jsonrpc === '2.0' && id !== undefined ? outcomeOf(value) : null;
    return outcome === null ? { kind: 'malformed', id } : { kind: 'reply', id, outcome };
  }
  if (jsonrpc !== '2.0' || typeof method !== 'string') return { kind: 'malformed' };
  if (id === undefined || id === null) return { kind: 'notification', method, params: params ?? undefined };
  return typeof id === 'object' ? { kind: 'malformed' } : { kind: 'request', id };
}

/** Allows for two habits of servers: a null in the member that does not apply, and no member for `undefined`. */
function outcomeOf(reply: Record<string, unknown>): Outcome | null {
  const { result = null, error = null } = reply;
  if (error === null) {
    const isSuccess = 'result' in reply || 'error' in reply || Object.keys(reply).length === 2;
    return isSuccess ? { status: 'fulfilled', value: result } : null;
  }
  if (result !== null || !isObject(error)) return null;
  const { code, message, data } = error;
  if (!Number.isInteger(code) || typeof message !== 'string') return null;
  return { status: 'rejected', reason: new RpcError(code as number, message, data) };
}

// The format of Cyaim.WebSocketServer's clients: {"target":"Weather.Get","body":{...}}.
import { isObject } from '../../common/options.js';
import { RpcError, RpcErrorCode } from '../errors.js';
import { inOneLine } from '../refusals.js';
import type { Dialect, WireCall } from './dialect.js';
import { memberAsSent, toJson } from './json-text.js';

/** From 1 January of the year 1, where .NET starts to count, to 1970. */
const EPOCH_OFFSET_MS = 62_135_596_800_000;
const NO_TARGET = new RpcError(RpcErrorCode.invalidRequest, 'A message must be an object with a target');

interface TargetCall extends WireCall {
  readonly target: string | null;
  readonly receivedAt: number;
}

export const target: Dialect<TargetCall> = {
  ignoresCase: true,

  decode(value, text) {
    const fields = isObject(value) ? value : {};
    const names = Object.keys(fields);
    const [targetName, bodyName, idName] = ['target', 'body', 'id'].map((wanted) =>
      names.findLast((name) => name.toLowerCase() === wanted),
    );
    const method = targetName && fields[targetName];
    const givenId = idName && fields[idName];
    const hasId = typeof givenId === 'string' || typeof givenId === 'number';
    const id = hasId ? memberAsSent(text, idName as string, givenId) : undefined;
    const call = { id, keepsOrder: !hasId, receivedAt: Date.now() };
    if (typeof method !== 'string') return { ...call, method: '', target: null, error: NO_TARGET };
    // .NET writes an absent body as null.
    return { ...call, method, target: method, params: (bodyName && fields[bodyName]) ?? undefined };
  },

  encodeResult: (call, result) => encode(call, null, result),
  encodeError: (call, error) => encode(call, inOneLine(error), error.data),
  encodeNotification: (method, params) =>
    encode({ method, target: method, receivedAt: Date.now() }, null, params),
};

function encode({ target, id, receivedAt }: TargetCall, fault: string | null, body: unknown): string {
  const status = `"Status":${fault === null ? 0 : 1},"Msg":${toJson(fault)}`;
  const times = `"RequestTime":${ticks(receivedAt)},"CompleteTime":${ticks(Math.max(receivedAt, Date.now()))}`;
  return `{"Target":${toJson(target)},${status},${times},"Body":${toJson(body)}${id ? `,"Id":${id}` : ''}}`;
}

/** A tick is 100 ns. The count is beyond 2^53, so it is written as digits and is never a number. */
function ticks(unixMs: number): string {
  return `${unixMs + EPOCH_OFFSET_MS}0000`;
}

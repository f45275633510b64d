// Turns a caller's arguments into what can cross to another node.

import { isAnyArrayBuffer } from 'node:util/types';
import { invalidArgument } from '../../common/errors.js';
import { applyRule, BOOLEAN, isObject, type Rules, readOptions, STRING } from '../../common/options.js';
import { type BroadcastOptions, type Sendable, type SendOptions, WebSocketError } from '../../index.js';
import type { SendToOptions } from '../api.js';

/** Brokers drop a connection over one huge message, and JSON can make six bytes of a character. */
const MAX_HEAD_LENGTH = 2 ** 20;

type PortableOptions = Omit<BroadcastOptions, 'except'> & { except?: string[] };

const SEND_RULES: Rules<SendOptions> = {
  compress: BOOLEAN,
  replaceKey: (value, name) => copyOf(applyRule(STRING, value, name) as string),
};
export const SEND_TO_RULES: Rules<SendToOptions> = { ...SEND_RULES, receipt: BOOLEAN };
export const BROADCAST_RULES: Rules<PortableOptions> = { except: idsOf, ...SEND_RULES };

interface CheckedMessage<Options> {
  readonly options: Options | undefined;
  readonly isText: boolean;
  readonly length: number;
  /** Bytes are still the caller's, who may change them once the call has returned. */
  readonly payload: string | Uint8Array;
}

/** Bounds the payload, and the strings that travel beside it. The server checks the topic's type. */
export function checkMessage<Options extends PortableOptions>(
  data: Sendable,
  given: unknown,
  rules: Rules<Options>,
  { maxMessageBytes }: { maxMessageBytes: number },
  topic?: string,
): CheckedMessage<Options> {
  const { isText, payload } = contentOf(data);
  const length = Buffer.byteLength(payload);
  if (length > maxMessageBytes)
    throw tooBig(`A message is over the cluster's maxMessageBytes of ${maxMessageBytes}`);
  const options = given === undefined ? undefined : readOptions(given, rules);
  if (headLengthOf(options ?? {}, topic) > MAX_HEAD_LENGTH)
    throw tooBig(`A message's topic, except and replaceKey may have ${MAX_HEAD_LENGTH} characters together`);
  return { options, isText, length, payload };
}

/** The characters that an item's topic or id and its options add to an envelope's head. */
export function headLengthOf({ replaceKey, except }: PortableOptions, address: string | undefined): number {
  let length = (address?.length ?? 0) + (replaceKey?.length ?? 0);
  for (const id of except ?? []) length += id.length;
  return length;
}

function contentOf(data: unknown): { isText: boolean; payload: string | Uint8Array } {
  if (typeof data === 'string') return { isText: true, payload: data };
  if (isAnyArrayBuffer(data) || ArrayBuffer.isView(data)) return { isText: false, payload: bytesOf(data) };
  if (isObject(data) && ArrayBuffer.isView(data.bytes))
    return { isText: data.isText === true, payload: bytesOf(data.bytes) };
  throw invalidArgument(
    'Only a string, bytes or a Message can be sent. Pass other values through JSON.stringify',
  );
}

/** A view of a detached buffer looks empty, but no new view of it can be made. */
function bytesOf(data: ArrayBufferView | ArrayBufferLike): Uint8Array {
  try {
    if (!ArrayBuffer.isView(data)) return new Uint8Array(data);
    return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  } catch {
    throw invalidArgument(
      'The bytes cannot be sent: their buffer is detached, as after a transfer to a worker',
    );
  }
}

/** In V8 a slice of a string keeps all of the original alive, which no bound would count. */
export function copyOf(text: string): string {
  return ` ${text}`.slice(1);
}

function tooBig(message: string): WebSocketError {
  return new WebSocketError('ERR_MESSAGE_TOO_BIG', message);
}

export function checkId(id: unknown): asserts id is string {
  if (typeof id !== 'string') throw invalidArgument(`A connection's id is a string, not ${typeof id}`);
}

/** Reads `except` once, as it may be an iterator. */
function idsOf(except: unknown): string[] {
  const isList = typeof except === 'object' && except !== null && Symbol.iterator in except;
  return Array.from(isList ? (except as Iterable<unknown>) : [except], idOf);
}

function idOf(connection: unknown): string {
  const id = isObject(connection) ? connection.id : connection;
  if (typeof id === 'string') return copyOf(id);
  throw invalidArgument('except must be a connection or its id, or a list of them');
}

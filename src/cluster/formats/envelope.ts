// What a transport carries: "FW", a version byte, the length of a JSON head, that head, and the items' payloads.
import { isUtf8 } from 'node:buffer';
import { BOOLEAN, type Check, isStringList, STRING } from '../../common/options.js';
import type { SendOptions } from '../../index.js';
import { formatError } from '../errors.js';
import {
  COUNT,
  checkShape,
  checkVersion,
  FORMAT_VERSION,
  NODE_ID,
  optional,
  parseObject,
  type Shape,
} from './fields.js';

/** `length` is that of the item's payload, in bytes. */
interface MessageFields extends SendOptions {
  length: number;
  isText: boolean;
}

export type Item =
  | (MessageFields & { type: 'publish'; topic: string; except?: string[] })
  | (MessageFields & { type: 'broadcast'; except?: string[] })
  | (MessageFields & { type: 'send'; to: string; call: number; receipt?: boolean })
  | { type: 'receipt'; length: 0; call: number; isQueued: boolean };

export interface Entry {
  readonly item: Item;
  /** A string if the item is text. */
  readonly payload: string | Uint8Array;
}

export interface Envelope {
  readonly from: string;
  /** Rises with each envelope of a node, on whatever channel. */
  readonly sequence: number;
  readonly entries: readonly Entry[];
}

export interface DecodedEnvelope extends Envelope {
  /** The types of the items that were left out, as this release does not know them. */
  readonly unknownTypes: readonly string[];
}

const MAGIC = 0x4657;
const VERSION_AT = 2;
const HEAD_LENGTH_AT = 3;
const HEAD_AT = 7;

const LIST: Check = ['a list', Array.isArray];
const IDS: Check = ['a list of strings', isStringList];
const HEAD_SHAPE: Shape = { from: NODE_ID, sequence: COUNT, items: LIST };
const ANY_ITEM: Shape = { type: STRING, length: COUNT };
const MESSAGE_FIELDS: Shape = { isText: BOOLEAN, compress: optional(BOOLEAN), replaceKey: optional(STRING) };
const ITEM_SHAPES: ReadonlyMap<string, Shape> = new Map<Item['type'], Shape>([
  ['publish', { ...MESSAGE_FIELDS, topic: STRING, except: optional(IDS) }],
  ['broadcast', { ...MESSAGE_FIELDS, except: optional(IDS) }],
  ['send', { ...MESSAGE_FIELDS, to: STRING, call: COUNT, receipt: optional(BOOLEAN) }],
  ['receipt', { call: COUNT, isQueued: BOOLEAN }],
]);

/** A node of release 0.1 ignores the field and sends a receipt anyway, which the sender drops. */
export function wantsReceipt(item: Item): boolean {
  return item.type === 'send' && item.receipt !== false;
}

export function encodeEnvelope({ from, sequence, entries }: Envelope): Buffer {
  const head = JSON.stringify({ from, sequence, items: entries.map(({ item }) => item) });
  const headLength = Buffer.byteLength(head);
  // Not from Node's pool, where a transport could reach other connections' bytes through `buffer`.
  const bytes = Buffer.allocUnsafeSlow(
    entries.reduce((sum, { item }) => sum + item.length, HEAD_AT + headLength),
  );
  bytes.writeUInt16BE(MAGIC);
  bytes[VERSION_AT] = FORMAT_VERSION;
  bytes.writeUInt32BE(headLength, HEAD_LENGTH_AT);
  let at = HEAD_AT + bytes.write(head, HEAD_AT);
  for (const { item, payload } of entries) {
    if (typeof payload === 'string') bytes.write(payload, at, item.length);
    else bytes.set(payload, at);
    at += item.length;
  }
  return bytes;
}

/** Returns a test for the envelopes that `encodeEnvelope` made for this node, which is far cheaper than decoding. */
export function matchSender(from: string): (data: Uint8Array) => boolean {
  const start = Buffer.from(`{"from":${JSON.stringify(from)},`);
  const end = HEAD_AT + start.length;
  return (data) => data.length >= end && start.compare(data, HEAD_AT, end) === 0;
}

/** Checks all of it before it returns any. Binary payloads are views of `data`. */
export function decodeEnvelope(data: Uint8Array): DecodedEnvelope {
  const bytes = asBuffer(data);
  if (bytes.length <= VERSION_AT || bytes.readUInt16BE() !== MAGIC) {
    throw formatError('A message from the broker is not an envelope');
  }
  checkVersion('An envelope', bytes[VERSION_AT]);

  let at = HEAD_LENGTH_AT;
  function take(length: number): Buffer {
    if (length > bytes.length - at) throw formatError('An envelope is cut short');
    at += length;
    return bytes.subarray(at - length, at);
  }

  const head = parseObject("An envelope's head", textOf(take(take(4).readUInt32BE())));
  const { from, sequence, items } = checkShape<Envelope & { items: unknown[] }>(
    "An envelope's head",
    head,
    HEAD_SHAPE,
  );
  const entries: Entry[] = [];
  const unknownTypes: string[] = [];
  for (const each of items) {
    const item = checkShape<Item>("An envelope's item", each, ANY_ITEM);
    const payload = take(item.length);
    const shape = ITEM_SHAPES.get(item.type);
    if (shape === undefined) {
      unknownTypes.push(item.type);
      continue;
    }
    checkShape("An envelope's item", item, shape);
    entries.push({ item, payload: item.type !== 'receipt' && item.isText ? textOf(payload) : payload });
  }
  if (at < bytes.length) throw formatError('An envelope has bytes after its last item');
  return { from, sequence, entries, unknownTypes };
}

/** A view, not a copy. The brokers' clients take no other kind of bytes. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function textOf(bytes: Buffer): string {
  if (!isUtf8(bytes)) throw formatError('An envelope has text that is not UTF-8');
  return bytes.toString();
}

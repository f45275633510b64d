// From a message's text to its calls, within the limits on depth and batch length.
import type { WireCall } from '../dialects/dialect.js';
import { isDeeperThan, splitContainer, withoutNesting } from '../dialects/json-text.js';
import type { RpcError } from '../errors.js';
import { INVALID_REQUEST, PARSE_ERROR, tooLarge } from '../refusals.js';
import type { RouteConfig } from './options.js';

export interface Entry {
  readonly request: WireCall;
  readonly text: string;
  /** Overrules the dialect's. It is not put on a copy of `request`, which may have getters and methods. */
  readonly error?: RpcError;
}

/** Returns a list for a batch. A message that cannot be read becomes one entry with an error. */
export function readMessage(text: string, config: RouteConfig): Entry | Entry[] {
  const { dialect, maxBatchLength } = config;
  if (!dialect.hasBatches || text[0] === '{' || !/^[ \t\r\n]*\[/.test(text)) {
    return readEntry(text, config) ?? unreadable(PARSE_ERROR, config);
  }
  const texts = splitContainer(text, maxBatchLength + 1);
  if (texts?.length === 0) return unreadable(INVALID_REQUEST, config);
  const entries = texts?.map((each) => readEntry(each, config));
  if (!entries?.every((entry) => entry !== null)) return unreadable(PARSE_ERROR, config);
  if (entries.length <= maxBatchLength) return entries;

  // The reply to a whole batch has no id, so its data says which batch is meant.
  const id = entries.find(({ request }) => request.id !== undefined)?.request.id;
  const data = id === undefined ? undefined : { firstId: JSON.parse(id) };
  return unreadable(tooLarge('A batch', 'maxBatchLength', maxBatchLength, data), config);
}

/** Never throws. */
export function unreadable(error: RpcError, { dialect }: RouteConfig): Entry {
  let blank: WireCall = { method: '', keepsOrder: true };
  try {
    blank = dialect.decode(undefined, '');
  } catch {
    // A custom dialect that expects a value. Its encodeError gets the bare call.
  }
  return { request: blank.isNotification ? { ...blank, isNotification: false } : blank, text: '', error };
}

/** Returns null if the text is not JSON. */
function readEntry(text: string, { dialect, maxDepth }: RouteConfig): Entry | null {
  const isTooDeep = isDeeperThan(text, maxDepth);
  const parsed = isTooDeep ? withoutNesting(text) : text;
  let value: unknown;
  try {
    value = JSON.parse(parsed);
  } catch {
    return null;
  }
  const request = dialect.decode(value, parsed);
  return { request, text, error: isTooDeep ? tooLarge('The nesting', 'maxDepth', maxDepth) : undefined };
}

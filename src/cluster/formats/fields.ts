// What records and envelopes have in common: a version, and JSON objects that may have fields we do not know.
import { type Check, isObject } from '../../common/options.js';
import { formatError } from '../errors.js';

/** A new field leaves this as it is. Only a change that an older node would misread raises it. */
export const FORMAT_VERSION = 1;

export type Shape = Readonly<Record<string, Check>>;

export const NODE_ID: Check = [
  'a node id',
  (value) => typeof value === 'string' && /^[\w-]{1,64}$/.test(value),
];
export const COUNT: Check = [
  'a whole number from 0',
  (value) => Number.isSafeInteger(value) && (value as number) >= 0,
];

export function optional([expected, test]: Check): Check {
  return [expected, (value) => value === undefined || test(value)];
}

export function checkVersion(what: string, version: unknown): void {
  if (version === FORMAT_VERSION) return;
  if (!Number.isSafeInteger(version)) throw formatError(`${what} has no format version`);
  throw formatError(`${what} has format version ${version}, and this release reads only ${FORMAT_VERSION}`);
}

export function parseObject(what: string, text: string): Record<string, unknown> {
  try {
    const value: unknown = JSON.parse(text);
    if (isObject(value)) return value;
  } catch {
    // The parser's message would quote the text, which may be private.
  }
  throw formatError(`${what} is not a JSON object`);
}

export function checkShape<Value>(what: string, value: unknown, shape: Shape): Value {
  if (!isObject(value)) throw formatError(`${what} is not a JSON object`);
  for (const name in shape) {
    const [expected, test] = shape[name];
    if (!test(value[name])) throw formatError(`${what} is malformed: ${name} must be ${expected}`);
  }
  return value as Value;
}

// The kinds of value that flags take.
import { isFieldValue, isToken, trimBlanks } from '../../protocol/header-values.js';
import type { ValueKind } from './parse.js';

const MILLISECONDS = new Map([
  ['', 1000],
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['h', 3_600_000],
]);
const BYTES = new Map([
  ['', 1],
  ['b', 1],
  ['kb', 1e3],
  ['mb', 1e6],
  ['gb', 1e9],
  ['kib', 2 ** 10],
  ['mib', 2 ** 20],
  ['gib', 2 ** 30],
]);
/** Just under the longest delay that `setTimeout` takes. */
const MAX_DURATION_MS = 596 * 3_600_000;

function quantity(text: string, units: Map<string, number>, least: number, most: number): number | undefined {
  const match = /^(\d+(?:\.\d+)?|\.\d+) ?([a-z]*)$/.exec(text.toLowerCase());
  if (match === null) return undefined;
  const amount = Math.round(Number(match[1]) * (units.get(match[2]) ?? Number.NaN));
  return amount >= least && amount <= most ? amount : undefined;
}

export function someText(placeholder: string, expected: string): ValueKind<string> {
  return { placeholder, expected, parse: (text) => text || undefined };
}

export const aFile: ValueKind<string> = someText('file', 'the path of a file');
export const aSocketPath: ValueKind<string> = someText('path', 'the path of a socket');

export function aCount(noun: string, most: number): ValueKind<number> {
  return {
    placeholder: 'number',
    expected: `${noun} from 0 to ${most}`,
    parse: (text) => (/^\d+$/.test(text) && Number(text) <= most ? Number(text) : undefined),
  };
}

export const aPort: ValueKind<number> = aCount('a port', 65_535);

export const aSize: ValueKind<number> = {
  placeholder: 'size',
  expected: 'a size above zero, such as 1000, 64KiB or 16MB',
  parse: (text) => quantity(text, BYTES, 1, Number.MAX_SAFE_INTEGER),
};

export const aTimeout: ValueKind<number> = {
  placeholder: 'time',
  expected: 'a time from 1ms to 596h, such as 500ms, 10s or 2m',
  parse: (text) => quantity(text, MILLISECONDS, 1, MAX_DURATION_MS),
};

export const aWait: ValueKind<number> = {
  placeholder: 'time',
  expected: '"forever" or a time from 0 to 596h, such as 500ms, 10s or 2m',
  parse: (text) =>
    text === 'forever' ? Number.POSITIVE_INFINITY : quantity(text, MILLISECONDS, 0, MAX_DURATION_MS),
};

export const aProtocol: ValueKind<string> = {
  placeholder: 'name',
  expected: 'one subprotocol name without spaces or commas (repeat the flag for more)',
  parse: (text) => (isToken(text) ? text : undefined),
};

export const aHeader: ValueKind<[name: string, value: string]> = {
  placeholder: 'header',
  expected: '"Name: value", without line breaks or other control characters',
  isSecret: true,
  parse(text) {
    const colon = text.indexOf(':');
    const name = text.slice(0, Math.max(colon, 0));
    // A head is written as Latin-1, so this sends the bytes that were typed, as curl does.
    const value = Buffer.from(trimBlanks(text, colon + 1)).toString('latin1');
    return isToken(name) && isFieldValue(value) ? [name, value] : undefined;
  },
};

/** Goes out as typed, so that one copied from a browser is not escaped twice. */
export const aCookie: ValueKind<[name: string, value: string]> = {
  placeholder: 'cookie',
  expected: '"name=value", without line breaks or other control characters',
  isSecret: true,
  parse: (text) => (isToken(/^([^=]*)=/.exec(text)?.[1] ?? '') ? aHeader.parse(`Cookie:${text}`) : undefined),
};

export const aScheme: ValueKind<'basic' | 'digest'> = {
  placeholder: 'scheme',
  expected: '"basic" or "digest"',
  parse: (text) => (['basic', 'digest'] as const).find((scheme) => scheme === text.toLowerCase()),
};

export const anAllowedOrigin: ValueKind<string> = {
  placeholder: 'origin',
  expected: '"*", "null" or one origin with its scheme, such as https://example.com',
  parse: (text) => (/^(?:\*|null|[a-z][a-z\d+.-]*:\/\/[^\s/,*?#@]+\/?)$/i.test(text) ? text : undefined),
};

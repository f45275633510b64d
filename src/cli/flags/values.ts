// The kinds of value that flags take. One that serves a single table of flags stands beside that table.
import { isToken } from '../../protocol/header-values.js';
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

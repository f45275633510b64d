// The grammar inside header values (RFC 9110, 5.6), and the check on headers that an application supplies.
import { invalidArgument, quote } from '../common/errors.js';

const TOKEN = /^[!#-'*+.^`|~\w-]+$/;
const FIELD_VALUE = /^[\t -~\x80-\xff]*$/;
const QUOTED_STRING = /^"(?:[^"\\]|\\.)*"$/s;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** Quotes a faulty name up to its fault. The rest may be a value, as in `Authorization Bearer abc`. */
export function quoteName(name: unknown): string {
  return quote(String(name).replace(/[^!#-'*+.^`|~\w-].*/s, '...'));
}

export function isFieldValue(text: string): boolean {
  return FIELD_VALUE.test(text);
}

/** Unlike `String#trim`, leaves U+00A0 alone, which in a header is a byte of data. */
export function trimBlanks(text: string, from = 0, to: number = text.length): string {
  let start = from;
  let end = to;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

function isBlank(code: number): boolean {
  return code === 32 || code === 9;
}

/** Splits at each separator outside quotes, trims the elements and drops the empty ones. */
export function splitList(text: string, separator: ',' | ';' = ','): string[] {
  const elements: string[] = [];
  let start = 0;
  let inQuotes = false;
  for (let at = 0; at <= text.length; at++) {
    const character = text[at];
    if (at === text.length || (character === separator && !inQuotes)) {
      const element = trimBlanks(text, start, at);
      if (element !== '') elements.push(element);
      start = at + 1;
    } else if (character === '"') inQuotes = !inQuotes;
    else if (character === '\\' && inQuotes && at + 1 < text.length) at++;
  }
  return elements;
}

/** The value of a header that takes only one. A server and its proxy may each have sent it. */
export function withoutRepeats(header: string): string {
  const [first, ...others] = header.split(',').map((each) => trimBlanks(each));
  return others.every((other) => other === first) ? first : header;
}

/** `token` must be in lower case. */
export function listsToken(header: string | undefined, token: string): boolean {
  if (header === undefined) return false;
  const list = header.toLowerCase();
  return list === token || splitList(list).includes(token);
}

export interface Parameter {
  /** In lower case. */
  readonly name: string;
  /** Unquoted; `null` when there is no `=`. */
  readonly value: string | null;
}

/** Parses `name`, `name=token` or `name="text"`. Returns `null` for anything else. */
export function parseParameter(text: string): Parameter | null {
  const equals = text.indexOf('=');
  const name = trimBlanks(text, 0, equals === -1 ? text.length : equals);
  if (!isToken(name)) return null;
  if (equals === -1) return { name: name.toLowerCase(), value: null };
  const value = trimBlanks(text, equals + 1);
  if (isToken(value)) return { name: name.toLowerCase(), value };
  if (!QUOTED_STRING.test(value)) return null;
  return { name: name.toLowerCase(), value: value.slice(1, -1).replace(/\\(.)/gs, '$1') };
}

/** Returns the header's lines, or throws if they could split or garble the head. Errors never show the value. */
export function formatHeader(name: string, value: string | readonly string[]): string {
  if (typeof name !== 'string' || !isToken(name)) {
    throw invalidArgument(`${quoteName(name)} is not a valid header name`);
  }
  let lines = '';
  for (const each of Array.isArray(value) ? value : [value]) {
    if (typeof each !== 'string' || !isFieldValue(each)) {
      const rule = 'must be a string of Latin-1 without CR, LF or other control characters';
      throw invalidArgument(`The value of the ${name} header ${rule}`);
    }
    lines += `${name}: ${each}\r\n`;
  }
  return lines;
}

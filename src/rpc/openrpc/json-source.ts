// JSON as people save it, and the places in it. JSON.parse tells neither where a value stands nor, on every
// version of Node, where the text goes wrong.
import { isUtf8 } from 'node:buffer';
import { Fault, type Path } from './pointer.js';

/** Lets whatever walks a document recurse. */
const MAX_DEPTH = 256;
const BLANKS = /[ \t\r\n]*/y;
const SCALAR = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/** Takes UTF-8 and UTF-16 in both orders, with or without a byte-order mark. With a fault, `text` ends there. */
export function decodeJson(bytes: Buffer): { text: string; fault?: Fault } {
  const end = (start: string, problem?: string): { text: string; fault?: Fault } => {
    const text = start.replace(/^\ufeff+/, '');
    return { text, fault: problem ? new Fault(`${problem}. Save it as UTF-8`, [], text.length) : undefined };
  };
  const start = bytes.toString('hex', 0, 4);
  if (/^0000|^....0000/.test(start)) return end('', 'This is neither UTF-8 nor UTF-16');
  // JSON starts with ASCII, so a zero byte gives UTF-16 away.
  const isBigEndian = /^(?:feff|00..)/.test(start);
  if (isBigEndian || /^(?:fffe|..00)/.test(start)) {
    const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
    const text = (isBigEndian ? units.swap16() : units).toString('utf16le');
    return end(text, units.length < bytes.length ? 'The UTF-16 ends in half a character' : undefined);
  }
  if (isUtf8(bytes)) return end(bytes.toString());
  const repaired = Buffer.from(bytes.toString());
  const damage = repaired.findIndex((byte, index) => byte !== bytes[index]);
  return end(bytes.toString('utf8', 0, damage).replace(/\ufffd$/, ''), 'This character is not UTF-8');
}

/** Both count from 1, and a column counts UTF-16 units, as editors do. */
export function positionAt(text: string, offset: number): { line: number; column: number } {
  let line = 1;
  let lineStart = 0;
  for (const { 0: lineBreak, index } of text.slice(0, offset).matchAll(/\r\n?|\n/g)) {
    line++;
    lineStart = index + lineBreak.length;
  }
  return { line, column: offset - lineStart + 1 };
}

/** Where the value at `path` starts in a text that `checkJson` has passed. A member starts with its key. */
export function offsetOf(text: string, path: Path): number {
  let found = 0;
  checkJson(text, (here, offset) => {
    if (here.length === path.length && here.every((key, index) => key === path[index])) found = offset;
  });
  return found;
}

/** Throws a `Fault` unless `text` is JSON, of a bounded depth and without a key twice in one object. */
export function checkJson(text: string, visit?: (path: Path, offset: number) => void): void {
  const path: string[] = [];
  let at = 0;
  skip(BLANKS);
  scanValue(at);
  if (peek() !== undefined) throw unexpected('the end of the text');

  function scanValue(start: number): void {
    visit?.(path, start);
    const first = peek();
    if (first === '{') scanEntries('}');
    else if (first === '[') scanEntries(']');
    else if (first === '"') scanString();
    else if (!skip(SCALAR)) throw unexpected('a value');
  }

  function scanEntries(closer: '}' | ']'): void {
    if (path.length >= MAX_DEPTH) throw fault(`This is nested more than ${MAX_DEPTH} deep`);
    const keys = closer === '}' ? new Set<string>() : undefined;
    at++;
    for (let index = 0; !take(closer); index++) {
      if (index > 0 && !take(',')) throw unexpected(`"," or "${closer}"`);
      if (peek() === closer) throw fault(`JSON allows no comma before "${closer}"`);
      const start = at;
      path.push(keys ? scanKey(keys) : String(index));
      scanValue(start);
      path.pop();
    }
  }

  function scanKey(taken: Set<string>): string {
    const start = at;
    if (peek() !== '"') throw unexpected('a key in double quotes');
    scanString();
    const key: string = JSON.parse(text.slice(start, at));
    // JSON.parse would drop the first without a word.
    if (taken.has(key)) throw new Fault('This key appears twice in its object', [...path, key], start);
    taken.add(key);
    if (!take(':')) throw unexpected('":"');
    return key;
  }

  function scanString(): void {
    for (at++; text[at] !== '"'; ) {
      const character = text[at];
      if (character === undefined || character < ' ') throw unexpected('a closing quote');
      if (character !== '\\') at++;
      else if (!skip(ESCAPE)) throw fault('This is no escape of JSON. Write a backslash as \\\\');
    }
    at++;
  }

  function peek(): string | undefined {
    skip(BLANKS);
    return text[at];
  }

  function take(character: string): boolean {
    const isThere = peek() === character;
    if (isThere) at++;
    return isThere;
  }

  function skip(pattern: RegExp): boolean {
    pattern.lastIndex = at;
    const isThere = pattern.test(text);
    if (isThere) at = pattern.lastIndex;
    return isThere;
  }

  function unexpected(expected: string): Fault {
    return fault(`Expected ${expected}, not ${nameOfStart(text.slice(at, at + 2))}`);
  }

  function fault(problem: string): Fault {
    return new Fault(problem, [...path], at);
  }
}

function nameOfStart(rest: string): string {
  if (rest === '') return 'the end of the text';
  if (/^\/[/*]/.test(rest)) return 'a comment';
  if (/^[\r\n]/.test(rest)) return 'a line break';
  if (/^[!-~]/.test(rest)) return JSON.stringify(rest[0]);
  return `U+${rest.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`;
}

// Reads and parses HTTP/1.1 heads (RFC 9112). Faults are HttpErrors with the status that a server answers.

import { HttpError, quote } from '../common/errors.js';
import type { RequestHeaders, ResponseHeaders } from '../common/headers.js';
import { isFieldValue, isToken, quoteName, trimBlanks } from './header-values.js';

export type { RequestHeaders, ResponseHeaders };

export interface RequestHead {
  readonly method: string;
  readonly target: string;
  readonly version: string;
  readonly headers: RequestHeaders;
}

export interface ResponseHead {
  readonly status: number;
  readonly headers: ResponseHeaders;
}

const CR = 13;
const LF = 10;
const REQUEST_LINE = /^([!#-'*+.^`|~\w-]+) ([!-~\x80-\xff]+) HTTP\/(\d\.\d)$/;
/** A method and a path, up to where a query, a parameter or a password could begin. */
const HARMLESS_START = /^(?:[A-Z]+ (?:\/[\w./-]*)?)?/;
const STATUS_LINE = /^HTTP\/1\.\d ([1-9]\d\d)(?: |$)/;
/** A name that is known already needs no check, no lower case and no entry in V8's table of property names. */
const USUAL_NAMES = new Map(
  ['Host', 'Upgrade', 'Connection', 'Origin', 'User-Agent', 'Cookie']
    .concat(['Key', 'Version', 'Extensions', 'Protocol'].map((name) => `Sec-WebSocket-${name}`))
    .map((name) => [name, name.toLowerCase()]),
);

/** Collects one head from chunks of any size, looking at each byte once. */
export class HeadReader {
  readonly #maxBytes: number;
  readonly #allowsBareLf: boolean;
  #length = 0;
  #previous = 0;
  #lineLength = 0;
  #earlierChunks: Buffer | null = null;
  /** The head as Latin-1, with CR LF between its lines and none at the end, once it is whole. */
  text: string | null = null;

  /**
   * RFC 9112, 2.2 lets a lone LF end a line, and small devices answer that way. A request gets no such leniency: a
   * proxy before us might see other lines in it than we do.
   */
  constructor(maxBytes: number, kind: 'request' | 'response' = 'request') {
    this.#allowsBareLf = kind === 'response';
    this.#maxBytes = maxBytes;
  }

  /** Returns the offset of the first byte that is not part of the head. */
  push(chunk: Buffer, start: number, end: number): number {
    const stop = Math.min(end, start + this.#maxBytes - this.#length);
    let previous = this.#previous;
    let lineStart = start - this.#lineLength;
    for (let at = start; at < stop; at++) {
      const byte = chunk[at];
      if (byte < 0x20 || previous === CR) {
        if (byte !== LF || !this.#allowsBareLf) checkControlByte(previous, byte);
        if (byte === LF) {
          // RFC 9112, 2.2: one empty line before the head is not its end.
          const emptyLength = previous === CR ? 1 : 0;
          if (at - lineStart === emptyLength && this.#length + at - start > emptyLength)
            return this.#finish(chunk, start, at + 1);
          lineStart = at + 1;
        }
      }
      previous = byte;
    }
    if (this.#length + stop - start === this.#maxBytes) {
      throw new HttpError(431, { body: `The HTTP head is longer than maxHeaderBytes (${this.#maxBytes})` });
    }
    this.#previous = previous;
    this.#lineLength = stop - lineStart;
    this.#keep(chunk, start, stop);
    return stop;
  }

  #finish(chunk: Buffer, start: number, end: number): number {
    const raw =
      this.#earlierChunks === null
        ? chunk.toString('latin1', start, end)
        : this.#keep(chunk, start, end).toString('latin1', 0, this.#length);
    const text = this.#allowsBareLf ? raw.replace(/\r?\n/g, '\r\n') : raw;
    this.text = text.slice(text.charCodeAt(0) === CR ? 2 : 0, -4);
    return end;
  }

  #keep(chunk: Buffer, start: number, end: number): Buffer {
    const needed = this.#length + end - start;
    let kept = this.#earlierChunks;
    if (kept === null || needed > kept.length) {
      const larger = Buffer.allocUnsafe(Math.min(this.#maxBytes, needed * 2));
      kept?.copy(larger, 0, 0, this.#length);
      kept = larger;
    }
    chunk.copy(kept, this.#length, start, end);
    this.#earlierChunks = kept;
    this.#length = needed;
    return kept;
  }
}

/** Fails at once on what cannot be HTTP, such as TLS sent to a plain port, so that nobody waits for a timeout. */
function checkControlByte(previous: number, byte: number): void {
  if ((previous === CR) !== (byte === LF)) throw malformed('A line of the HTTP head does not end in CR LF');
  if (byte !== CR && byte !== LF && byte !== 9) {
    throw malformed('The HTTP head has a control character. Does one side speak TLS and the other not?');
  }
}

export function parseRequestHead(text: string): RequestHead {
  const lineEnd = endOfLine(text, 0);
  const line = text.slice(0, lineEnd);
  const match = REQUEST_LINE.exec(line);
  if (match === null) {
    const [start] = HARMLESS_START.exec(line) as RegExpExecArray;
    throw malformed(`Not an HTTP request line: ${quote(start === line ? line : `${start}...`)}`);
  }
  const headers = parseFields(text, lineEnd + 2, null);
  return { method: match[1], target: match[2], version: match[3], headers };
}

export function parseResponseHead(text: string): ResponseHead {
  // RFC 9112, 5.2: a client must unfold continued lines, while a server may refuse them.
  const unfolded = text.replace(/\r\n[ \t]+/g, ' ');
  const lineEnd = endOfLine(unfolded, 0);
  const line = unfolded.slice(0, lineEnd);
  const match = STATUS_LINE.exec(line);
  if (match === null) throw malformed(`Not an HTTP status line: ${quote(line)}`);
  const cookies: string[] = [];
  const headers = parseFields(unfolded, lineEnd + 2, cookies);
  if (cookies.length > 0) Object.assign(headers, { 'set-cookie': cookies });
  return { status: Number(match[1]), headers: headers as ResponseHeaders };
}

export function lowerCaseName(name: string): string {
  return USUAL_NAMES.get(name) ?? name.toLowerCase();
}

function checkName(name: string): string {
  if (isToken(name)) return name.toLowerCase();
  throw malformed(`Not a header name: ${quoteName(name)}`);
}

function parseFields(text: string, start: number, setCookies: string[] | null): RequestHeaders {
  const headers: Record<string, string> = Object.create(null);
  for (let at = start; at < text.length; ) {
    const lineEnd = endOfLine(text, at);
    const colon = text.indexOf(':', at);
    if (colon === -1 || colon > lineEnd) throw malformed('A header line has no colon');
    const rawName = text.slice(at, colon);
    const name = USUAL_NAMES.get(rawName) ?? checkName(rawName);
    const value = trimBlanks(text, colon + 1, lineEnd);
    if (!isFieldValue(value)) throw malformed(`The ${name} header has a control character`);

    if (name === 'set-cookie' && setCookies !== null) setCookies.push(value);
    else addField(headers, name, value);
    at = lineEnd + 2;
  }
  return headers;
}

/** Joins repeats, so that a doubled key, version, host or origin fails its own check. */
export function addField(headers: Record<string, string>, name: string, value: string): void {
  const earlier = headers[name];
  headers[name] = earlier === undefined ? value : `${earlier}${name === 'cookie' ? '; ' : ', '}${value}`;
}

function endOfLine(text: string, from: number): number {
  const end = text.indexOf('\r', from);
  return end === -1 ? text.length : end;
}

function malformed(body: string): HttpError {
  return new HttpError(400, { body });
}

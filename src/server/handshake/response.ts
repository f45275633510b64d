// What the server answers to a handshake.

import { type HttpError, invalidArgument, quote, UsageError } from '../../common/errors.js';
import { ANYTHING, BOOLEAN, type Rules, readOptions } from '../../common/options.js';
import { type CookieOptions, formatSetCookie } from '../../protocol/cookies.js';
import { isReservedHeader } from '../../protocol/handshake.js';
import { formatHeader } from '../../protocol/header-values.js';
import type { UpgradeResponse } from '../api.js';

/** A misspelt `secure` must not pass. The values that have no rule here are checked as they are formatted. */
const cookieRules: Rules<CookieOptions> = {
  domain: ANYTHING,
  path: ANYTHING,
  expires: ANYTHING,
  maxAge: ANYTHING,
  sameSite: ANYTHING,
  httpOnly: BOOLEAN,
  secure: BOOLEAN,
  partitioned: BOOLEAN,
};

export class PendingResponse implements UpgradeResponse {
  readonly #offered: readonly string[];
  #protocol: string;
  /** By lower-case name. */
  #headerLines: Map<string, string> | null = null;
  #cookieLines = '';
  #isSent = false;

  constructor(offered: readonly string[], accepted: readonly string[]) {
    this.#offered = offered;
    this.#protocol = accepted.find((protocol) => offered.includes(protocol)) ?? '';
  }

  get protocol(): string {
    return this.#protocol;
  }

  /** Takes `undefined` for none, as that is what `request.protocols.find()` gives. */
  set protocol(choice: string | undefined) {
    this.#checkUnsent();
    const protocol = choice ?? '';
    if (protocol !== '' && !this.#offered.includes(protocol)) {
      const message = `response.protocol must be one of request.protocols, not ${quote(String(protocol))}`;
      throw invalidArgument(message);
    }
    this.#protocol = protocol;
  }

  setHeader(name: string, value: string | readonly string[]): void {
    this.#checkUnsent();
    const lines = formatHeader(name, value);
    if (isReservedHeader(name)) {
      throw invalidArgument(`The ${name} header belongs to the handshake`);
    }
    this.#headerLines ??= new Map();
    this.#headerLines.set(name.toLowerCase(), lines);
  }

  setCookie(name: string, value: string, options?: CookieOptions): void {
    this.#checkUnsent();
    const checked = options === undefined ? undefined : readOptions(options, cookieRules);
    this.#cookieLines += formatHeader('Set-Cookie', formatSetCookie(name, value, checked));
  }

  /** Returns the application's header lines, and takes no more. */
  seal(): string {
    this.#isSent = true;
    return (this.#headerLines === null ? '' : [...this.#headerLines.values()].join('')) + this.#cookieLines;
  }

  #checkUnsent(): void {
    if (!this.#isSent) return;
    throw new UsageError('ERR_INVALID_STATE', 'The response has been sent. Change it before onUpgrade ends');
  }
}

export type PlainResponse = Pick<HttpError, 'status' | 'headers' | 'body'>;

/** A whole response, after which the socket closes unless `keepAliveMs` is given. Throws if one of the headers is invalid. */
export function formatPlainResponse(response: PlainResponse, method = 'GET', keepAliveMs?: number): Buffer {
  const { status, headers, body } = response;
  const offersUpgrade = Object.keys(headers).some((name) => name.toLowerCase() === 'upgrade');
  let head = `HTTP/1.1 ${status} ${reasonPhrase(status)}\r\n${plainHeaderLines(response)}`;
  if (keepAliveMs !== undefined)
    head += `Connection: keep-alive\r\nKeep-Alive: timeout=${Math.floor(keepAliveMs / 1000)}\r\n\r\n`;
  else head += `Connection: ${offersUpgrade ? 'Upgrade, close' : 'close'}\r\n\r\n`;
  const headBytes = Buffer.from(head, 'latin1');
  return mayHaveBody(status) && method !== 'HEAD' ? Buffer.concat([headBytes, Buffer.from(body)]) : headBytes;
}

/** All but those about the socket. Throws if one of the headers is invalid. */
export function plainHeaderLines({ status, headers, body }: PlainResponse): string {
  const given = new Set(Object.keys(headers).map((name) => name.toLowerCase()));
  let head = '';
  for (const [name, value] of Object.entries(headers)) {
    if (!/^(?:connection|content-length|transfer-encoding)$/i.test(name)) head += formatHeader(name, value);
  }
  // RFC 9110, 6.6.1.
  if (!given.has('date')) head += `Date: ${new Date().toUTCString()}\r\n`;
  // The body may quote the request, so a browser must not take it for a page.
  if (!given.has('content-type')) {
    head += 'Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\n';
  }
  return mayHaveBody(status) ? `${head}Content-Length: ${Buffer.byteLength(body)}\r\n` : head;
}

function mayHaveBody(status: number): boolean {
  return status !== 204 && status !== 304;
}

/** Not imported: on Node 22 that also loads fetch's HTTP parser, which ends a process without WebAssembly. */
function reasonPhrase(status: number): string {
  return process.getBuiltinModule('node:http').STATUS_CODES[status] ?? '';
}

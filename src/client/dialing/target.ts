// Where a URL points.
import { unescape as percentDecode } from 'node:querystring';
import { invalidArgument, quote } from '../../common/errors.js';
import type { Credentials } from '../api.js';

const IS_SECURE = new Map([
  ['ws:', false],
  ['http:', false],
  ['wss:', true],
  ['https:', true],
]);

/** An IPv6 address with a zone, as RFC 6874 writes it (`%25eth0`) or as `ip` and `ping` do (`%eth0`). */
const ZONED = /^(\w+:\/\/(?:[^/?#\\]*@)?\[[\da-f:.]+)%(?:25)?([\w.~-]+)(?=\])/i;

export interface Target {
  readonly isSecure: boolean;
  /** Without the brackets and the zone of an IPv6 address. */
  readonly hostname: string;
  /** The interface of a link-local address, or ''. It means nothing to another machine, and is never sent. */
  readonly zone: string;
  readonly port: number;
  /** For the Host header, which leaves out a default port. */
  readonly host: string;
  /** Host, zone and port, for CONNECT and for messages. */
  readonly authority: string;
  readonly resource: string;
  /** Without credentials. */
  readonly url: string;
}

/** Not `instanceof`, which misses the URLs of another realm, such as a test runner's. */
export function isUrl(value: unknown): value is URL {
  return typeof value === 'object' && typeof (value as URL | null)?.href === 'string';
}

/** Takes the zone out first, as `URL` knows none. */
export function parseUrl(text: string, base?: string): { url: URL; zone: string } | null {
  const [plain, plainBase] = [text, base].map((each) => each?.replace(ZONED, '$1')) as [string, string?];
  return URL.canParse(plain, plainBase)
    ? { url: new URL(plain, plainBase), zone: ZONED.exec(text)?.[2] ?? '' }
    : null;
}

/** Returns null for a scheme other than ws, wss, http and https. */
export function targetOf(url: URL, zone: string): Target | null {
  const isSecure = IS_SECURE.get(url.protocol);
  if (isSecure === undefined) return null;
  const port = url.port === '' ? (isSecure ? 443 : 80) : Number(url.port);
  const resource = url.pathname + url.search;
  return {
    isSecure,
    hostname: url.hostname.replace(/^\[|\]$/g, ''),
    zone,
    port,
    host: url.host,
    authority: `${zone ? url.hostname.replace(']', `%${zone}]`) : url.hostname}:${port}`,
    resource,
    url: `${isSecure ? 'wss' : 'ws'}://${zone ? url.host.replace(']', `%25${zone}]`) : url.host}${resource}`,
  };
}

export function credentialsIn({ username, password }: URL): Credentials | undefined {
  if (username === '' && password === '') return undefined;
  const name = percentDecode(username);
  if (!isUsername(name)) {
    throw invalidArgument('The user name in a URL cannot have a colon or control characters');
  }
  return { username: name, password: percentDecode(password), scheme: 'basic' };
}

/** In Basic credentials the first colon starts the password. */
export function isUsername(value: unknown): boolean {
  return typeof value === 'string' && !/[:\p{Cc}]/u.test(value);
}

export function parseServerUrl(input: string | URL): {
  target: Target;
  credentials: Credentials | undefined;
} {
  if (typeof input !== 'string' && !isUrl(input)) {
    throw invalidArgument('The first argument of connect must be a string or a URL');
  }
  const text = (isUrl(input) ? input.href : input).trim();
  // The URL parser would drop these without a word, and would take the path of ws:///chat for a host.
  if (/[\t\r\n]/.test(text)) throw invalidArgument('A WebSocket URL cannot have a tab, CR or LF');
  const parsed = /^\w+:\/\/[^/\\]/.test(text) ? parseUrl(text) : null;
  const target = parsed && targetOf(parsed.url, parsed.zone);
  if (parsed === null || target === null) {
    const hint = /\[[\da-f:.]+%/i.test(text) ? '. An IPv6 zone is written as in ws://[fe80::1%eth0]' : '';
    throw invalidArgument(`${quoteUrl(text)} is not a ws: or wss: URL${hint}`);
  }
  const { url } = parsed;
  // RFC 6455, section 3. Dropping it silently would cut a query or a password short.
  if (url.href.includes('#')) throw invalidArgument('A WebSocket URL cannot have a fragment. Write # as %23');
  return { target, credentials: credentialsIn(url) };
}

/** For a URL that may be broken: leaves out whatever could be a password or a token. */
export function quoteUrl(text: string): string {
  const [scheme] = /^[a-z]+:\/\/|^/i.exec(text) as RegExpExecArray;
  const start = Math.max(scheme.length, text.lastIndexOf('@'));
  // An @ behind a ? may end a password or be part of a token, so then neither side of it is shown.
  const end = text.search(/[?#]|$/);
  const place = text.slice(start, end);
  return quote(`${scheme}${place.startsWith('@') ? '...' : ''}${place}${end < text.length ? '...' : ''}`);
}

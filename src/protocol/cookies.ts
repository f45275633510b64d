// The Cookie and Set-Cookie headers (RFC 6265). Values are percent-encoded, as web frameworks do.
import { isDate } from 'node:util/types';
import { invalidArgument } from '../common/errors.js';
import { isToken, quoteName, trimBlanks } from './header-values.js';

export interface CookieOptions {
  domain?: string;
  /** Default: `/`. */
  path?: string;
  expires?: Date;
  /** In seconds. */
  maxAge?: number;
  /** Default: true. */
  httpOnly?: boolean;
  secure?: boolean;
  /** Default: `Lax`. */
  sameSite?: 'Strict' | 'Lax' | 'None';
  partitioned?: boolean;
}

/** Of two cookies with one name the first wins, as browsers send the more specific one first. */
export function parseCookies(header: string | undefined): Map<string, string> {
  const cookies = new Map<string, string>();
  for (const pair of header?.split(';') ?? []) {
    const equals = pair.indexOf('=');
    const name = trimBlanks(pair, 0, Math.max(equals, 0));
    if (name !== '' && !cookies.has(name)) cookies.set(name, decodeValue(trimBlanks(pair, equals + 1)));
  }
  return cookies;
}

function decodeValue(raw: string): string {
  const value = raw.length > 1 && raw.startsWith('"') && raw.endsWith('"') ? raw.slice(1, -1) : raw;
  try {
    return decodeURIComponent(value);
  } catch {
    // Not every cookie is percent-encoded: "100%" stands for itself.
    return value;
  }
}

export function formatCookie(name: string, value: string): string {
  if (typeof name !== 'string' || !isToken(name))
    throw invalidArgument(`${quoteName(name)} is not a cookie name`);
  if (typeof value !== 'string' || /[\p{Cc}\p{Cs}]/u.test(value)) {
    throw invalidArgument(
      `The value of the cookie ${name} must be a string without CR, LF or other control characters`,
    );
  }
  // Only what RFC 6265 forbids, and the escape itself, so that base64 reaches any server unchanged.
  return `${name}=${value.replace(/[^!-~]+|[",;\\%]/gu, encodeURIComponent)}`;
}

export function formatSetCookie(name: string, value: string, options: CookieOptions = {}): string {
  const {
    domain,
    path = '/',
    expires,
    maxAge,
    httpOnly = true,
    secure,
    sameSite = 'Lax',
    partitioned,
  } = options;
  const parts = [formatCookie(name, value), textAttribute('Path', path)];
  if (!path.startsWith('/')) throw invalidArgument("Browsers ignore a cookie's path unless it starts with /");
  if (domain !== undefined) parts.push(textAttribute('Domain', domain));
  if (expires !== undefined) parts.push(`Expires=${formatDate(expires)}`);
  if (maxAge !== undefined) {
    if (!Number.isSafeInteger(maxAge)) throw invalidArgument('maxAge must be a whole number of seconds');
    parts.push(`Max-Age=${maxAge}`);
  }
  if (!['Strict', 'Lax', 'None'].includes(sameSite))
    throw invalidArgument("sameSite must be 'Strict', 'Lax' or 'None'");
  if ((sameSite === 'None' || partitioned) && !secure) {
    throw invalidArgument(
      "Browsers drop a cookie that has sameSite: 'None' or partitioned without secure: true",
    );
  }
  if (/^__(?:secure|host)-/i.test(name) && !secure) {
    throw invalidArgument(`Browsers drop a cookie named ${name} without secure: true`);
  }
  if (/^__host-/i.test(name) && (path !== '/' || domain !== undefined)) {
    throw invalidArgument(`Browsers drop a cookie named ${name} that has a domain, or a path other than /`);
  }
  parts.push(`SameSite=${sameSite}`);
  if (httpOnly) parts.push('HttpOnly');
  if (secure) parts.push('Secure');
  if (partitioned) parts.push('Partitioned');
  return parts.join('; ');
}

/** A client ignores any other year (5.1.1), and would keep the cookie for just the session. */
function formatDate(date: Date): string {
  if (isDate(date) && date.getUTCFullYear() >= 1601 && date.getUTCFullYear() <= 9999)
    return date.toUTCString();
  throw invalidArgument('expires must be a Date in the years 1601 to 9999');
}

function textAttribute(name: string, value: string): string {
  if (typeof value !== 'string' || !/^[ -:<-~]+$/.test(value)) {
    throw invalidArgument(`A cookie's ${name.toLowerCase()} must be printable ASCII without a semicolon`);
  }
  return `${name}=${value}`;
}

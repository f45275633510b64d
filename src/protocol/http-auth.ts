// HTTP authentication for both ends: its grammar (RFC 9110, section 11), Basic (RFC 7617) and Digest (RFC 7616).
import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';
import { isToken, parseParameter, splitList, trimBlanks } from './header-values.js';

const TOKEN68 = /^[\w.~+/-]+=*$/;
/** The strongest first. */
const DIGEST_HASHES = new Map([
  ['SHA-512-256', 'sha512-256'],
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);

/** A challenge or its answer, which have the same form. */
export interface AuthValue {
  /** In lower case. */
  readonly scheme: string;
  readonly token: string | undefined;
  readonly parameters: Map<string, string>;
}

/** Skips what is malformed. Of two parameters with one name the first wins. */
export function parseAuthHeader(header: string | undefined): AuthValue[] {
  const values: AuthValue[] = [];
  for (const element of splitList(header ?? '')) {
    let parameter = parseParameter(element);
    if (parameter === null || parameter.value === null) {
      const [scheme] = element.split(' ', 1);
      if (!isToken(scheme)) continue;
      const rest = trimBlanks(element, scheme.length);
      const token = TOKEN68.test(rest) ? rest : undefined;
      values.push({ scheme: scheme.toLowerCase(), token, parameters: new Map() });
      parameter = token === undefined ? parseParameter(rest) : null;
    }
    const parameters = values.at(-1)?.parameters;
    if (parameter !== null && parameter.value !== null && !parameters?.has(parameter.name)) {
      parameters?.set(parameter.name, parameter.value);
    }
  }
  return values;
}

export function quoteParameter(value: string): string {
  return `"${value.replace(/["\\]/g, '\\$&')}"`;
}

/** Heads are handled as Latin-1, one character a byte. This is how UTF-8 text looks in one. */
export function toHeaderText(text: string): string {
  return Buffer.from(text).toString('latin1');
}

export function fromHeaderText(text: string): string {
  return Buffer.from(text, 'latin1').toString();
}

export function formatBasic(username: string, password: string): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

/** The password may be any bytes, as OCPP's charging stations send. The name must be text. */
export function splitBasic(token: string): { username: string; passwordBytes: Buffer } | null {
  // Not from Node's pool, where the password would lie beside other peers' bytes.
  const space = Buffer.alloc(Buffer.byteLength(token, 'base64'));
  const pair = space.subarray(0, space.write(token, 'base64'));
  const colon = pair.indexOf(':');
  const username = colon === -1 ? null : textOf(pair.subarray(0, colon));
  return username === null ? null : { username, passwordBytes: pair.subarray(colon + 1) };
}

/** Null unless the password is text too. */
export function parseBasic(token: string): { username: string; password: string } | null {
  const given = splitBasic(token);
  const password = given && textOf(given.passwordBytes);
  return given === null || password === null ? null : { username: given.username, password };
}

/** Null unless it is UTF-8 without control characters (RFC 7617, section 2). */
function textOf(bytes: Buffer): string | null {
  const text = bytes.toString();
  // Every bad byte decodes to U+FFFD, so different passwords would compare as equal.
  return isUtf8(bytes) && !hasControls(text) ? text : null;
}

export function hasControls(text: string): boolean {
  return /\p{Cc}/u.test(text);
}

/** 0 for the strongest algorithm, and -1 for an unknown one. */
export function rankDigestAlgorithm(algorithm: string): number {
  return [...DIGEST_HASHES.keys()].indexOf(baseAlgorithm(algorithm));
}

function baseAlgorithm(algorithm: string): string {
  return algorithm.toUpperCase().replace(/-SESS$/, '');
}

/** The algorithm must be a known one. The parts are header text. */
export function digestOf(algorithm: string, ...parts: string[]): string {
  const name = DIGEST_HASHES.get(baseAlgorithm(algorithm)) as string;
  return hash(name, Buffer.from(parts.join(':'), 'latin1'), 'hex');
}

/** All as header text. */
export interface DigestInput {
  readonly algorithm: string;
  readonly username: string;
  readonly password: string;
  readonly realm: string;
  readonly method: string;
  readonly uri: string;
  readonly nonce: string;
  readonly cnonce: string;
  /** The nonce count, for qop=auth. Null for the older form without qop (RFC 2069). */
  readonly nc: string | null;
}

/** RFC 7616, 3.4.1 to 3.4.3. */
export function digestResponse(input: DigestInput): string {
  const { algorithm, nonce, cnonce, nc } = input;
  const secret = digestOf(algorithm, input.username, input.realm, input.password);
  const key = /-sess$/i.test(algorithm) ? digestOf(algorithm, secret, nonce, cnonce) : secret;
  const request = digestOf(algorithm, input.method, input.uri);
  return digestOf(algorithm, key, nonce, ...(nc === null ? [] : [nc, cnonce, 'auth']), request);
}

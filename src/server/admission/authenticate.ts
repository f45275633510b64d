// The auth option: Basic and Digest on the server's side.

import { isUtf8 } from 'node:buffer';
import { hash, timingSafeEqual } from 'node:crypto';
import { HttpError, quote } from '../../common/errors.js';
import { invalidOption } from '../../common/options.js';
import { redactUrl } from '../../connection/request.js';
import {
  type AuthValue,
  digestResponse,
  fromHeaderText,
  hasControls,
  parseAuthHeader,
  parseBasic,
  quoteParameter,
  splitBasic,
  toHeaderText,
} from '../../protocol/http-auth.js';
import type { BasicAuthOptions, DigestAuthOptions, ServerRequest, Users } from '../api.js';
import { toOriginForm } from '../request.js';
import { Nonces } from './nonces.js';

const DEFAULT_REALM = 'WebSocket';
const DEFAULT_NONCE_LIFETIME_MS = 5 * 60_000;

/** Resolves with the user's name, or rejects with the 401 that asks for credentials. */
export type Authenticator = (request: ServerRequest) => Promise<string>;

export function authenticatorFor(options: BasicAuthOptions | DigestAuthOptions): Authenticator {
  return options.scheme === 'basic' ? basicAuthenticator(options) : digestAuthenticator(options);
}

function basicAuthenticator({ realm = DEFAULT_REALM, users, verify }: BasicAuthOptions): Authenticator {
  if ((users === undefined) === (verify === undefined)) throw invalidOption('auth needs users or verify');
  const challenge = `Basic realm=${quoteParameter(realm)}, charset="UTF-8"`;
  return async (request) => {
    const token = credentialsOf(request, 'basic')?.token ?? '';
    if (verify) {
      const given = splitBasic(token);
      if (given === null) throw unauthorized([challenge]);
      const { username, passwordBytes } = given;
      // Latin-1 keeps every byte, where UTF-8 would make one character of all bad ones.
      const password = passwordBytes.toString(isUtf8(passwordBytes) ? 'utf8' : 'latin1');
      if ((await verify(username, password, request, passwordBytes)) === true) return username;
    } else {
      const given = parseBasic(token);
      if (given === null) throw unauthorized([challenge]);
      const expected = await passwordOf(users as Users, given.username, request);
      // RFC 7617, 2.1 asks clients for NFC, but not all of them comply.
      const isRight = isSame(given.password.normalize(), (expected ?? '').normalize());
      if (isRight && expected !== undefined) return given.username;
    }
    throw unauthorized([challenge]);
  };
}

function digestAuthenticator(options: DigestAuthOptions): Authenticator {
  const { realm = DEFAULT_REALM, users } = options;
  const algorithms: readonly string[] = options.algorithms ?? ['SHA-256', 'MD5'];
  const nonces = new Nonces(options.nonceLifetimeMs ?? DEFAULT_NONCE_LIFETIME_MS);

  /** `isStale` tells the client that its password was right, so that it tries again without asking. */
  function challenge(isStale: boolean): HttpError {
    const shared = `realm=${quoteParameter(realm)}, qop="auth", nonce="${nonces.issue()}"`;
    const stale = isStale ? ', stale=true' : '';
    return unauthorized(
      algorithms.map((name) => `Digest ${shared}, algorithm=${name}, charset=UTF-8${stale}`),
    );
  }

  return async (request) => {
    const given = credentialsOf(request, 'digest')?.parameters ?? new Map<string, string>();
    const [uri, nonce, cnonce, nc, response] = ['uri', 'nonce', 'cnonce', 'nc', 'response'].map(
      (name) => given.get(name) ?? '',
    );
    const algorithm = (given.get('algorithm') ?? 'MD5').toUpperCase();
    const username = usernameOf(given);
    const isComplete = given.get('qop') === 'auth' && /^[\da-f]{8}$/i.test(nc) && cnonce !== '' && uri !== '';
    if (username === null || hasControls(username) || !isComplete || !algorithms.includes(algorithm))
      throw challenge(false);
    // RFC 7616, 3.4.6. A 401 would ask for the password again and again behind a proxy that rewrites paths.
    if (toOriginForm(uri) !== request.url) {
      const body = `The Digest uri is not the request's target, whose path is ${quote(redactUrl(request.url))}`;
      throw new HttpError(400, { body });
    }

    const password = await passwordOf(users, username, request);
    // With our own realm, so that an answer meant for another place is simply wrong.
    const expected = (method: string): string =>
      digestResponse({
        algorithm,
        username: toHeaderText(username),
        password: toHeaderText(password ?? ''),
        realm,
        method,
        uri,
        nonce,
        cnonce,
        nc,
      });
    // Over HTTP/2 the method is CONNECT, but Chromium still answers for a GET.
    const methods = request.raw?.method === 'CONNECT' ? ['CONNECT', 'GET'] : ['GET'];
    const isRight = methods.some((method) => isSame(response.toLowerCase(), expected(method)));
    if (!isRight || password === undefined) throw challenge(false);
    if (!nonces.use(nonce, Number.parseInt(nc, 16))) throw challenge(true);
    return username;
  };
}

function credentialsOf(request: ServerRequest, scheme: string): AuthValue | undefined {
  const values = parseAuthHeader(request.headers.authorization);
  return values.length === 1 && values[0].scheme === scheme ? values[0] : undefined;
}

/** RFC 7616, 3.4: a name outside ASCII may come as `username*`. Browsers send its UTF-8 as it is. */
function usernameOf(parameters: ReadonlyMap<string, string>): string | null {
  const plain = parameters.get('username');
  const extended = parameters.get('username*');
  if (extended === undefined) return plain === undefined ? null : fromHeaderText(plain);
  const encoded = /^UTF-8'[\w-]*'(.*)$/i.exec(extended)?.[1];
  try {
    return encoded === undefined || plain !== undefined ? null : decodeURIComponent(encoded);
  } catch {
    return null;
  }
}

async function passwordOf(users: Users, name: string, request: ServerRequest): Promise<string | undefined> {
  let password: unknown;
  if (typeof users === 'function') password = await users(name, request);
  else if (users instanceof Map) password = users.get(name);
  else if (Object.hasOwn(users, name)) password = (users as Record<string, string>)[name];
  return typeof password === 'string' ? password : undefined;
}

/** In constant time. Hashing first hides the length too. */
function isSame(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}

function unauthorized(challenges: readonly string[]): HttpError {
  const body = 'This endpoint needs a valid user name and password';
  return new HttpError(401, { headers: { 'WWW-Authenticate': challenges }, body });
}

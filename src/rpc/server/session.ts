import { hash, timingSafeEqual } from 'node:crypto';
import { applyRule, isError, isObject, SECRET } from '../../common/options.js';
import type { RpcError } from '../errors.js';
import { INVALID_TOKEN, NO_SESSION, SESSION_EXPIRED } from '../refusals.js';
import type { SessionToken, TokenSource } from './api.js';

/** One connection's session. Until it is open, the source is read only by `open`, as it may be a file. */
export class Session {
  readonly #source: TokenSource;
  #token: SessionToken | null = null;
  #hasExpired = false;

  constructor(source: TokenSource) {
    this.#source = source;
  }

  /** Throws unless the params of the handshake have the current token. */
  open(params: unknown): { epoch: number; isNew: boolean } {
    const current = currentToken(this.#source);
    const given = isObject(params) ? params.token : undefined;
    if (typeof given !== 'string' || given === '' || !isSameSecret(given, current.token)) throw INVALID_TOKEN;
    const isNew = !this.isValid(() => current);
    this.#token = current;
    return { epoch: current.epoch, isNew };
  }

  /** Null if the session is valid. */
  refusal(): RpcError | null {
    if (this.isValid(currentToken)) return null;
    return this.#hasExpired ? SESSION_EXPIRED : NO_SESSION;
  }

  /** Ends the session if the token has changed. `read` returns null if it cannot tell, which ends nothing. */
  isValid(read: (source: TokenSource) => SessionToken | null): boolean {
    const own = this.#token;
    const current = own && read(this.#source);
    if (own === null || current === null) return false;
    if (own.epoch === current.epoch && own.token === current.token) return true;
    this.#token = null;
    this.#hasExpired = true;
    return false;
  }
}

/** Throws for a source that has no token, as one that is async or reads an unset variable. */
export function currentToken(source: TokenSource): SessionToken {
  const current: Partial<SessionToken> | undefined = source.current();
  if (isError(current)) throw current;
  const token = applyRule(SECRET, current?.token, 'session.current().token') as string;
  return { token, epoch: current.epoch as number };
}

/** In constant time, whatever the lengths. */
function isSameSecret(given: string, expected: string): boolean {
  return timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', expected, 'buffer'));
}

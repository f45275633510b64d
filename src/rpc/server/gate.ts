import { hash, timingSafeEqual } from 'node:crypto';
import { applyRule, isError, isObject, SECRET } from '../../common/options.js';
import type { RpcError } from '../errors.js';
import type { SessionToken, TokenSource } from './api.js';
import type { Serving } from './options.js';
import { INVALID_TOKEN, NO_SESSION, SESSION_EXPIRED } from './refusals.js';

/** What one connection may do: its token bucket and its session. */
export class Gate {
  readonly #serving: Serving;
  #allowance: number;
  #countedAt = performance.now();
  #session: SessionToken | null = null;
  #hasExpired = false;

  constructor(serving: Serving) {
    this.#serving = serving;
    this.#allowance = serving.rateLimit?.burst ?? 0;
  }

  /** It may have expired since `refusalUnder` last looked. */
  get hasSession(): boolean {
    return this.#session !== null;
  }

  /** Returns false, and takes nothing, if the bucket is empty. */
  spend(): boolean {
    const { rateLimit } = this.#serving;
    if (rateLimit === null) return true;
    const now = performance.now();
    // The clock goes back when a test's fake timers come or go.
    const earned = (Math.max(0, now - this.#countedAt) * rateLimit.callsPerSecond) / 1000;
    this.#allowance = Math.min(rateLimit.burst, this.#allowance + earned);
    this.#countedAt = now;
    if (this.#allowance < 1) return false;
    this.#allowance--;
    return true;
  }

  /** It was charged like any call, so that guesses are limited. The one that opens a session is free. */
  handshake(params: unknown, current: SessionToken): { epoch: number } {
    const given = isObject(params) ? params.token : undefined;
    if (typeof given !== 'string' || given === '' || !isSameSecret(given, current.token)) throw INVALID_TOKEN;
    if (this.refusalUnder(current) !== null) this.#allowance++;
    this.#session = current;
    return { epoch: current.epoch };
  }

  /** Null if the connection has a session under this token. */
  refusalUnder(current: SessionToken | undefined): RpcError | null {
    const session = this.#session;
    if (session !== null && (session.epoch !== current?.epoch || session.token !== current.token)) {
      this.#session = null;
      this.#hasExpired = true;
    }
    if (this.#session !== null) return null;
    return this.#hasExpired ? SESSION_EXPIRED : NO_SESSION;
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

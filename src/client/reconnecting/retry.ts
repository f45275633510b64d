import { backoffMs } from '../../common/backoff.js';
import { HandshakeError, UsageError, type WebSocketError } from '../../common/errors.js';
import { invalidOption } from '../../common/options.js';
import { ignore, isThenable } from '../../common/promises.js';
import type { ReconnectOptions, Retry } from '../api.js';

const TRANSIENT_STATUSES = [408, 425, 429];
const LASTING_SERVER_STATUSES = [501, 505];
const CERTIFICATE_FAULT = /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

/** Whether to try again, and when. */
export class RetryPolicy {
  readonly #options: ReconnectOptions;
  #count = 0;
  #hasConnected = false;
  #wasUnauthorized = false;

  constructor(options: ReconnectOptions) {
    this.#options = options;
  }

  /** A server that accepts and then drops us must not be dialled in a tight loop, so only a long life counts. */
  onConnectionEnded(lifeMs: number): void {
    this.#hasConnected = true;
    if (lifeMs >= (this.#options.backoff?.resetAfterMs ?? 10_000)) this.#count = 0;
  }

  /** Returns null to give up. Throws what `shouldRetry` throws. */
  next(error: WebSocketError): Retry | null {
    const { maxRetries = Number.POSITIVE_INFINITY, shouldRetry, backoff = {} } = this.#options;
    const isTransient = this.#isTransient(error);
    this.#wasUnauthorized = error instanceof HandshakeError && error.status === 401;
    if (this.#count >= maxRetries) return null;
    const verdict: unknown = shouldRetry?.(error, isTransient) ?? isTransient;
    if (isThenable(verdict)) {
      verdict.then(undefined, ignore);
      throw invalidOption('shouldRetry must return a boolean, not a promise', error);
    }
    if (!verdict) return null;

    const { initialDelayMs = 500, maxDelayMs = Math.max(30_000, initialDelayMs) } = backoff;
    const jittered = backoffMs(this.#count++, initialDelayMs, maxDelayMs);
    const asked = Math.min(retryAfterMs(error) * (1 + Math.random() / 4), maxDelayMs);
    return { count: this.#count, delayMs: Math.ceil(Math.max(jittered, asked)), error };
  }

  #isTransient(error: WebSocketError): boolean {
    if (error instanceof UsageError) return false;
    if (error instanceof HandshakeError) {
      const { status } = error;
      // A token may have expired in a cache, which `beforeConnect` can see from the error.
      if (status === 401 && error.code !== 'ERR_PROXY_REFUSED')
        return this.#options.beforeConnect !== undefined && !this.#wasUnauthorized;
      return status >= 500 ? !LASTING_SERVER_STATUSES.includes(status) : TRANSIENT_STATUSES.includes(status);
    }
    // At first a bad certificate is our configuration. Later it is a captive portal, or a renewal that is late.
    const { code } = (error.cause ?? {}) as NodeJS.ErrnoException;
    return this.#hasConnected || !CERTIFICATE_FAULT.test(String(code));
  }
}

/** RFC 9110, 10.2.3: seconds or a date. */
function retryAfterMs(error: WebSocketError): number {
  const value = error instanceof HandshakeError ? (error.headers['retry-after'] ?? '') : '';
  return (/^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now()) || 0;
}

// Connects again and again, with backoff. Loads nothing of Node, so that it can run in a browser.
import { backoffMs } from './backoff.js';
import {
  type CloseInfo,
  ConnectionClosedError,
  HandshakeError,
  UsageError,
  WebSocketError,
  wrapError,
} from './errors.js';
import { defer, ignore, isThenable } from './promises.js';
import { allowing, DURATION, FUNCTION, invalidOption, LIMIT, nested, type Rules } from './rules.js';
import { watchOnline } from './signals.js';
import { Timer } from './timer.js';

const TRANSIENT_STATUSES = [408, 425, 429];
const PERMANENT_SERVER_STATUSES = [501, 505];
const CERTIFICATE_FAULT = /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

export interface BackoffOptions {
  /** The first wait. Each further one is twice as long, with up to 50% jitter. Default: 500 ms. */
  initialDelayMs?: number;
  /** Also the most that a server's `Retry-After` can ask for. Default: 30 s. */
  maxDelayMs?: number;
  /** A connection that lasted this long starts the count of retries anew. Default: 10 s. */
  resetAfterMs?: number;
}

export interface Retry {
  /** 1 for the first retry since the start, or since a connection that lasted. */
  readonly count: number;
  readonly delayMs: number;
  /** Why the last try failed. A `ConnectionClosedError` if it had connected. */
  readonly error: WebSocketError;
}

export interface RetryOptions {
  backoff?: BackoffOptions;
  /** In a row. Default: Infinity. */
  maxRetries?: number;
  /** Overrules the client, which thinks that the error `isTransient` or is not. */
  shouldRetry?(error: WebSocketError, isTransient: boolean): boolean;
  onRetry?(retry: Retry): unknown;
}

export const retryRules: Rules<RetryOptions> = {
  backoff: nested<BackoffOptions>({
    initialDelayMs: DURATION,
    maxDelayMs: DURATION,
    resetAfterMs: DURATION,
  }),
  maxRetries: allowing([0], LIMIT),
  shouldRetry: FUNCTION,
  onRetry: FUNCTION,
};

type Policy = RetryOptions & { readonly beforeConnect?: unknown };

/** What the retry loop needs of a client. */
export interface Dialer {
  /** Stops the loop. */
  readonly signal: AbortSignal;
  connect(lastError: WebSocketError | undefined): Promise<{ readonly closed: Promise<CloseInfo> }>;
  onRetry(retry: Retry): void;
  /** Resolves when the next try may start, and rejects to give up. */
  untilNextTry?(): Promise<void>;
}

/** Resolves with the reason for giving up, or with `undefined` once the signal has stopped it. */
export async function keepConnected(dialer: Dialer, options: Policy): Promise<WebSocketError | undefined> {
  const { signal } = dialer;
  const policy = new RetryPolicy(options);
  let lastError: WebSocketError | undefined;
  let online = defer();
  const unwatch = watchOnline(() => online.resolve());
  while (!signal.aborted) {
    online = defer();
    try {
      const connection = await dialer.connect(lastError);
      const openedAt = performance.now();
      lastError = new ConnectionClosedError(await connection.closed);
      policy.onConnectionEnded(performance.now() - openedAt);
    } catch (error) {
      lastError = asWebSocketError(error);
    }
    if (signal.aborted) break;
    try {
      const retry = policy.next(lastError);
      if (retry === null) throw lastError;
      const paused = pause(retry.delayMs, signal, online.promise);
      dialer.onRetry(retry);
      await paused;
      await dialer.untilNextTry?.();
    } catch (error) {
      unwatch();
      return asWebSocketError(error);
    }
  }
  unwatch();
  return undefined;
}

/** Whether to try again, and when. */
class RetryPolicy {
  readonly #options: Policy;
  #count = 0;
  #hasConnected = false;
  #wasUnauthorized = false;

  constructor(options: Policy) {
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
    const decision: unknown = shouldRetry?.(error, isTransient) ?? isTransient;
    if (isThenable(decision)) {
      decision.then(undefined, ignore);
      throw invalidOption('shouldRetry must return a boolean, not a promise', error);
    }
    if (!decision) return null;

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
      return status >= 500
        ? !PERMANENT_SERVER_STATUSES.includes(status)
        : TRANSIENT_STATUSES.includes(status);
    }
    // At first a bad certificate is our configuration. Later it is a captive portal, or a renewal that is late.
    const { code } = (error.cause ?? {}) as { code?: unknown };
    return this.#hasConnected || !CERTIFICATE_FAULT.test(String(code));
  }
}

/** RFC 9110, 10.2.3: seconds or a date. */
function retryAfterMs(error: WebSocketError): number {
  const value = error instanceof HandshakeError ? (error.headers['retry-after'] ?? '') : '';
  return (/^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now()) || 0;
}

/** The signal and `online` cut it short. */
function pause(delayMs: number, signal: AbortSignal, online: Promise<void>): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      timer.clear();
      signal.removeEventListener('abort', finish);
      resolve();
    };
    const timer = new Timer(finish, delayMs);
    signal.addEventListener('abort', finish);
    online.then(finish);
  });
}

function asWebSocketError(error: unknown): WebSocketError {
  return error instanceof WebSocketError ? error : wrapError('ERR_HANDLER_FAILED', 'A handler threw', error);
}

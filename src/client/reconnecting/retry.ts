// Connects again and again, with backoff. Loads nothing of Node, so that it can run in a browser.
import { backoffMs } from '../../common/backoff.js';
import {
  type CloseInfo,
  ConnectionClosedError,
  HandshakeError,
  UsageError,
  WebSocketError,
  wrapError,
} from '../../common/errors.js';
import { invalidOption } from '../../common/options.js';
import { ignore, isThenable } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import type { ReconnectOptions, Retry } from '../api.js';

const TRANSIENT_STATUSES = [408, 425, 429];
const PERMANENT_SERVER_STATUSES = [501, 505];
const CERTIFICATE_FAULT = /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

/** What the retry loop needs of a client. */
export interface Dialer {
  /** Stops the loop. */
  readonly signal: AbortSignal;
  connect(lastError: WebSocketError | undefined): Promise<{ readonly closed: Promise<CloseInfo> }>;
  onRetry(retry: Retry): void;
  /** Resolves when the next try may start, and rejects to give up. */
  untilNextTry(): Promise<void>;
}

/** Resolves with the reason for giving up, or with `undefined` once the signal has stopped it. */
export async function keepConnected(
  dialer: Dialer,
  options: ReconnectOptions,
): Promise<WebSocketError | undefined> {
  const { signal } = dialer;
  const policy = new RetryPolicy(options);
  let lastError: WebSocketError | undefined;
  while (!signal.aborted) {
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
      if (retry === null) return lastError;
      const paused = pause(retry.delayMs, signal);
      dialer.onRetry(retry);
      await paused;
      await dialer.untilNextTry();
    } catch (error) {
      return asWebSocketError(error);
    }
  }
  return undefined;
}

/** Whether to try again, and when. */
class RetryPolicy {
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

/** The signal cuts it short. */
function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      timer.clear();
      signal.removeEventListener('abort', finish);
      resolve();
    };
    const timer = new Timer(finish, delayMs);
    signal.addEventListener('abort', finish);
  });
}

function asWebSocketError(error: unknown): WebSocketError {
  return error instanceof WebSocketError ? error : wrapError('ERR_HANDLER_FAILED', 'A handler threw', error);
}

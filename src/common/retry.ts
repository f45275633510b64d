// Connects again and again, with backoff. Loads nothing of Node, so that it can run in a browser.
import { backoffMs } from './backoff.js';
import { type CloseInfo, ConnectionClosedError, UsageError, WebSocketError, wrapError } from './errors.js';
import { defer, ignore, isThenable } from './promises.js';
import { allowing, DURATION, FUNCTION, invalidOption, LIMIT, nested, type Rules } from './rules.js';
import { watchOnline } from './signals.js';
import { type HandshakeLimits, limitHandshake, limitWait } from './waiting.js';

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

export interface RetryPolicy extends RetryOptions {
  /** Called for each failure. Without it, all but a `UsageError` are transient. */
  judge?(error: WebSocketError, hasConnected: boolean): { isPermanent?: boolean; minDelayMs?: number };
}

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
export async function keepConnected(
  dialer: Dialer,
  policy: RetryPolicy,
): Promise<WebSocketError | undefined> {
  const { signal } = dialer;
  const { maxRetries = Number.POSITIVE_INFINITY, shouldRetry, judge, backoff = {} } = policy;
  const {
    initialDelayMs = 500,
    maxDelayMs = Math.max(30_000, initialDelayMs),
    resetAfterMs = 10_000,
  } = backoff;
  let count = 0;
  let hasConnected = false;
  let error: WebSocketError | undefined;
  /** Ends the pause. `online` also counts if it came during the try before it. */
  let wakeUp = defer();
  const wake = (): void => wakeUp.resolve();
  const unwatch = watchOnline(wake);
  try {
    while (!signal.aborted) {
      wakeUp = defer();
      try {
        const connection = await dialer.connect(error);
        const openedAt = performance.now();
        error = new ConnectionClosedError(await connection.closed);
        hasConnected = true;
        // A server that accepts and then drops us must not be dialled in a tight loop, so only a long life counts.
        if (performance.now() - openedAt >= resetAfterMs) count = 0;
      } catch (thrown) {
        error = asWebSocketError(thrown);
      }
      if (signal.aborted) break;

      const { isPermanent, minDelayMs = 0 } = judge?.(error, hasConnected) ?? {};
      const isTransient = !isPermanent && !(error instanceof UsageError);
      const decision: unknown = count < maxRetries && (shouldRetry?.(error, isTransient) ?? isTransient);
      if (isThenable(decision)) {
        decision.then(undefined, ignore);
        throw invalidOption('shouldRetry must return a boolean, not a promise', error);
      }
      if (!decision) return error;

      const jittered = backoffMs(count++, initialDelayMs, maxDelayMs);
      const delayMs = Math.ceil(Math.min(Math.max(jittered, minDelayMs), maxDelayMs));
      const stopWaiting = limitWait({ timeoutMs: delayMs, signal }, wake);
      // `shouldRetry` may have closed the client.
      if (signal.aborted) wake();
      dialer.onRetry({ count, delayMs, error });
      await wakeUp.promise;
      stopWaiting();
      await dialer.untilNextTry?.();
    }
    return undefined;
  } catch (thrown) {
    return asWebSocketError(thrown);
  } finally {
    unwatch();
  }
}

/** What `beforeConnect` gives for one try, unchecked. It has `handshakeTimeoutMs` of its own. */
export async function freshOptions<Fresh extends object>(
  beforeConnect:
    | ((context: { lastError: WebSocketError | undefined; signal: AbortSignal }) => unknown)
    | undefined,
  limits: HandshakeLimits,
  lastError: WebSocketError | undefined,
): Promise<Partial<Fresh>> {
  // Also aborts at the deadline, or each try would leave a stalled request for a token behind.
  const call = new AbortController();
  try {
    const fresh = await (beforeConnect &&
      limitHandshake(limits, 'beforeConnect', (resolve, reject) =>
        Promise.resolve(beforeConnect({ lastError, signal: call.signal })).then(resolve, reject),
      ));
    return fresh ?? {};
  } catch (error) {
    call.abort(error);
    throw error;
  }
}

function asWebSocketError(error: unknown): WebSocketError {
  return error instanceof WebSocketError ? error : wrapError('ERR_HANDLER_FAILED', 'A handler threw', error);
}

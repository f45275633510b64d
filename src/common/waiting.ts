// The ways in which a wait ends early. Also loaded in browsers.
import { WebSocketError } from './errors.js';
import { ignore } from './promises.js';

export interface HandshakeLimits {
  readonly handshakeTimeoutMs?: number;
  readonly signal?: AbortSignal;
}

type LimitWait = (
  limits: { timeoutMs?: number; signal?: AbortSignal },
  onTimeout: () => void,
  onAbort?: (reason: unknown) => void,
) => () => void;

/**
 * Returns the way to stop waiting, which the caller must use however the wait ends. Without `onAbort`, an abort
 * counts as a timeout.
 */
export let limitWait: LimitWait = ({ timeoutMs, signal }, onTimeout, onAbort = onTimeout) => {
  const timer = Number.isFinite(timeoutMs) ? setTimeout(onTimeout, timeoutMs) : undefined;
  const abort = (): void => onAbort(signal?.reason);
  signal?.addEventListener('abort', abort);
  return () => {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  };
};

/** timer.ts puts in Node's, which also copes with fake clocks and with Node's limit on listeners. */
export function setLimitWait(replacement: LimitWait): void {
  limitWait = replacement;
}

/** Runs one step of a handshake, which settles as a promise's executor does. `name` says in errors who is late. */
export function limitHandshake<Value>(
  { handshakeTimeoutMs: timeoutMs = 10_000, signal }: HandshakeLimits,
  name: string,
  step: (resolve: (value: Value) => void, reject: (error: unknown) => void) => void,
): Promise<Value> {
  let stopWaiting: (() => void) | undefined;
  return new Promise<Value>((resolve, reject) => {
    if (signal?.aborted) throw signal.reason;
    const message = `No answer from ${name} within handshakeTimeoutMs (${timeoutMs})`;
    const onTimeout = (): void => reject(new WebSocketError('ERR_HANDSHAKE_TIMEOUT', message));
    stopWaiting = limitWait({ timeoutMs, signal }, onTimeout, reject);
    step(resolve, reject);
  }).finally(stopWaiting);
}

/** The peer decides when a wait for it fails, so one that nobody awaits must not count as an unhandled rejection. */
export function markHandled<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(ignore);
  return promise;
}

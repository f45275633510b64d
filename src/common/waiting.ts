// The ways in which a wait ends early. Also loaded in browsers.
import { WebSocketError } from './errors.js';
import { ignore } from './promises.js';
import { watchSignal } from './signals.js';
import { Timer } from './timer.js';

export const DEFAULT_HANDSHAKE_TIMEOUT_MS = 10_000;

export interface HandshakeLimits {
  readonly handshakeTimeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** Returns the way to stop waiting, which the caller must use however the wait ends. */
export function limitWait(
  { timeoutMs, signal }: { timeoutMs?: number; signal?: AbortSignal },
  onTimeout: () => void,
  onAbort: (reason: unknown) => void,
): () => void {
  const timer = Number.isFinite(timeoutMs) ? new Timer(onTimeout, timeoutMs as number) : undefined;
  const unwatch = signal && watchSignal(signal, () => onAbort(signal.reason));
  return () => {
    timer?.clear();
    unwatch?.();
  };
}

/** Runs one step of a handshake, which settles as a promise's executor does. `name` says in errors who is late. */
export function limitHandshake<Value>(
  { handshakeTimeoutMs: timeoutMs = DEFAULT_HANDSHAKE_TIMEOUT_MS, signal }: HandshakeLimits,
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

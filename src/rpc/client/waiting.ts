// The ways in which a wait ends early.
import { Timer } from '../../common/timer.js';
import type { WaitOptions } from './options.js';

/** One listener for all the calls that share a signal, as Node warns of a leak from the eleventh. */
const watches = new WeakMap<AbortSignal, { callbacks: Set<() => void>; listener(): void }>();

function watch(signal: AbortSignal, callback: () => void): () => void {
  const notifyAll = (): void => {
    for (const each of callbacks) each();
  };
  const { callbacks, listener } = watches.get(signal) ?? { callbacks: new Set(), listener: notifyAll };
  if (callbacks.size === 0) {
    watches.set(signal, { callbacks, listener });
    signal.addEventListener('abort', listener);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0) signal.removeEventListener('abort', listener);
  };
}

/** Returns the way to stop waiting, which the caller must use however the wait ends. */
export function limitWait(
  { timeoutMs, signal }: WaitOptions,
  onTimeout: () => void,
  onAbort: (reason: unknown) => void,
): () => void {
  const timer = Number.isFinite(timeoutMs) ? new Timer(onTimeout, timeoutMs as number) : undefined;
  const unwatch = signal && watch(signal, () => onAbort(signal.reason));
  return () => {
    timer?.clear();
    unwatch?.();
  };
}

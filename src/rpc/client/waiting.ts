// The ways in which a wait ends early.
import { watchSignal } from '../../common/signals.js';
import { Timer } from '../../common/timer.js';
import type { WaitOptions } from './options.js';

/** Returns the way to stop waiting, which the caller must use however the wait ends. */
export function limitWait(
  { timeoutMs, signal }: WaitOptions,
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

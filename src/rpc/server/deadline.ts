import { nextTurn } from '../../common/event-loop.js';
import { Timer } from '../../common/timer.js';

/** Runs `onMissed` after `timeoutMs`, unless the returned function is called first. */
export function startDeadline(timeoutMs: number, onMissed: () => void): (() => void) | null {
  if (!Number.isFinite(timeoutMs)) return null;
  let isCancelled = false;
  // After a stall of the process, timers run before the sockets are read, where the answer may be waiting.
  const timer = new Timer(() => nextTurn(() => isCancelled || onMissed()), timeoutMs).unref();
  return () => {
    isCancelled = true;
    timer.clear();
  };
}

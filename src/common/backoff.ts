/**
 * Doubles with each earlier try, up to `maxDelayMs`, with up to 50% jitter, so that the clients of a restarted server
 * do not all come back at once.
 */
export function backoffMs(earlierTries: number, initialDelayMs: number, maxDelayMs: number): number {
  return Math.min(initialDelayMs * 2 ** Math.min(earlierTries, 64), maxDelayMs) * (1 - Math.random() / 2);
}

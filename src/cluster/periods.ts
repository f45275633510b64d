/** Returns a function that tells whether a new period has begun, as it has if fake timers set the clock back. */
export function periodsOf(periodMs: number): () => boolean {
  let start = Number.NEGATIVE_INFINITY;
  return () => {
    const now = performance.now();
    if (now >= start && now < start + periodMs) return false;
    start = now;
    return true;
  };
}

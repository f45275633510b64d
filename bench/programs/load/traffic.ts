import type { Traffic } from '../control.js';
import type { Drive } from './patterns.js';

/** Times `drive`. Each `record` stands for `window` messages. */
export async function timeTraffic(
  seconds: number,
  window: number,
  drive: (clock: Pick<Drive, 'deadline' | 'record'>) => Promise<void>,
): Promise<Traffic> {
  const latencies: number[] = [];
  const record = (sentAt: number) => {
    const now = performance.now();
    latencies.push(now - sentAt);
    return now;
  };
  const start = performance.now();
  await drive({ deadline: start + seconds * 1000, record });
  const elapsedMs = performance.now() - start;
  const sorted = Float64Array.from(latencies).sort();
  const percentile = (share: number) => sorted[Math.ceil(sorted.length * share) - 1] ?? 0;
  return {
    messages: sorted.length * window,
    seconds: elapsedMs / 1000,
    p50Ms: percentile(0.5),
    p99Ms: percentile(0.99),
  };
}

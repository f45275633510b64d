import { totalmem } from 'node:os';

/** Beats can follow each other at once, and so short a time says nothing of the load. */
const MIN_SAMPLE_MS = 100;

/** Measures what this process uses. */
export class Gauge {
  #since = performance.now();
  #used = process.cpuUsage();
  #cpu = 0;

  read(): { cpu: number; memory: number } {
    const elapsedMs = performance.now() - this.#since;
    // Fake timers can set the clock back.
    if (Math.abs(elapsedMs) >= MIN_SAMPLE_MS) {
      const { user, system } = process.cpuUsage(this.#used);
      this.#cpu = Math.max(0, (user + system) / 1000 / elapsedMs);
      this.#since += elapsedMs;
      this.#used = process.cpuUsage();
    }
    // Without a limit, Node gives undefined, 0 or a huge number.
    const available = Math.min(process.constrainedMemory() || Number.POSITIVE_INFINITY, totalmem());
    return { cpu: rounded(this.#cpu), memory: rounded(process.memoryUsage.rss() / available) };
  }
}

function rounded(share: number): number {
  return Math.round(share * 10_000) / 10_000;
}

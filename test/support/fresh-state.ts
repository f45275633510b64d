// Runs around every test file. Most files share a process, and each must find it as if it were the first.
import timers from 'node:timers';
import { afterAll, vi } from 'vitest';

vi.resetModules();
// Each file loads src/ anew, and each copy adds its listener for the exit.
process.setMaxListeners(0);

// A `Timer` on a fake clock keeps a real timeout too. Left alone, that would fire it during a later file.
const backupIds = [];
// The first call sets a timeout itself, so it must not come from inside the proxy.
vi.isFakeTimers();
const { setTimeout: setRealTimeout } = timers;
timers.setTimeout = new Proxy(setRealTimeout, {
  apply(start, _this, args) {
    const timer = start(...args);
    if (vi.isFakeTimers()) backupIds.push(Number(timer));
    return timer;
  },
});

afterAll(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  timers.setTimeout = setRealTimeout;
  for (const id of backupIds) clearTimeout(id);
});

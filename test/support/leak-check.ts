// Runs around every test, and fails one that leaves a socket, a listener or a timer behind.
import nodeTimers from 'node:timers';
import { setTimeout as delay } from 'node:timers/promises';
import { beforeEach } from 'vitest';

const SOCKET_KINDS = ['TCPSocketWrap', 'TCPServerWrap', 'PipeWrap'];
/** Handles close a few turns late. Counting polls, not time, makes a busy machine wait longer. */
const MAX_POLLS = 300;
const POLL_MS = 10;

/** The timers that the current test has started. Weakly held, as a cleared one still refers to its arguments. */
const timers = new Set();

for (const name of ['setTimeout', 'setInterval']) {
  // Node's own function, as the global may be the proxy of an earlier test file.
  globalThis[name] = new Proxy(nodeTimers[name], {
    apply(start, _this, args) {
      const timer = start(...args);
      timers.add({ reference: new WeakRef(timer), name, delayMs: args[1] });
      return timer;
    },
  });
}

// These open their pipes on first use, which must not look like a test's doing.
void process.stdout;
void process.stderr;

function openSockets() {
  return process.getActiveResourcesInfo().filter((kind) => SOCKET_KINDS.includes(kind));
}

function findLeaks(socketsBefore) {
  const leaks = openSockets();
  for (const kind of socketsBefore) {
    if (leaks.includes(kind)) leaks.splice(leaks.indexOf(kind), 1);
  }
  for (const { reference, name, delayMs } of timers) {
    const timer = reference.deref();
    // An unreferenced timeout holds no process and ends by itself. An interval never ends.
    const isHarmless = !timer || timer._destroyed || (name === 'setTimeout' && !timer.hasRef());
    if (!isHarmless) leaks.push(`${name} of ${delayMs} ms`);
  }
  return leaks;
}

beforeEach(({ task, onTestFinished }) => {
  // Tests that run side by side cannot be told apart.
  if (task.concurrent) return;
  const socketsBefore = openSockets();
  timers.clear();
  // Registered first, so it runs after every other clean-up.
  onTestFinished(async () => {
    for (let poll = 0; poll < MAX_POLLS && findLeaks(socketsBefore).length > 0; poll++) await delay(POLL_MS);
    const leaks = findLeaks(socketsBefore);
    if (leaks.length > 0) throw new Error(`The test left behind: ${leaks.join(', ')}`);
  });
});

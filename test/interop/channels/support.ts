import { fork } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

const PROGRAM = fileURLToPath(new URL('node-program.js', import.meta.url));

/** A folder that outlasts a restart of Redis. `setting` is its line for redis.conf. */
export function dataFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'finwire-redis-'));
  // Redis may run as another user.
  chmodSync(folder, 0o777);
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return {
    setting: `dir "${folder}"`,
    empty() {
      for (const name of readdirSync(folder)) rmSync(join(folder, name), { recursive: true });
    },
  };
}

/** A node in a process of its own. Resolves with `{ url, kill() }`. */
export async function startProcess(client, redisUrl, options) {
  const child = fork(PROGRAM, [JSON.stringify({ client, redisUrl, options })], { execArgv: [] });
  const exited = once(child, 'close');
  async function kill() {
    child.kill('SIGKILL');
    const [, signal] = await exited;
    if (signal !== 'SIGKILL') throw new Error('A node had ended by itself');
  }
  onTestFinished(kill);
  const [url] = await Promise.race([once(child, 'message'), exited.then(kill)]);
  return { url, kill };
}

// Runs redis-server on loopback, with a password, and with an append-only file that is synced at every write.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';

const HOST = '127.0.0.1';
const HOW_TO_INSTALL = `There is no redis-server on PATH. Install it, or give --redis URL:
  sudo apt-get install redis-server    # Debian and Ubuntu
  brew install redis                   # macOS`;

async function freePort() {
  const listener = createServer().listen(0, HOST);
  await once(listener, 'listening');
  const { port } = listener.address();
  await once(listener.close(), 'close');
  return port;
}

/** The Redis of a gateway that was killed lives on, and a second one would spoil its file. */
async function findRunning(folder) {
  try {
    // Throws unless this user has such a process.
    process.kill(Number(readFileSync(join(folder, 'pid'), 'utf8')), 0);
    const url = new URL(readFileSync(join(folder, 'url'), 'utf8'));
    const socket = connect(Number(url.port), HOST);
    await once(socket, 'connect').finally(() => socket.destroy());
    return url;
  } catch {
    return undefined;
  }
}

function launch(folder, { port, password }) {
  // Detached, so that Ctrl-C leaves it running while the gateway finishes its jobs.
  const child = spawn('redis-server', ['-'], { cwd: folder, detached: true });
  // Through stdin, as other users can read arguments.
  const settings = [`bind ${HOST}`, `port ${port}`, `requirepass ${password}`, 'pidfile pid', 'save ""'];
  child.stdin.on('error', () => {}).end([...settings, 'appendonly yes', 'appendfsync always', ''].join('\n'));
  const ready = new Promise((resolve, reject) => {
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        output = (output + text).slice(-2000);
        if (output.includes('Ready to accept connections')) resolve();
      });
    }
    child.on('error', (error) => reject(error.code === 'ENOENT' ? new Error(HOW_TO_INSTALL) : error));
    child.on('close', () => reject(new Error(`redis-server did not start:\n${output}`)));
  });
  return { child, ready };
}

export async function startLocalRedis(dir) {
  const folder = join(dir, 'redis');
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const running = await findRunning(folder);
  const url = running ?? new URL(`redis://:${randomBytes(24).toString('hex')}@${HOST}:${await freePort()}`);
  let child;

  /** Starts it, unless the process that was last started here still runs. */
  async function revive() {
    if (child?.exitCode === null && child.signalCode === null) return;
    const launched = launch(folder, url);
    child = launched.child;
    await launched.ready;
  }

  process.on('exit', () => child?.kill());
  if (running === undefined) {
    writeFileSync(join(folder, 'url'), url.href, { mode: 0o600 });
    await revive();
  }
  return { url: url.href, revive };
}

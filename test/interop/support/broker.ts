// A peer that can crash, come back and fall silent.
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { LOOPBACK, launchPeer } from './peer-process.js';

/** Only Linux tells. */
function isRunning(pid) {
  try {
    const threads = readdirSync(`/proc/${pid}/task`);
    return threads.some((id) =>
      /^State:\s+[RS]/m.test(readFileSync(`/proc/${pid}/task/${id}/status`, 'utf8')),
    );
  } catch {
    return false;
  }
}

/** Takes the options of `launchPeer`. The caller must `stop()` it. */
export async function launchBroker(program, options) {
  let peer = await launchPeer(program, options);
  const { port } = peer;

  async function kill() {
    peer.child.kill('SIGKILL');
    await peer.exited;
    await peer.stop();
  }

  return {
    port,
    output: () => peer.output(),
    kill,
    stop: kill,
    /** Kills it if it still runs, and starts an empty one on the same port. */
    async restart() {
      await kill();
      peer = await launchPeer(program, { ...options, port });
    },
    /** Its sockets stay open, and nothing answers on them. */
    freeze() {
      // On a busy machine its threads go on for a while after the signal.
      if (peer.child.kill('SIGSTOP')) while (isRunning(peer.child.pid));
    },
    thaw: () => void peer.child.kill('SIGCONT'),
  };
}

/**
 * An address for one test, whose new connections lead to the broker `target`, as a name in DNS would. Without a
 * target they get no answer.
 */
export async function startAddress(target) {
  const sockets = [];
  const listener = createServer((socket) => {
    const ends = [socket];
    if (address.target === undefined) socket.resume();
    else ends.push(socket.pipe(connect(address.target.port, LOOPBACK)));
    ends[1]?.pipe(socket);
    for (const end of ends) end.on('error', () => {}).on('close', () => ends.map((each) => each.destroy()));
    sockets.push(socket);
  });
  await once(listener.listen(0, LOOPBACK), 'listening');
  const address = { port: listener.address().port, target, sockets };
  onTestFinished(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return address;
}

/** Stops the broker when the current test ends. */
export function forThisTest(launched) {
  onTestFinished(async () => (await launched.catch(() => undefined))?.stop());
  return launched;
}

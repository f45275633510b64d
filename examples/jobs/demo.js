// Starts everything: a gateway in this process, and the two agents of the setup as processes of their own.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { AGENTS, setUp } from './files/setup.js';
import { startGateway } from './gateway/start.js';

const MAIN = fileURLToPath(new URL('main.js', import.meta.url));

/** The agent stops when its channel to this process closes, however that comes about. */
function forkAgent(name, dir, url) {
  const child = fork(MAIN, ['agent', name, '--dir', dir, '--url', url]);
  const exited = once(child, 'exit');
  const ready = Promise.race([
    once(child, 'message'),
    exited.then(() => Promise.reject(new Error(`${name} did not start`))),
  ]);
  function stop() {
    if (child.connected) child.disconnect();
    return exited;
  }
  return { ready, stop };
}

export async function startDemo(options) {
  setUp(options.dir);
  const gateway = await startGateway(options);
  const agents = AGENTS.map((name) => forkAgent(name, options.dir, gateway.url));
  async function stop() {
    await Promise.all(agents.map((agent) => agent.stop()));
    await gateway.stop();
  }
  await Promise.all(agents.map((agent) => agent.ready)).catch(async (error) => {
    await stop();
    throw error;
  });
  return { url: gateway.url, stop };
}

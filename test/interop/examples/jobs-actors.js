// Actors that print what they do. `hold` ends when a line with its job's id comes on stdin.
import { EventEmitter, once } from 'node:events';
import { createInterface } from 'node:readline';

const released = new EventEmitter();
createInterface(process.stdin).on('line', (id) => released.emit(id));

const actions = {
  echo({ signal, ...job }) {
    console.log(`start ${job.id}.`);
    return job;
  },
  async hold({ id, signal, agent }) {
    signal.addEventListener('abort', () => console.log(`abort ${id}.`));
    console.log(`start ${id}.`);
    await once(released, id, { signal });
    return agent;
  },
  async ignoreAbort({ id }) {
    console.log(`start ${id}.`);
    await once(released, id);
    console.log(`end ${id}.`);
  },
  fail({ agent }) {
    throw new Error(`no luck on ${agent}`);
  },
  failOnce({ id, agent, params }) {
    if (params.on === agent) throw new Error(`${id} failed`);
    return agent;
  },
  huge: () => 'x'.repeat(40_000),
  freeze: () => process.kill(process.pid, 'SIGSTOP'),
  crash: () => process.kill(process.pid, 'SIGKILL'),
};

export default {
  many: { concurrency: 4, actions },
  serial: { actions },
  brief: { concurrency: 2, timeoutMs: 50, actions },
  forgetful: { keep: false, actions },
};

// librdkafka's mock cluster, which kcat hosts on loopback. It speaks Kafka's protocol, and keeps 5 MiB of a partition.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Kafka, logLevel } from 'kafkajs';
import { LOOPBACK } from './peer-process.js';
import { findProgram } from './programs.js';

/** The mock creates a topic at its first mention. */
export const newTopic = () => `test-${randomUUID()}`;

export const clientOf = (address, options) =>
  new Kafka({ brokers: [address], logLevel: logLevel.NOTHING, connectionTimeout: 30_000, ...options });

/** Resolves with `{ address, freeze(), thaw(), stop() }`. The caller must `stop()` it. */
export async function launchKafka() {
  const program = findProgram('kcat', { debianPackage: 'kcat', setting: 'FINWIRE_KCAT' });
  // kcat lives while it waits for input to produce. The mock picks a port, which replaces the address given.
  const args = ['-b', `${LOOPBACK}:1`, '-X', 'test.mock.num.brokers=1', '-P', '-t', 'idle'];
  const child = spawn(program, args, { env: {}, stdio: ['pipe', 'ignore', 'pipe'] });
  const exited = once(child, 'close');
  const address = await new Promise((resolve, reject) => {
    let output = '';
    child.stderr.setEncoding('utf8').on('data', (text) => {
      output += text;
      const match = /replaced with (127\.0\.0\.1:\d+)\s/.exec(output);
      if (match) resolve(match[1]);
    });
    exited.then(() => reject(new Error(`kcat started no mock cluster. It printed:\n${output}`)), reject);
  });
  return {
    address,
    /** Its sockets stay open, and nothing answers on them. */
    freeze: () => void child.kill('SIGSTOP'),
    thaw: () => void child.kill('SIGCONT'),
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

// A jobs system of real processes, which may outlast a test.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { GatewayClient } from '../../../examples/jobs/caller/client.js';
import { ensureKey, readIdentity } from '../../../examples/jobs/files/keys.js';
import { ROOT } from '../../docs/programs.js';

/** Longer than any test, so that no stall makes a process count as dead. */
export const NEVER_MS = 3_600_000;

export const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 10 });
export const statesOf = (job) => job.history.map(({ state }) => state);

export async function endOf(client, id) {
  let last;
  for await (const job of client.follow(id)) last = job;
  return last;
}

export function makeSystem() {
  const dir = mkdtempSync(join(tmpdir(), 'finwire-jobs-'));
  const keysOf = (...names) => Object.fromEntries(names.map((name) => [name, ensureKey(dir, name)]));
  const programs = [];
  const agents = {};

  function run(...args) {
    const child = spawn(process.execPath, ['examples/jobs/main.js', ...args, '--dir', dir], { cwd: ROOT });
    const program = { child, output: '' };
    child.stdin.on('error', () => {});
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        program.output += text;
      });
    }
    program.exited = once(child, 'close').then(([code]) => ({ code, output: program.output }));
    program.printed = (pattern) =>
      new Promise((resolve, reject) => {
        const check = () => pattern.test(program.output) && resolve(pattern.exec(program.output));
        for (const stream of [child.stdout, child.stderr]) stream.setMaxListeners(0).on('data', check);
        check();
        program.exited.then(() =>
          reject(new Error(`It exited without printing ${pattern}:\n${program.output}`)),
        );
      });
    program.kill = (signal = 'SIGKILL') => {
      child.kill(signal);
      return program.exited;
    };
    programs.push(program);
    return program;
  }

  const system = {
    dir,
    run,
    agents,
    gatewayKey: ensureKey(dir, 'gateway'),
    identity: (name) => readIdentity(dir, name),
    configure(changes) {
      const config = {
        users: keysOf('me', 'bob', 'eve'),
        groups: { admins: ['me'], staff: ['admins', 'bob'] },
        agents: keysOf('a', 'b', 'absent'),
        access: Object.fromEntries(
          ['many', 'serial', 'brief', 'forgetful'].map((actor) => [actor, ['staff']]),
        ),
        contexts: { default: ['staff', 'eve'], secret: ['admins'] },
        heartbeat_ms: 250,
        lapse_ms: NEVER_MS,
        ...changes,
      };
      writeFileSync(join(dir, 'config.json'), JSON.stringify(config), { mode: 0o600 });
    },
    /** A later gateway takes the port of the first. */
    async startGateway(...args) {
      system.gateway = run('gateway', '--port', system.url ? new URL(system.url).port : '0', ...args);
      [, system.url] = await system.gateway.printed(/The gateway is on (\S+)\n/);
    },
    async startAgent(name) {
      const agent = run(
        'agent',
        name,
        '--url',
        system.url,
        '--actors',
        'test/interop/examples/jobs-actors.js',
      );
      [, agent.address] = await agent.printed(/is ready on (\S+)\n/);
      agents[name] = agent;
    },
    async connect(name = 'me') {
      const client = await GatewayClient.connect(system.url, system.identity(name), system.gatewayKey);
      onTestFinished(() => client.close());
      return client;
    },
    /** The agents that started this job, once for each start. */
    startsOf: (id) =>
      Object.keys(agents).flatMap((name) => agents[name].output.split(`start ${id}.`).slice(1).fill(name)),
    async started(id, count = 1) {
      await eventually(() => system.startsOf(id).length).toBeGreaterThanOrEqual(count);
      return system.startsOf(id)[0];
    },
    release(...ids) {
      for (const { child } of Object.values(agents)) child.stdin.write(`${ids.join('\n')}\n`);
    },
    async stop() {
      await Promise.all(programs.map((program) => program.kill()));
      rmSync(dir, { recursive: true, force: true });
    },
  };
  return system;
}

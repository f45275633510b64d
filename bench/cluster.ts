// Measures finwire/cluster beside Socket.IO, over a Redis of its own. Usage: npm run bench:cluster -- --help
// bench/cluster plans and reports; bench/programs/cluster holds what runs in the child processes.
import { compare } from './cluster/fan-out.js';
import { HELP, readPlan } from './cluster/options.js';
import { redisVersion } from './cluster/redis-server.js';
import { measureSizing } from './cluster/sizing.js';
import { layOut, type Row } from './suite/layout.js';
import { describeMachine, inspectMachine, versionOf } from './suite/machine.js';

async function main(): Promise<void> {
  const plan = readPlan();
  if (plan.wantsHelp) return console.log(HELP);
  const machine = inspectMachine();
  const [hardware, , pinning] = describeMachine(machine, []);
  const packages = ['finwire', 'socket.io', '@socket.io/redis-adapter', 'ws', 'bufferutil', plan.client];
  const versions = packages.map((name) => `${name} ${versionOf(name)}`).join(', ');
  console.log(
    `${hardware}\nNode ${process.versions.node}, redis-server ${redisVersion()}, ${versions}\n${pinning}`,
  );

  // The compiler is slow to load, and --help need not wait for it.
  const { compilePrograms } = await import('./suite/compile.js');
  const site = { machine, programs: compilePrograms() };
  const rows: Row[] = [];
  for (const name of plan.workloads.filter((name) => name !== 'sizing')) {
    console.error(`Running ${name}`);
    rows.push(await compare(site, plan, name));
  }
  if (rows.length > 0) {
    console.log(`
Deliveries per CPU second of three nodes and Redis, to ${plan.subscribers} subscribers: the median of ${plan.rounds} rounds
of ${plan.seconds} s after ${plan.warmUpSeconds} s of warm-up, and in brackets their range over that median.

${layOut(rows, ['workload', 'shape', 'target'], plan.isMarkdown)}`);
  }
  if (plan.workloads.includes('sizing')) {
    console.error('Running sizing');
    console.log(`
One node with ${plan.connections} idle connections, a topic each, and a beat every ${plan.heartbeatMs} ms, over ${plan.restSeconds} s.

${layOut(await measureSizing(site, plan), ['figure', 'unit'], plan.isMarkdown)}`);
  }
}

// Exiting, unlike dying of the signal, stops Redis and removes the compiled programs.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

main().catch((error: Error) => {
  console.error(`bench:cluster: ${error.message}`);
  process.exitCode = 1;
});

// Measures the built package beside ws, Bun, Socket.IO and rpc-websockets. Usage: npm run bench -- --help
// bench/suite plans and reports; bench/programs holds what runs in the child processes.
import { accessSync, constants, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Job } from './programs/control.js';
import { drawChart } from './suite/chart.js';
import type { Result } from './suite/figures.js';
import { describeMachine, inspectMachine } from './suite/machine.js';
import { HELP, makePlan, readFlags } from './suite/options.js';
import { peers } from './suite/peers.js';
import { runRounds } from './suite/rounds.js';
import { formatSuite, LEGEND } from './suite/tables.js';

async function makeCertificate(): Promise<Job['certificate']> {
  // By URL, since the tests' support has no annotations and would fail the type check.
  const { createAuthority } = await import(new URL('../test/support/certificates.ts', import.meta.url).href);
  const authority = createAuthority();
  return { ca: authority.ca, ...authority.issueServer() };
}

/** Rewrites one line of a terminal. Progress goes to stderr, so that stdout can go to a file. */
function showOnTerminal(line: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${line}`);
}

async function main(): Promise<void> {
  const flags = readFlags();
  if (flags.help) return console.log(HELP);
  const machine = inspectMachine();
  const plan = makePlan(flags, machine);
  if (flags.chart) accessSync(dirname(flags.chart), constants.W_OK);

  const isMarkdown = flags.markdown ?? false;
  const printNotes = (notes: string[]) =>
    console.log(notes.map((note) => (isMarkdown ? `- ${note}` : note)).join('\n'));
  const setting = describeMachine(
    machine,
    plan.workloads.flatMap(({ packages = [] }) => packages),
  );
  const processes = plan.isFresh ? ', each in new processes' : '';
  printNotes([
    ...setting,
    `Rounds: ${plan.rounds} of ${plan.seconds} s${processes}, after ${plan.warmUpSeconds} s of warm-up`,
  ]);

  // The compiler is slow to load, and --help need not wait for it.
  const { compilePrograms, copyForDropIn } = await import('./suite/compile.js');
  const certificate = plan.workloads.some(({ shape }) => shape.tls) ? await makeCertificate() : undefined;
  const programs = compilePrograms();
  const hasDropIn = plan.workloads.some((workload) => workload.peers.some((name) => peers[name].isDropIn));
  const stage = { machine, programs, dropInPrograms: hasDropIn ? copyForDropIn(programs) : '', certificate };
  const results: Result[] = [];
  for (const [index, workload] of plan.workloads.entries()) {
    const position = `[${index + 1}/${plan.workloads.length}] ${workload.name}`;
    if (!process.stderr.isTTY) console.error(position);
    results.push(await runRounds(stage, plan, workload, (step) => showOnTerminal(`${position}: ${step}`)));
    showOnTerminal('');
    if (plan.workloads[index + 1]?.suite === workload.suite) continue;
    const ofSuite = results.filter((result) => result.workload.suite === workload.suite);
    console.log(`\n${formatSuite(workload.suite, ofSuite, isMarkdown)}`);
  }
  console.log();
  printNotes(LEGEND);
  if (flags.chart) writeFileSync(flags.chart, drawChart(results, setting.slice(0, 2)));
}

// Exiting, unlike dying of the signal, removes the compiled programs.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

main().catch((error: Error) => {
  showOnTerminal('');
  console.error(`bench: ${error.message}`);
  process.exitCode = 1;
});

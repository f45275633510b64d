// The command line.
import { parseArgs } from 'node:util';
import type { Machine } from './machine.js';
import { type PeerName, peerNames, peers } from './peers.js';
import { defaultSuites, optionalSuites, suiteNames, type Workload, workloads } from './workloads.js';

export interface Plan {
  /** Each with only the peers that will run. */
  readonly workloads: readonly Workload[];
  readonly rounds: number;
  readonly seconds: number;
  readonly warmUpSeconds: number;
  readonly isFresh: boolean;
}

const OPTIONS = {
  suite: { type: 'string' },
  workloads: { type: 'string' },
  peers: { type: 'string' },
  rounds: { type: 'string', default: '3' },
  seconds: { type: 'string', default: '0.4' },
  'warm-up': { type: 'string', default: '0.5' },
  fresh: { type: 'boolean' },
  markdown: { type: 'boolean' },
  chart: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

function namesIn(suite: string): string {
  const names = workloads.filter((workload) => workload.suite === suite).map(({ name }) => name);
  return names.join(' ').replace(/(.{60,}?) /g, `$1\n${' '.repeat(22)}`);
}

export const HELP = `Usage: npm run bench -- [options]
Measures the built package, so run \`npm run build\` after a change.

  --suite A,B      Suites, or "all". Default: all but ${optionalSuites.join(', ')}
  --workloads A,B  Workloads, in place of the default suites
  --peers A,B      Peers, or "all". Default: all but finwire-borrow and finwire-public
  --rounds N       Rounds for each peer. Default: ${OPTIONS.rounds.default}
  --seconds S      Length of a round. Default: ${OPTIONS.seconds.default}. An idle one needs 30 or more to hold a heartbeat
  --warm-up S      Load on a new process before it is measured. Default: ${OPTIONS['warm-up'].default}
  --fresh          New processes for each round: slower, but the spread then shows how processes differ
  --markdown       Print the tables as Markdown
  --chart FILE     Draw the ratios as SVG
  -h, --help       Print this

Peers:
${peerNames.map((name) => `  ${name.padEnd(20)}${peers[name].about}`).join('\n')}

Suites and their workloads:
${suiteNames.map((suite) => `  ${suite.padEnd(20)}${namesIn(suite)}`).join('\n')}`;

export function readFlags() {
  return parseArgs({ options: OPTIONS }).values;
}

function choose<Name extends string>(what: string, list: string | undefined, known: readonly Name[]) {
  if (list === 'all') return known;
  return list?.split(',').map((name) => {
    if (!known.includes(name as Name)) throw new Error(`There is no ${what} "${name}". --help lists them.`);
    return name as Name;
  });
}

function positive(flag: string, text: string | undefined): number {
  const value = Number(text);
  if (!Number.isFinite(value) || value <= 0)
    throw new Error(`--${flag} needs a number above 0, not "${text}"`);
  return value;
}

function choosePeers(list: string | undefined, machine: Machine): PeerName[] {
  const canRun = (name: PeerName) => peers[name].runtime !== 'bun' || machine.bun !== undefined;
  const named = choose(
    'peer',
    list,
    peerNames.filter((name) => list !== 'all' || canRun(name)),
  );
  if (named && !named.every(canRun))
    throw new Error('Bun was not found. Put it on PATH, or its path in BUN.');
  return (named ?? peerNames.filter((name) => !peers[name].isOptional)).filter(canRun);
}

export function makePlan(flags: ReturnType<typeof readFlags>, machine: Machine): Plan {
  const names = choose(
    'workload',
    flags.workloads,
    workloads.map(({ name }) => name),
  );
  const suites = choose('suite', flags.suite, suiteNames) ?? (names ? [] : defaultSuites);
  const chosenPeers = choosePeers(flags.peers, machine);
  const chosen = workloads
    .filter(({ name, suite }) => suites.includes(suite) || names?.includes(name))
    .map((workload) => ({ ...workload, peers: workload.peers.filter((peer) => chosenPeers.includes(peer)) }))
    .filter((workload) => workload.peers.length > 0);
  if (chosen.length === 0) throw new Error('None of these peers runs any of these workloads');
  if (flags.chart && !chosen.some(({ peers, baseline }) => peers.length > 1 && peers.includes(baseline))) {
    throw new Error('--chart needs ws, rpc-websockets or socket.io, and a peer to compare it with');
  }
  const rounds = positive('rounds', flags.rounds);
  if (!Number.isInteger(rounds)) throw new Error(`--rounds needs a whole number, not "${flags.rounds}"`);
  return {
    workloads: chosen,
    rounds,
    seconds: positive('seconds', flags.seconds),
    warmUpSeconds: positive('warm-up', flags['warm-up']),
    isFresh: flags.fresh ?? false,
  };
}

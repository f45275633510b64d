// A handshake storm and plain HTTP from autocannon, against finwire and against ws on node:http.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import autocannon from 'autocannon';
import type { Counts, Library } from './storm-server.js';
import { medianOf } from './suite/figures.js';
import { layOut, type Row } from './suite/layout.js';
import { numberFlags } from './suite/number-flags.js';

const { seconds, rounds, connections } = numberFlags(
  'npm run bench:storm',
  `Drives a handshake storm and plain HTTP against finwire and against ws on node:http, each in its own process.
Each request gets a new connection, except in the last row.
autocannon can be the bottleneck, so see the rates by server CPU too.`,
  {
    seconds: { fallback: 3, help: 'The length of a run' },
    rounds: { fallback: 3, help: 'Alternating rounds, of which the median is shown', isWhole: true },
    connections: { fallback: 50, help: 'Connections at once', isWhole: true },
  },
);

interface Workload {
  readonly name: string;
  readonly path: string;
  readonly status: number;
  readonly headers?: Record<string, string>;
  readonly keepAlive?: boolean;
}

interface Rates {
  readonly perSecond: number;
  readonly perCpuSecond: number;
  readonly errors: number;
}

const HEALTH_PATH = '/health';
const UPGRADE = {
  Connection: 'Upgrade',
  Upgrade: 'websocket',
  'Sec-WebSocket-Version': '13',
  'Sec-WebSocket-Key': 'dGhlIHNhbXBsZSBub25jZQ==',
};
const WORKLOADS: Workload[] = [
  { name: 'handshake', path: '/', status: 101, headers: UPGRADE },
  { name: 'health', path: HEALTH_PATH, status: 200, headers: { Connection: 'close' } },
  { name: '426', path: '/', status: 426, headers: { Connection: 'close' } },
  { name: 'health, keep-alive', path: HEALTH_PATH, status: 200, keepAlive: true },
];
/** Enough for every connection to be replaced several times. */
const WARM_UP_REQUESTS = 20 * connections;

async function countsOf(server: ChildProcess): Promise<Counts> {
  server.send('count');
  return (await once(server, 'message'))[0];
}

/** Returns the replies that autocannon saw. It counts none itself on a connection that it replaces. */
async function fire(
  port: number,
  { name, path, status, headers }: Workload,
  options: Partial<autocannon.Options>,
): Promise<{ replies: number; errors: number; elapsedSeconds: number }> {
  const statuses = new Set([status]);
  let replies = 0;
  const start = performance.now();
  const { errors } = await autocannon({
    url: `http://127.0.0.1:${port}${path}`,
    connections,
    headers,
    // It stops only when it takes a sample.
    sampleInt: 50,
    setupClient: (client) =>
      client.on('headers', (head) => {
        replies++;
        statuses.add((head as unknown as { statusCode: number }).statusCode);
      }),
    ...options,
  });
  if (statuses.size > 1) throw new Error(`${name}: got ${[...statuses].slice(1)} instead of ${status}`);
  return { replies, errors, elapsedSeconds: (performance.now() - start) / 1000 };
}

function checkTurnover({ upgrades, closes }: Counts, replies: number, least: number): void {
  if (upgrades < Math.max(least, replies) || closes < upgrades) {
    throw new Error(
      `The storm did not turn over: ${upgrades} upgrades, ${closes} closes, ${replies} 101s seen`,
    );
  }
}

async function measure(library: Library, workload: Workload): Promise<Rates> {
  const server = fork(new URL('storm-server.ts', import.meta.url), [library, HEALTH_PATH]);
  const onExit = (code: number | null): never => {
    throw new Error(`The ${library} server exited with ${code}`);
  };
  server.on('exit', onExit);
  try {
    const [port] = await once(server, 'message');
    const isStorm = workload.status === 101;
    const warmUp = await fire(port, workload, { amount: WARM_UP_REQUESTS, reconnectRate: 1 });
    const warmCounts = await countsOf(server);
    if (isStorm) checkTurnover(warmCounts, warmUp.replies, WARM_UP_REQUESTS / 2);

    // Where the server closes, autocannon would send its next request into the closing socket.
    const reconnectRate = workload.keepAlive ? 0 : 1;
    const { replies, errors, elapsedSeconds } = await fire(port, workload, {
      duration: seconds,
      reconnectRate,
    });
    const counts = await countsOf(server);
    if (isStorm) checkTurnover(counts, replies, 0);
    const done = isStorm ? counts.upgrades : replies;
    const turnover = isStorm ? ` upgrades, all closed, at most ${counts.mostOpen} open at once` : ' replies';
    console.error(`${workload.name}, ${library}: ${done}${turnover}`);
    return { perSecond: done / elapsedSeconds, perCpuSecond: done / counts.cpuSeconds, errors };
  } finally {
    server.off('exit', onExit).kill();
  }
}

const rows: Row[] = [];
for (const workload of WORKLOADS) {
  const runs: Record<Library, Rates[]> = { finwire: [], ws: [] };
  for (let round = 0; round < rounds; round++) {
    const order: Library[] = round % 2 === 0 ? ['finwire', 'ws'] : ['ws', 'finwire'];
    for (const library of order) runs[library].push(await measure(library, workload));
  }
  const errors = Object.values(runs).map((list) => list.reduce((sum, run) => sum + run.errors, 0));
  for (const [rate, unit] of [
    ['perSecond', 'second'],
    ['perCpuSecond', 'CPU second'],
  ] as const) {
    const sides = Object.values(runs).map((list) => list.map((run) => run[rate]));
    const [finwire, ws] = sides.map(
      (side) =>
        `${Math.round(medianOf(side))} (${Math.round(Math.min(...side))} to ${Math.round(Math.max(...side))})`,
    );
    const ratio = (medianOf(sides[0]) / medianOf(sides[1])).toFixed(2);
    rows.push({
      workload: `${workload.name}, per ${unit}`,
      finwire,
      ws,
      ratio,
      'socket errors': errors.join(' and '),
    });
  }
}
console.log(layOut(rows, ['workload']));

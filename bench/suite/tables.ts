// Results as tables, for a terminal or for the docs.
import { check, FIGURES, type Figure, formatNumber, median, type Result, ratio, spread } from './figures.js';
import { layOut, type Row } from './layout.js';
import { MiB, type PeerName } from './peers.js';

export const LEGEND = [
  'Figures are medians. CPU and memory are those of the measured process: the server, or in client suites the client.',
  'Spread is the range of the first figure over its median. Latency is that of a whole window of messages.',
  'Where CPU % is well under 100 the load sets the pace, so compare msg/CPU s and not msg/s.',
  'Where a server relays, each delivery is a message. In the rpc suite, a message is a call with its reply.',
];

const OTHER_FIGURES: Partial<Record<Figure, Figure[]>> = {
  perCpuSecond: ['perSecond', 'busyPercent', 'p50Ms', 'p99Ms', 'rssMiB'],
  p99Ms: ['p50Ms', 'perSecond', 'busyPercent', 'rssMiB'],
  gainMiB: ['rssMiB', 'busyPercent'],
};

const TEXT_COLUMNS = ['workload', 'peer', 'targets'];

function withUnit(value: number, unit: string): string {
  return Number.isFinite(value) ? formatNumber(value) + unit : '';
}

function cost(result: Result, peer: PeerName): string {
  const { costPer, shape } = result.workload;
  if (!costPer) return '';
  if (costPer === 'connection') {
    return withUnit((median(result, peer, 'gainMiB') * MiB) / shape.connections, ' B/connection');
  }
  const unitsPerMessage = { byte: shape.bytes, fragment: shape.fragments ?? 1, message: 1 }[costPer];
  return withUnit(1e9 / median(result, peer, 'perCpuSecond') / unitsPerMessage, ` ns/${costPer}`);
}

function verdicts(result: Result, peer: PeerName): string {
  const ownTargets = result.workload.targets.filter((target) => target.peer === peer);
  const texts = ownTargets.flatMap((target) => {
    const { value, isMet } = check(result, target);
    if (Number.isNaN(value)) return [];
    const { title, isMoreBetter } = FIGURES[target.figure ?? result.workload.figure];
    const aim = `${isMoreBetter ? '≥' : '≤'} ${target.bound}${target.against ? `x ${target.against}` : ` ${title}`}`;
    return `${aim} ${isMet ? 'met' : 'MISSED'} (${formatNumber(value)})`;
  });
  return texts.join('; ');
}

function rowsOf(result: Result): Row[] {
  const { name, figure, baseline, peers } = result.workload;
  return peers.map((peer, index) => {
    const cell = (shown: Figure) => [FIGURES[shown].title, formatNumber(median(result, peer, shown))];
    return Object.fromEntries([
      ['workload', index === 0 ? name : ''],
      ['peer', peer],
      cell(figure),
      ['spread', withUnit(Math.round(spread(result, peer) * 100), '%')],
      [`to ${baseline}`, withUnit(ratio(result, peer), 'x')],
      ['cost', cost(result, peer)],
      ...(OTHER_FIGURES[figure] ?? []).map(cell),
      ['targets', verdicts(result, peer)],
    ]);
  });
}

/** A heading, and a table for each set of columns. */
export function formatSuite(suite: string, results: readonly Result[], isMarkdown: boolean): string {
  const tables = new Map<string, Row[]>();
  for (const row of results.flatMap(rowsOf)) {
    const columns = Object.keys(row).join();
    tables.set(columns, [...(tables.get(columns) ?? []), row]);
  }
  const heading = isMarkdown ? `### ${suite}` : `== ${suite} ==`;
  return [heading, ...[...tables.values()].map((rows) => layOut(rows, TEXT_COLUMNS, isMarkdown))].join(
    '\n\n',
  );
}

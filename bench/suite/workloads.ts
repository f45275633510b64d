// What is measured, and what finwire aims for.
import type { Content, Shape } from '../programs/control.js';
import type { Figure } from './figures.js';
import { MiB, type PeerName, peerNames } from './peers.js';

export interface Target {
  readonly peer: PeerName;
  /** Default: the workload's figure. */
  readonly figure?: Figure;
  /** With this, `bound` is a ratio to that peer's figure. */
  readonly against?: PeerName;
  /** The least or the most, whichever way the figure is better. */
  readonly bound: number;
}

export interface Workload {
  readonly name: string;
  readonly suite: string;
  readonly shape: Shape;
  /** What ratios compare. */
  readonly figure: Figure;
  readonly peers: readonly PeerName[];
  /** What ratios are taken to. */
  readonly baseline: PeerName;
  /** The program in bench/programs that drives the peers. */
  readonly load: string;
  readonly targets: readonly Target[];
  /** Adds a column of CPU time, or of memory when idle, for each of these. */
  readonly costPer?: 'byte' | 'fragment' | 'message' | 'connection';
}

type Line = [name: string, shape: Shape, more?: Partial<Workload>];

const KiB = 1024;
const FIGURE_OF: Partial<Record<Shape['pattern'], Figure>> = {
  idle: 'gainMiB',
  paced: 'p99Ms',
  flood: 'p99Ms',
};

const RPC_PEERS: PeerName[] = ['finwire-rpc', 'rpc-websockets'];

function peersFor({ bytes, role, method }: Shape): PeerName[] {
  if (method) return RPC_PEERS;
  return peerNames
    .filter((name) => !RPC_PEERS.includes(name))
    .filter((name) => (name === 'ws-tuned' ? bytes >= 16 * KiB : name !== 'bun' || !role));
}

function suite(suiteName: string, lines: Line[]): Workload[] {
  return lines.map(([name, shape, more]) => ({
    name,
    suite: suiteName,
    shape,
    figure: FIGURE_OF[shape.pattern] ?? 'perCpuSecond',
    peers: peersFor(shape),
    baseline: 'ws',
    load: 'load/main',
    ...more,
    targets: withWsFloor(more?.targets ?? []),
  }));
}

/** No row may be below ws. A row's own target against ws takes the place of that one. */
function withWsFloor(targets: readonly Target[]): Target[] {
  const floors = (['ws', 'ws-tuned'] as const)
    .filter((against) => !targets.some((target) => target.against === against))
    .map((against): Target => ({ peer: 'finwire', against, bound: 1 }));
  return [...floors, ...targets];
}

function aim(bound: number, against: PeerName, ...others: Target[]): Partial<Workload> {
  return { targets: [{ peer: 'finwire', against, bound }, ...others] };
}

function echo(connections: number, bytes: number, content: Content = 'binary', window = 1): Shape {
  return { pattern: 'echo', connections, bytes, content, window };
}

const fanout = (window: number): Shape => ({
  ...echo(1000, 128, 'json', window),
  pattern: 'fanout',
  handler: 'broadcast',
});
const chat = (connections: number): Shape => ({
  ...echo(connections, 128, 'json', connections),
  pattern: 'chat',
  handler: 'broadcast',
});
const idle = (connections: number): Shape => ({ ...echo(connections, 32), pattern: 'idle' });
const fragmented = (fragments: number): Shape => ({ ...echo(4, 64 * fragments), fragments });
const calls = (method: Shape['method']): Shape => ({ ...echo(20, 16, 'json', 16), method });
const handshake: Shape = { ...echo(50, 32), pattern: 'handshake' };

const beatRpcWebSockets: Partial<Workload> = {
  baseline: 'rpc-websockets',
  targets: [{ peer: 'finwire-rpc', against: 'rpc-websockets', bound: 1.5 }],
};
const idleCpuLimit: Target = { peer: 'finwire', figure: 'busyPercent', bound: 1 };

const echoes: Line[] = [
  ['round-trip', echo(100, 64), aim(0.9, 'bun')],
  ['pipelined', echo(20, 64, 'binary', 64), aim(1, 'bun')],
  ['text-1k', echo(100, KiB, 'json'), aim(0.9, 'bun')],
  ['cjk-16k', echo(20, 16 * KiB, 'cjk'), aim(1.4, 'bun')],
  ['binary-16k', echo(20, 16 * KiB), aim(0.85, 'bun')],
  ['binary-1m', echo(4, MiB), aim(1.1, 'bun')],
];

/** The echo shapes in another setting, where the aim is to be ahead of ws. */
function echoSuite(name: string, setting: Partial<Shape>): Workload[] {
  const lines = echoes.map(([shapeName, shape]): Line => [`${name}-${shapeName}`, { ...shape, ...setting }]);
  return suite(name, lines);
}

/** chat-200, written or set up in another way. Some handlers keep their message, so none may borrow it. */
function room(name: string, setting: Partial<Shape>, more?: Partial<Workload>): Line {
  return [name, { ...chat(200), ...setting }, { peers: ['finwire', 'finwire-public', 'ws'], ...more }];
}

export const workloads: readonly Workload[] = [
  ...suite('server', [
    ['chat-200', chat(200), aim(1.5, 'bun')],
    ['chat-20', chat(20), aim(0.8, 'bun')],
    ...echoes,
    ['json-512', { ...echo(100, 512, 'document'), handler: 'reserialize' }],
    ['fanout', fanout(1), aim(0.95, 'bun')],
    ['fanout-burst', fanout(16), aim(1, 'bun')],
    ['deflate-4k', echo(50, 4 * KiB, 'deflate'), aim(0.7, 'bun')],
    ['handshake', handshake, aim(0.65, 'bun')],
    ['idle-8000', idle(8000), aim(2, 'bun', idleCpuLimit)],
  ]),
  ...suite('rooms', [
    room('rooms-topics', { handler: 'publish', window: 20 }),
    room('rooms-send', { handler: 'sendEach' }),
    room('rooms-send-string', { handler: 'sendEachText' }),
    room('rooms-async', { handler: 'afterAwait' }),
    room('rooms-timers', { handler: 'afterTimer' }),
    room('rooms-tls', { tls: true }, aim(10, 'ws')),
    room('rooms-deflate', { content: 'deflate' }),
  ]),
  ...echoSuite('tls', { tls: true }),
  ...echoSuite('client', { role: 'client' }),
  ...echoSuite('client-tls', { role: 'client', tls: true }),
  ...suite('attached', [
    ['attached-round-trip', { ...echo(100, 64), role: 'attached' }],
    ['attached-binary-16k', { ...echo(20, 16 * KiB), role: 'attached' }],
    ['attached-handshake', { ...handshake, role: 'attached' }],
  ]),
  ...suite('latency', [
    ['fixed-rate', { ...echo(100, 256, 'json'), pattern: 'paced', rate: 10_000 }],
    ['beside-a-flood', { ...echo(20, 256, 'json'), pattern: 'flood', rate: 2000 }],
  ]),
  ...suite('rpc', [
    ['rpc-sync', calls('quote'), beatRpcWebSockets],
    ['rpc-async-zod', calls('checkedQuote'), beatRpcWebSockets],
  ]),
  ...suite('scaling', [
    ...[16, 256, 4 * KiB, 64 * KiB, 256 * KiB, MiB, 10 * MiB].map((n) =>
      sweep(`size-${n}`, echo(4, n), 'byte'),
    ),
    ...[1, 4, 16, 256, 1024].map((n) => sweep(`window-${n}`, echo(20, 64, 'binary', n), 'message')),
    ...[1, 10, 100, 1800, 18_000].map((n) => sweep(`crowd-${n}`, echo(n, 64), 'message')),
    ...[100, 1000, 10_000].map((n) => sweep(`fragments-${n}`, fragmented(n), 'fragment')),
    ...[1800, 18_000].map((n) => sweep(`idle-${n}`, idle(n), 'connection')),
  ]),
];

function sweep(name: string, shape: Shape, costPer: Workload['costPer']): Line {
  return [name, shape, { costPer }];
}

export const suiteNames = [...new Set(workloads.map((workload) => workload.suite))];
export const defaultSuites = suiteNames.filter((name) => name !== 'scaling');

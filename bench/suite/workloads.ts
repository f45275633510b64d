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
  /** Packages besides ws whose versions the report names. */
  readonly packages?: readonly string[];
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
const SOCKET_IO_PEERS: PeerName[] = ['socket.io-finwire', 'socket.io'];
const CHANNEL_PEERS: PeerName[] = ['finwire-channels', 'socket.io-recovery'];
const CORE_PEERS = peerNames.filter(
  (name) =>
    ![...RPC_PEERS, ...SOCKET_IO_PEERS, ...CHANNEL_PEERS, 'finwire-ws', 'finwire-workers'].includes(name),
);

function peersFor({ bytes, role, method }: Shape, names = CORE_PEERS): PeerName[] {
  if (method) return RPC_PEERS;
  return names.filter((name) => (name === 'ws-tuned' ? bytes >= 16 * KiB : name !== 'bun' || !role));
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
  packages: ['rpc-websockets', 'zod'],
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

const servers: Line[] = [
  ['chat-200', chat(200), aim(1.5, 'bun')],
  ['chat-20', chat(20), aim(0.8, 'bun')],
  ...echoes,
  ['json-512', { ...echo(100, 512, 'document'), handler: 'reserialize' }],
  ['fanout', fanout(1), aim(0.95, 'bun')],
  ['fanout-burst', fanout(16), aim(1, 'bun')],
  ['deflate-4k', echo(50, 4 * KiB, 'deflate'), aim(0.7, 'bun')],
  ['handshake', handshake, aim(0.65, 'bun')],
  ['idle-8000', idle(8000), aim(2, 'bun', idleCpuLimit)],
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

/** How many times better than ws the drop-in aims to be, where that is more than 1. */
const DROP_IN_AIMS: Record<string, number | undefined> = {
  'chat-200': 10,
  'chat-20': 4,
  'round-trip': 1.2,
  pipelined: 10,
  'text-1k': 1.2,
  'json-512': 1.1,
  'cjk-16k': 1.1,
  'binary-16k': 1.1,
  'binary-1m': 1.1,
  fanout: 1.1,
  'fanout-burst': 8,
  'deflate-4k': 3,
};

function dropIn([name, shape]: Line): Line {
  const targets: Target[] = [
    { peer: 'finwire-ws', against: 'ws', bound: DROP_IN_AIMS[name] ?? 1 },
    { peer: 'finwire-ws', against: 'ws-tuned', bound: 1 },
  ];
  return [`drop-in-${name}`, shape, { peers: peersFor(shape, ['finwire-ws', 'ws', 'ws-tuned']), targets }];
}

const beatSocketIoOnWs: Partial<Workload> = {
  peers: SOCKET_IO_PEERS,
  baseline: 'socket.io',
  packages: ['socket.io'],
  targets: [{ peer: 'socket.io-finwire', against: 'socket.io', bound: 1 }],
};

const beatSocketIoRecovery: Partial<Workload> = {
  peers: CHANNEL_PEERS,
  baseline: 'socket.io-recovery',
  load: 'load/room',
  packages: ['socket.io'],
  targets: [{ peer: 'finwire-channels', against: 'socket.io-recovery', bound: 5 }],
};

/** A delivery may cost 1.3 times the CPU of one process. */
const keepUpWithOneProcess: Partial<Workload> = {
  peers: ['finwire-workers', 'finwire'],
  baseline: 'finwire',
  targets: [{ peer: 'finwire-workers', against: 'finwire', bound: 0.77 }],
};

export const workloads: readonly Workload[] = [
  ...suite('server', servers),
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
  ...suite('channels', [['channels-200', chat(200), beatSocketIoRecovery]]),
  ...suite('workers', [['workers-chat-200', chat(200), keepUpWithOneProcess]]),
  ...suite('drop-in', [
    ...servers.map(dropIn),
    dropIn(['tls-round-trip', { ...echo(100, 64), tls: true }]),
    dropIn(['client-round-trip', { ...echo(100, 64), role: 'client' }]),
    dropIn(['takeover-128', echo(50, 128, 'takeover')]),
    dropIn(['takeover-4k', echo(50, 4 * KiB, 'takeover')]),
  ]),
  ...suite('socket.io', [
    ['socket.io-chat-200', { ...chat(200), content: 'event' }, beatSocketIoOnWs],
    ['socket.io-fanout', { ...fanout(1), content: 'event' }, beatSocketIoOnWs],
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
export const optionalSuites = ['channels', 'workers', 'drop-in', 'socket.io', 'scaling'];
export const defaultSuites = suiteNames.filter((name) => !optionalSuites.includes(name));

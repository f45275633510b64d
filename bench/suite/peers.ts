// Who is measured. A workload names its peers; another library needs a line here and a program.

export interface Peer {
  /** Its file in bench/programs, without the extension. */
  readonly program: string;
  readonly about: string;
  readonly runtime?: 'bun';
  readonly options?: object;
  readonly env?: Readonly<Record<string, string>>;
  /** For its program and the packages that it loads, 'ws' is finwire/ws. */
  readonly isDropIn?: boolean;
  /** Runs only when `--peers` names it. */
  readonly isOptional?: boolean;
}

export const MiB = 1024 * 1024;

const table = {
  finwire: { program: 'finwire', about: 'default options' },
  'finwire-borrow': {
    program: 'finwire',
    about: 'borrowMessages: true',
    options: { borrowMessages: true },
    isOptional: true,
  },
  'finwire-public': {
    program: 'finwire',
    about: "without Node's internals",
    env: { FINWIRE_NODE_INTERNALS: '0' },
    isOptional: true,
  },
  'finwire-workers': {
    program: 'finwire-workers',
    about: 'two workers and their primary, with cluster.broadcast, in the workers suite',
  },
  ws: { program: 'ws', about: 'with bufferutil' },
  // finwire raises these thresholds for itself (src/io/node-internals/allocator.ts), so ws gets them too.
  'ws-tuned': {
    program: 'ws',
    about: "with glibc's malloc thresholds raised, for 16 KiB and more",
    env: { MALLOC_MMAP_THRESHOLD_: String(32 * MiB), MALLOC_TRIM_THRESHOLD_: String(64 * MiB) },
  },
  bun: { program: 'bun', about: "Bun's C++ server, if bun is on PATH or in BUN", runtime: 'bun' },
  'finwire-rpc': { program: 'finwire-rpc', about: 'finwire/rpc with default options, in the rpc suite' },
  'rpc-websockets': { program: 'rpc-websockets', about: 'on ws with bufferutil, in the rpc suite' },
  'finwire-ws': { program: 'ws', about: "ws's program on finwire/ws, in the drop-in suite", isDropIn: true },
  'socket.io-finwire': {
    program: 'socket-io',
    about: 'on finwire/ws, in the socket.io suite',
    isDropIn: true,
  },
  'socket.io': { program: 'socket-io', about: 'on ws with bufferutil, in the socket.io suite' },
  'finwire-channels': { program: 'finwire-channels', about: 'with memoryHistory, in the channels suite' },
  'socket.io-recovery': {
    program: 'socket-io',
    about: 'with connectionStateRecovery, on ws with bufferutil, in the channels suite',
    options: { connectionStateRecovery: {} },
  },
} satisfies Record<string, Peer>;

export type PeerName = keyof typeof table;
export const peers: Record<PeerName, Peer> = table;
export const peerNames = Object.keys(peers) as PeerName[];

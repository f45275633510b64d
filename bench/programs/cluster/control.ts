// What the cluster benchmark and its child processes say to each other.
import type { Usage } from '../control.js';

export type Peer = 'finwire' | 'socket.io-classic' | 'socket.io-sharded';
export type RedisClientName = 'ioredis' | 'redis';

export interface Shape {
  /** The subscribers in a room. Rooms take these sizes in turn, until all subscribers have one. */
  readonly roomSizes: readonly number[];
  /** The publisher sends this many in one write, to the rooms in turn, and again when all have arrived. */
  readonly window: number;
  /** Messages go to one connection by its id, and never to one on the publisher's node. */
  readonly isDirect?: boolean;
  /** Options for finwire's `sendTo`. Socket.IO's emit never has a receipt. */
  readonly sendOptions?: { readonly receipt: boolean };
}

export interface Job extends Shape {
  readonly peer: Peer;
  readonly client: RedisClientName;
  readonly redisUrl: string;
  readonly subscribers: number;
  readonly heartbeatMs?: number;
}

export interface NodeCommands {
  /** Resolves with the port. */
  listen(job: Job): Promise<number>;
  /** Resolves when Redis knows of every connection and room so far. */
  sync(): Promise<void>;
  usage(): Promise<Usage>;
}

export interface LoadCommands {
  /** The publisher takes the first port. */
  connect(job: Job, ports: number[]): Promise<void>;
  /** Resolves with the count of deliveries, when all that was published has arrived. */
  run(seconds: number): Promise<number>;
}

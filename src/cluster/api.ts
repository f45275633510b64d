// The public types of a cluster.
import type { SendOptions, ServerConnection, WebSocketError } from '../index.js';
import type { Registry, Transport } from './links.js';

export type NodeStatus = 'active' | 'draining';

export type Strategy = 'least-connections' | 'round-robin' | 'least-resources' | 'random';

/** What a node says of itself at each beat. */
export interface NodeReport {
  readonly status: NodeStatus;
  readonly connections: number;
  /** Infinity if there is no limit. */
  readonly maxConnections: number;
  /** The process's CPU time since the beat before, where 1 is one whole core. */
  readonly cpu: number;
  /** The process's resident memory, where 1 is all that its container or machine has. */
  readonly memory: number;
  readonly metadata: Readonly<Record<string, unknown>>;
}

export interface ClusterNode extends NodeReport {
  /** Random, and new at each `join`. */
  readonly id: string;
  readonly url: string | undefined;
}

export interface ConnectionRoute {
  readonly nodeId: string;
  /** What `routeMetadata` returned on that node. */
  readonly metadata: unknown;
}

export interface SendToOptions extends SendOptions {
  /**
   * With false, the call resolves when the broker has the message, and the connection's node sends nothing back.
   * `true` then does not tell that the connection was still open. Default: true.
   */
  receipt?: boolean;
}

export interface ClusterOptions<Data = unknown> {
  /** Where clients reach this node. A node without one is never picked. */
  url?: string;
  /** Default: one in memory, which this node has to itself. */
  registry?: Registry;
  /** Default: one in memory, which this node has to itself. */
  transport?: Transport;
  /** Nodes with the same prefix form one cluster. Default: `websocket:cluster`. */
  prefix?: string;
  /** Listed with this node. It must survive JSON. */
  metadata?: Readonly<Record<string, unknown>>;
  /** Called at each beat. The fields that it returns replace the measured ones. */
  report?(measured: NodeReport): Partial<NodeReport> | Promise<Partial<NodeReport>>;
  /** Stored with a connection's route, for `locate`. It must survive JSON. */
  routeMetadata?(connection: ServerConnection<Data>): unknown;
  /** The time between beats. A node drops out after three. Default: 5 s. */
  heartbeatMs?: number;
  /** The longest that a call waits for a broker or another node. Default: 5 s. */
  timeoutMs?: number;
  /** A larger message is refused. Default: 8 MiB. */
  maxMessageBytes?: number;
  /** Further messages are refused while this much is on its way. Default: 16 MiB. */
  maxBufferedBytes?: number;
  /** Gets the errors of background work and of failed calls. Default: a line on the console. */
  onError?(error: WebSocketError): void;
  /** This node receives from the others again, and has missed what they sent meanwhile. */
  onReconnect?(): void;
}

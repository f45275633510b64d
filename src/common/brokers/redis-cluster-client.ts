// Connections to single nodes, made by the user's Redis Cluster client. Its own routing is not used: it queues
// commands, sends them again, changes their order, and subscribes again without saying that messages were missed.
import { invalidArgument } from '../errors.js';
import { isObject } from '../options.js';
import type { Attempt } from './redialer.js';
import {
  connect,
  dialIoRedis,
  type IoRedis,
  type NodeRedis,
  nodeRedisOverrides,
  type OnMessage,
  type RedisSession,
} from './redis-client.js';
import { hashTagOf } from './redis-slots.js';

export interface Address {
  readonly host: string;
  readonly port: number;
  /** Those that the user gave for this node alone. */
  readonly options?: object;
  /** What the node calls itself, before the user's map. A seed has none. */
  readonly announced?: string;
}

export interface ClusterClient {
  readonly keyPrefix: string;
  seeds(): Address[];
  /** Where a node that announces this address is reached. */
  addressOf(host: string, port: number): Address;
  /** The session's subscriptions are sharded. */
  dial(address: Address, attempt: Attempt, onMessage: OnMessage): Promise<RedisSession>;
}

type AddressMap = Record<string, Address | undefined> | ((address: string) => Address | null | undefined);

interface IoCluster {
  readonly startupNodes: readonly (string | number | Partial<Address>)[];
  readonly options: { keyPrefix?: unknown; natMap?: AddressMap; useSRVRecords?: boolean };
  readonly connectionPool: { findOrCreate(options: object): IoRedis };
  duplicate(startupNodes: [], overrides: object): IoCluster;
}

interface NodeOptions {
  readonly url?: string;
  readonly socket?: Partial<Address>;
}

interface NodeCluster {
  readonly _options: {
    rootNodes: readonly NodeOptions[];
    defaults?: NodeOptions;
    keyPrefix?: unknown;
    nodeAddressMap?: AddressMap;
  };
  duplicate(overrides: object): NodeCluster;
  /** Sets the node's `client` at once, and resolves when that is connected. */
  nodeClient(node: Address & { address: string; client?: NodeRedis }): Promise<unknown>;
}

/** Why a subscriber's connection is given up when Redis unsubscribes it unasked. */
export const SLOT_MOVED = 'a slot has MOVED to another primary';

export function keyOf({ host, port }: Address): string {
  return `${host}:${port}`;
}

/** Undefined for any other kind of client. `owner` names the call in errors. */
export function clusterClientOf(owner: string, client: unknown): ClusterClient | undefined {
  if (!isObject(client) || typeof client.duplicate !== 'function') return undefined;
  let cluster: ClusterClient;
  if (client.isCluster === true) cluster = fromIoRedis(owner, client as unknown as IoCluster);
  else if (typeof client.nodeClient === 'function' && isObject(client._options))
    cluster = fromNodeRedis(client as unknown as NodeCluster);
  else return undefined;
  if (cluster.keyPrefix.includes('{') && hashTagOf(cluster.keyPrefix) === undefined)
    throw invalidArgument(`${owner} takes no keyPrefix with an empty or unclosed hash tag`);
  return cluster;
}

function mapped(map: AddressMap | undefined, address: Address): Address {
  return (typeof map === 'function' ? map(keyOf(address)) : map?.[keyOf(address)]) ?? address;
}

function parseUrl(text: string): Address {
  const { protocol, hostname, port, username, password } = new URL(
    text.includes('://') ? text : `redis://${text}`,
  );
  const options = {
    ...(password && { username: decodeURIComponent(username), password: decodeURIComponent(password) }),
    ...(protocol === 'rediss:' && { tls: {} }),
  };
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 6379), options };
}

function fromIoRedis(owner: string, original: IoCluster): ClusterClient {
  const { keyPrefix, natMap, useSRVRecords } = original.options;
  if (useSRVRecords) throw invalidArgument(`${owner} takes no client with useSRVRecords. Name the nodes`);
  const seeds = (): Address[] =>
    original.startupNodes.map((node) => {
      if (typeof node === 'string' && !/^\d+$/.test(node)) return parseUrl(node);
      const options = typeof node === 'object' ? node : { port: Number(node) };
      return { host: options.host ?? '127.0.0.1', port: Number(options.port ?? 6379), options };
    });
  return {
    keyPrefix: String(keyPrefix ?? ''),
    seeds,
    addressOf(host, port) {
      const address = mapped(natMap, { host, port });
      return seeds().find((seed) => keyOf(seed) === keyOf(address)) ?? { ...address, options: address };
    },
    dial({ host, port, options }, attempt, onMessage) {
      // Neither this copy nor its client for the node ever connects.
      const { connectionPool } = original.duplicate([], { lazyConnect: true, shardedSubscribers: false });
      const node = connectionPool.findOrCreate({ ...options, host, port, db: 0 });
      return dialIoRedis(node, attempt, {}, (client) => {
        client.on('smessageBuffer', (_channel, message) => onMessage(message));
        client.on('moved', () => attempt.fail(SLOT_MOVED));
        return {
          subscribe: (channels) => client.call('ssubscribe', channels),
          unsubscribe: (channels) => client.call('sunsubscribe', channels),
        };
      });
    },
  };
}

function fromNodeRedis(original: NodeCluster): ClusterClient {
  const { rootNodes, defaults, keyPrefix, nodeAddressMap } = original._options;
  /** One for each seed, and one for all other nodes. Each builds a class of all commands, which is slow. */
  const copies = new Map<NodeOptions | undefined, NodeCluster>();
  function copyFor(seed: NodeOptions | undefined): NodeCluster {
    const overrides = nodeRedisOverrides({ ...defaults?.socket, ...seed?.socket });
    const copy =
      copies.get(seed) ??
      original.duplicate({
        defaults: { ...defaults, ...seed, ...overrides, keyPrefix: undefined },
        commandOptions: overrides.commandOptions,
        clientSideCache: undefined,
        nodeAddressMap: seed ? undefined : nodeAddressMap,
        keyPrefix: undefined,
      });
    copies.set(seed, copy);
    return copy;
  }
  return {
    keyPrefix: String(keyPrefix ?? ''),
    seeds: () =>
      rootNodes.map((options) => {
        const { host = 'localhost', port = 6379 } = options.url
          ? parseUrl(options.url)
          : { ...defaults?.socket, ...options.socket };
        return { host, port, options };
      }),
    addressOf: (host, port) => ({
      ...mapped(nodeAddressMap, { host, port }),
      announced: keyOf({ host, port }),
    }),
    async dial({ host, port, options, announced = '' }, attempt, onMessage) {
      const node: Parameters<NodeCluster['nodeClient']>[0] = { host, port, address: announced };
      const connected = copyFor(options).nodeClient(node);
      const client = node.client as NodeRedis;
      client.on('sharded-channel-moved', () => attempt.fail(SLOT_MOVED));
      await connect(client, attempt, () => connected);
      return {
        ping: () => client.ping(),
        call: (command, args) => client.sendCommand([command, ...args]),
        subscribe: (channels) => client.sSubscribe(channels, onMessage, true),
        unsubscribe: (channels) => client.sUnsubscribe(channels),
      };
    },
  };
}

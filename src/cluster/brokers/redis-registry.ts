import { type Dial, type LinkOptions, Redialer } from '../../common/brokers/redialer.js';
import {
  type RedisClient,
  type RedisSession,
  type RedisSource,
  redisSourceOf,
} from '../../common/brokers/redis-client.js';
import { type ClusterClient, clusterClientOf } from '../../common/brokers/redis-cluster-client.js';
import { type PartitionSession, Partitions } from '../../common/brokers/redis-partitions.js';
import type { Call } from '../../common/brokers/redis-server.js';
import { SlotQueue } from '../../common/brokers/redis-slot-queue.js';
import { partitionOf, redirectionOf } from '../../common/brokers/redis-slots.js';
import type { Registry, RegistryLink } from '../links.js';
import { EvictionWatch } from './redis-evictions.js';

// The scripts on nodes take a hash of records and a sorted set of their deadlines. They go by Redis's clock alone.
const NOW = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local function isAlive(id) return (tonumber(redis.call('ZSCORE', KEYS[2], id)) or 0) > now and 1 or 0 end`;

// Redis lets a script whose first write is a removal run while memory is short, so no live node drops out then.
const PUT_NODE = `${NOW}
local wasThere = isAlive(ARGV[1])
redis.call('HDEL', KEYS[1], ARGV[1])
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('ZADD', KEYS[2], now + ARGV[3], ARGV[1])
for _, id in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now)) do
  redis.call('HDEL', KEYS[1], id)
  redis.call('ZREM', KEYS[2], id)
end
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) < tonumber(ARGV[3]) then redis.call('PEXPIRE', key, ARGV[3]) end
end
return wasThere`;

const HAS_NODE = `${NOW}
return isAlive(ARGV[1])`;

const LIST_NODES = `${NOW}
local records = {}
for _, id in ipairs(redis.call('ZRANGEBYSCORE', KEYS[2], now + 1, '+inf')) do
  records[#records + 1] = redis.call('HGET', KEYS[1], id) or nil
end
return records`;

const REMOVE_NODE = `
redis.call('HDEL', KEYS[1], ARGV[1])
return redis.call('ZREM', KEYS[2], ARGV[1])`;

const PUT_ROUTES = `
for index, key in ipairs(KEYS) do redis.call('SET', key, ARGV[index + 1], 'PX', ARGV[1]) end
return 0`;

/** Makes a command for some of a call's routes, which are given by their keys and their places in the call. */
type RouteCommand = (keys: string[], indexes: number[]) => Parameters<Call>;

/** A registry in Redis. Each node opens connections of its own, with the options of `client`. */
export function redisRegistry(client: RedisClient): Registry {
  const cluster = clusterClientOf('redisRegistry', client);
  if (cluster !== undefined) return { open: (options) => openOnCluster(cluster, options) };
  const source = redisSourceOf('redisRegistry', client);
  return { open: (options) => openOnSingle(source, options) };
}

/** A single Redis, or one partition of a Redis Cluster. */
class Store<Opened extends RedisSession> {
  readonly redis: Redialer<Opened>;
  readonly watch: EvictionWatch;
  readonly nodeKeys: string[];
  readonly #prefix: string;

  constructor(prefix: string, dial: Dial<Opened>, options: LinkOptions) {
    this.#prefix = prefix;
    this.nodeKeys = [`${prefix}:nodes`, `${prefix}:deadlines`];
    this.watch = new EvictionWatch(this.call, (message) => options.onError(new Error(message)));
    this.redis = new Redialer(
      'Redis',
      (attempt) => {
        // A Redis that restarted has evicted nothing.
        this.watch.reset();
        return dial(attempt);
      },
      options,
    );
  }

  readonly call: Call = (command, args) => this.redis.use((session) => session.call(command, args));

  /** No prefix has a slash, so no id can name a key of a cluster whose prefix starts with ours. */
  keyOf(id: string): string {
    return `${this.#prefix}:route/${id}`;
  }
}

/** Where the records are. */
interface Layout {
  /** Has the nodes. */
  readonly home: Pick<Store<RedisSession>, 'watch' | 'nodeKeys'>;
  onNodes(script: string, ...args: string[]): Promise<unknown>;
  onRoutes(ids: readonly string[], command: RouteCommand, hooks: RouteHooks): Promise<void>;
  hasLostKeys(): Promise<boolean>;
  close(): void;
}

/** Called around each command that a call is split into. */
interface RouteHooks {
  before?(watch: EvictionWatch, keys: string[]): void;
  after?(watch: EvictionWatch, keys: string[], indexes: number[], reply: unknown): void;
}

async function openOnSingle(source: RedisSource, options: LinkOptions): Promise<RegistryLink> {
  const store = new Store(source.keyPrefix + options.prefix, source.dialer(options.timeoutMs), options);
  await store.redis.open();
  return linkTo({
    home: store,
    onNodes: (script, ...args) => store.call('EVAL', [script, '2', ...store.nodeKeys, ...args]),
    async onRoutes(ids, command, { before, after }) {
      const [keys, indexes] = [ids.map((id) => store.keyOf(id)), [...ids.keys()]];
      before?.(store.watch, keys);
      const reply = await store.call(...command(keys, indexes));
      after?.(store.watch, keys, indexes, reply);
    },
    hasLostKeys: () => store.watch.hasLostKeys(),
    close: () => store.redis.close(),
  });
}

async function openOnCluster(client: ClusterClient, options: LinkOptions): Promise<RegistryLink> {
  const { prefix, timeoutMs } = options;
  const partitions = new Partitions(client, `${prefix}:`, timeoutMs);
  const stores = partitions.all.map((each) => new Store<PartitionSession>(each.name, each.dialer(), options));
  const queues = stores.map(({ redis }) => new SlotQueue(redis, timeoutMs));
  const [home, ...others] = stores;
  const nodesQueue = new SlotQueue(home.redis, timeoutMs);
  // A key that never exists makes Redis refuse the script while the slot is moving, and not fail it halfway.
  const nodeKeys = [...home.nodeKeys, partitions.all[0].name];

  function close(): void {
    for (const { redis } of stores) redis.close();
    partitions.close();
  }

  async function onPartition(
    partition: number,
    keys: string[],
    indexes: number[],
    command: RouteCommand,
    hooks: RouteHooks,
  ): Promise<void> {
    const { watch } = stores[partition];
    hooks.before?.(watch, keys);
    const reply = await queues[partition].use((session) => {
      if (keys.length === 1) return session.callFollowingAsk(...command(keys, indexes));
      return session.call(...command(keys, indexes)).catch((error: unknown) => {
        if (redirectionOf(error) === 'ASK' || redirectionOf(error) === 'TRYAGAIN') return undefined;
        throw error;
      });
    });
    if (reply !== undefined) return hooks.after?.(watch, keys, indexes, reply);
    // While the slot is moving, each key may be on either primary.
    await Promise.all(keys.map((key, at) => onPartition(partition, [key], [indexes[at]], command, hooks)));
  }

  try {
    await Promise.all(stores.map(({ redis }) => redis.open()));
  } catch (error) {
    close();
    throw error;
  }
  return linkTo({
    home,
    onNodes: (script, ...args) =>
      nodesQueue.use((session) => session.call('EVAL', [script, '3', ...nodeKeys, ...args])),
    async onRoutes(ids, command, hooks) {
      const groups = stores.map((): number[] => []);
      for (const [index, id] of ids.entries()) groups[partitionOf(id)].push(index);
      await Promise.all(
        groups.map((indexes, partition) => {
          const keys = indexes.map((index) => stores[partition].keyOf(ids[index]));
          return keys.length > 0 && onPartition(partition, keys, indexes, command, hooks);
        }),
      );
    },
    hasLostKeys() {
      // Not awaited, so that no other primary can hold up the heartbeat.
      for (const { watch } of others) watch.hasLostKeys().then((hasLost) => hasLost && options.onReconnect());
      return home.watch.hasLostKeys();
    },
    close,
  });
}

function linkTo({ home, onNodes, onRoutes, hasLostKeys, close }: Layout): RegistryLink {
  return {
    async putNode(id, record, ttlMs) {
      const expiresAt = performance.now() + ttlMs;
      const [hasLost, wasThere] = await Promise.all([
        hasLostKeys(),
        onNodes(PUT_NODE, id, record, String(ttlMs)),
      ]);
      home.watch.nodes.add(home.nodeKeys, expiresAt);
      // False makes the cluster put all its routes again.
      return Number(wasThere) === 1 && !hasLost;
    },
    hasNode: async (id) => Number(await onNodes(HAS_NODE, id)) === 1,
    listNodes: async () => ((await onNodes(LIST_NODES)) as unknown[]).map(String),
    async removeNode(id) {
      home.watch.nodes.clear();
      await onNodes(REMOVE_NODE, id);
    },
    putRoutes(routes, ttlMs) {
      const records = [...routes.values()];
      const expiresAt = performance.now() + ttlMs;
      const put: RouteCommand = (keys, indexes) => [
        'EVAL',
        [PUT_ROUTES, String(keys.length), ...keys, String(ttlMs), ...indexes.map((index) => records[index])],
      ];
      return onRoutes([...routes.keys()], put, { after: (watch, keys) => watch.routes.add(keys, expiresAt) });
    },
    async getRoutes(ids) {
      const records: (string | undefined)[] = ids.map(() => undefined);
      await onRoutes(ids, (keys) => ['MGET', keys], {
        after(_watch, _keys, indexes, reply) {
          for (const [at, record] of (reply as unknown[]).entries())
            if (record !== null) records[indexes[at]] = String(record);
        },
      });
      return records;
    },
    removeRoutes: (ids) =>
      onRoutes(ids, (keys) => ['DEL', keys], { before: (watch, keys) => watch.routes.remove(keys) }),
    close: async () => close(),
  };
}

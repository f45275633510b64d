import { Redialer } from '../../common/brokers/redialer.js';
import { type RedisClient, redisSourceOf } from '../../common/brokers/redis-client.js';
import { type Call, infoOf } from '../../common/brokers/redis-server.js';
import { ignore } from '../../common/promises.js';
import { type Registry, ROUTE_BATCH } from '../links.js';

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

// PTTL, as a read would make the keys look used, and so spare just those that we look at.
const IS_ANY_MISSING = `
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) == -2 then return 1 end
end
return 0`;

const ADVICE = "so sendTo can give false for open connections. Set Redis's maxmemory-policy to noeviction";

/** A registry in Redis. Each node opens one connection of its own, with the options of `client`. */
export function redisRegistry(client: RedisClient): Registry {
  const source = redisSourceOf('redisRegistry', client);
  return {
    async open(options) {
      const call: Call = (command, args) => redis.use((session) => session.call(command, args));
      const watch = new EvictionWatch(call, (message) => options.onError(new Error(message)));
      const dial = source.dialer(options.timeoutMs);
      const redis = await new Redialer(
        'Redis',
        (attempt) => {
          // A Redis that restarted has evicted nothing.
          watch.reset();
          return dial(attempt);
        },
        options,
      ).open();
      const prefix = source.keyPrefix + options.prefix;
      const nodeKeys = [`${prefix}:nodes`, `${prefix}:deadlines`];
      // No prefix has a slash, so no id can name a key of a cluster whose prefix starts with ours.
      const keysOf = (ids: Iterable<string>): string[] => Array.from(ids, (id) => `${prefix}:route/${id}`);
      const onNodes = (script: string, ...args: string[]): Promise<unknown> =>
        call('EVAL', [script, '2', ...nodeKeys, ...args]);
      return {
        async putNode(id, record, ttlMs) {
          const expiresAt = performance.now() + ttlMs;
          const [hasLostKeys, wasThere] = await Promise.all([
            watch.hasLostKeys(),
            onNodes(PUT_NODE, id, record, String(ttlMs)),
          ]);
          watch.nodes.add(nodeKeys, expiresAt);
          // False makes the cluster put all its routes again.
          return Number(wasThere) === 1 && !hasLostKeys;
        },
        hasNode: async (id) => Number(await onNodes(HAS_NODE, id)) === 1,
        listNodes: async () => ((await onNodes(LIST_NODES)) as unknown[]).map(String),
        async removeNode(id) {
          watch.nodes.clear();
          await onNodes(REMOVE_NODE, id);
        },
        async putRoutes(routes, ttlMs) {
          const keys = keysOf(routes.keys());
          const expiresAt = performance.now() + ttlMs;
          await call('EVAL', [PUT_ROUTES, String(keys.length), ...keys, String(ttlMs), ...routes.values()]);
          watch.routes.add(keys, expiresAt);
        },
        async getRoutes(ids) {
          const records = (await call('MGET', keysOf(ids))) as unknown[];
          return records.map((record) => (record === null ? undefined : String(record)));
        },
        async removeRoutes(ids) {
          const keys = keysOf(ids);
          watch.routes.remove(keys);
          await call('DEL', keys);
        },
        close: async () => redis.close(),
      };
    },
  };
}

/** Keys that a link has written, with when they expire. The oldest come first. */
class WrittenKeys {
  readonly #expiries = new Map<string, number>();

  add(keys: readonly string[], expiresAt: number): void {
    this.remove(keys);
    for (const key of keys) this.#expiries.set(key, expiresAt);
  }

  remove(keys: readonly string[]): void {
    for (const key of keys) this.#expiries.delete(key);
  }

  clear(): void {
    this.#expiries.clear();
  }

  /** The oldest of those that will still be there at `time`. Most policies evict these first. */
  sample(time: number): string[] {
    const keys: string[] = [];
    for (const [key, expiresAt] of this.#expiries) {
      if (expiresAt <= time) this.#expiries.delete(key);
      else if (keys.push(key) === ROUTE_BATCH) break;
    }
    return keys;
  }
}

/** Finds that Redis has lost a link's keys, and why. Unless its policy is noeviction, a full one drops them silently. */
class EvictionWatch {
  readonly nodes = new WrittenKeys();
  readonly routes = new WrittenKeys();
  readonly #call: Call;
  readonly #onEvicted: (message: string) => void;
  #evictions = 0;

  constructor(call: Call, onEvicted: (message: string) => void) {
    this.#call = call;
    this.#onEvicted = onEvicted;
  }

  /** For when the cluster is to write everything again. */
  reset(): void {
    this.nodes.clear();
    this.routes.clear();
  }

  /** Never rejects. */
  async hasLostKeys(): Promise<boolean> {
    const start = performance.now();
    const keys = [...this.nodes.sample(start), ...this.routes.sample(start)];
    if (keys.length === 0) return false;
    const answer = await this.#call('EVAL', [IS_ANY_MISSING, String(keys.length), ...keys]).catch(ignore);
    if (Number(answer) !== 1) return false;
    this.reset();
    this.#explain().catch(ignore);
    return true;
  }

  /** If Redis was only emptied, the keys are written again and nothing is reported. */
  async #explain(): Promise<void> {
    const info = await infoOf(this.#call).catch(ignore);
    if (info?.evicted_keys === undefined) {
      this.#onEvicted(`Redis has lost the cluster's keys. Unless it was emptied, it evicts them, ${ADVICE}`);
      return;
    }
    const before = this.#evictions;
    this.#evictions = Number(info.evicted_keys);
    if (this.#evictions > 0 && this.#evictions !== before)
      this.#onEvicted(`Redis is full and evicts the cluster's keys (${info.maxmemory_policy}), ${ADVICE}`);
  }
}

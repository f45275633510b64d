import { redisRegistry, redisTransport } from 'finwire/cluster';
import { Redis, Cluster as RedisCluster } from 'ioredis';
import { expect, test } from 'vitest';
import { startAddress } from '../support/broker.js';
import { LOOPBACK } from '../support/peer-process.js';
import { startRedis, startSentinel } from '../support/redis.js';
import { eventually, failureOfJoin, IMPATIENT, joinPair, untilReachable } from './nodes.js';
import { describeRedis } from './redis-suite.js';
import { redisAdmin } from './spies.js';

await describeRedis('ioredis');

test('a client for Redis Cluster that looks up SRV records is refused', () => {
  const client = new RedisCluster([LOOPBACK], { lazyConnect: true, useSRVRecords: true });
  for (const make of [redisRegistry, redisTransport]) expect(() => make(client)).toThrow(/useSRVRecords/);
});

function linksThrough(...sentinels) {
  const addresses = sentinels.map(({ port }) => ({ host: LOOPBACK, port }));
  const client = new Redis({ name: 'main', sentinels: addresses, lazyConnect: true });
  return { registry: redisRegistry(client), transport: redisTransport(client) };
}

test('a first Sentinel that never answers is passed over, at the join and after it', async () => {
  const primary = await startRedis();
  const links = linksThrough(await startAddress(), await startSentinel(primary));
  const pair = await joinPair(undefined, { ...links, ...IMPATIENT });
  await untilReachable(pair);
  await primary.restart();
  await untilReachable(pair);
});

test('a first Sentinel that names the old primary is passed over', async () => {
  const [old, next] = await Promise.all([startRedis(), startRedis()]);
  const links = linksThrough(await startSentinel(old), await startSentinel(next));
  const pair = await joinPair(undefined, { ...links, ...IMPATIENT });
  await (await redisAdmin(old.url)).replicaof(LOOPBACK, next.port);
  const admin = await redisAdmin(next.url);
  await eventually(() => admin.pubsub('CHANNELS', '*node:*')).toHaveLength(2);
  await untilReachable(pair);
});

test('a join says so when no Sentinel answers', async () => {
  const links = linksThrough(await startAddress(), await startAddress());
  const error = await failureOfJoin(undefined, { ...links, timeoutMs: 1500 });
  expect(error.message).toContain('All sentinels are unreachable');
});

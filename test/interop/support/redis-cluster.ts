// A Redis Cluster of three primaries with equal ranges of slots. Its bus listens on loopback too.
import { setTimeout as delay } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { forThisTest } from './broker.js';
import { freePort, LOOPBACK } from './peer-process.js';
import { launchRedis } from './redis.js';

const RANGES = [
  [0, 5460],
  [5461, 10_922],
  [10_923, 16_383],
];

async function until(what, isSo) {
  for (const deadline = Date.now() + 60_000; !(await isSo()); await delay(20))
    if (Date.now() > deadline) throw new Error(`The Redis Cluster did not ${what}`);
}

async function launchNode(settings, password) {
  const busPort = await freePort();
  const redis = await launchRedis([
    'cluster-enabled yes',
    `cluster-port ${busPort}`,
    // The tests say when a failover happens, however busy the machine is.
    'cluster-replica-no-failover yes',
    'cluster-allow-replica-migration no',
    'repl-diskless-sync-delay 0',
    ...(password ? [`requirepass ${password}`, `masterauth ${password}`] : []),
    ...settings,
  ]);
  const admin = new Redis(redis.url, { password, retryStrategy: null }).on('error', () => {});
  return { ...redis, busPort, admin, id: await admin.cluster('MYID') };
}

/** Each node is what `launchRedis` gives, with an `id` and an `admin` client. The caller must `stop()` it. */
export async function launchRedisCluster({ settings = [], password } = {}) {
  const nodes = [];
  const onAll = async (isSo) => (await Promise.all(nodes.map(isSo))).every(Boolean);

  async function addNodes() {
    const launches = await Promise.allSettled(RANGES.map(() => launchNode(settings, password)));
    const added = launches.flatMap(({ value }) => value ?? []);
    nodes.push(...added);
    for (const { reason } of launches) if (reason) throw reason;
    return added;
  }
  /** Each tells the others what it is, which gossip would take seconds for. */
  const introduce = (some) =>
    Promise.all(
      some.flatMap(({ admin }) =>
        nodes.map(({ port, busPort }) => admin.cluster('MEET', LOOPBACK, port, busPort)),
      ),
    );
  const untilWhole = () =>
    until('form', () =>
      onAll(async ({ admin }) => {
        const [info, known] = [await admin.cluster('INFO'), await admin.cluster('NODES')];
        return info.includes('cluster_state:ok') && nodes.every(({ id }) => known.includes(id));
      }),
    );
  async function stop() {
    for (const { admin } of nodes) if (admin.status !== 'end') admin.disconnect();
    await Promise.all(nodes.map((node) => node.stop()));
  }

  const primaries = [];
  try {
    primaries.push(...(await addNodes()));
    for (const [index, { admin }] of primaries.entries()) {
      await admin.cluster('SET-CONFIG-EPOCH', index + 1);
      await admin.cluster('ADDSLOTSRANGE', ...RANGES[index]);
    }
    await introduce(primaries);
    await untilWhole();
  } catch (error) {
    await stop();
    throw error;
  }

  async function primaryOf(slot, asked = primaries[0]) {
    const ranges = await asked.admin.cluster('SLOTS');
    const [, , [, port]] = ranges.find(([first, last]) => first <= slot && slot <= last);
    return nodes.find((node) => node.port === port);
  }

  /** The steps of `redis-cli --cluster reshard`, for a test to take one by one. */
  async function beginMove(slot, to) {
    const from = await primaryOf(slot);
    await to.admin.cluster('SETSLOT', slot, 'IMPORTING', from.id);
    await from.admin.cluster('SETSLOT', slot, 'MIGRATING', to.id);
    async function moveKeys(count) {
      const keys = await from.admin.cluster('GETKEYSINSLOT', slot, count);
      const login = password ? ['AUTH', password] : [];
      if (keys.length > 0)
        await from.admin.migrate(LOOPBACK, to.port, '', 0, 30_000, ...login, 'KEYS', ...keys);
      return keys.length;
    }
    async function finish() {
      while ((await moveKeys(1)) > 0);
      for (const { admin } of new Set([to, from, ...primaries]))
        await admin.cluster('SETSLOT', slot, 'NODE', to.id);
    }
    const cancel = () => Promise.all([from, to].map(({ admin }) => admin.cluster('SETSLOT', slot, 'STABLE')));
    return { moveKeys, finish, cancel };
  }

  return {
    primaries,
    primaryOf,
    beginMove,
    stop,
    /** To the primary after its present one. */
    nextAfter: async (slot) => primaries[(primaries.indexOf(await primaryOf(slot)) + 1) % primaries.length],
    /** One for each primary. */
    async addReplicas() {
      const replicas = await addNodes();
      await introduce(nodes);
      await untilWhole();
      await Promise.all(replicas.map(({ admin }, index) => admin.cluster('REPLICATE', primaries[index].id)));
      await introduce(replicas);
      await until('replicate', () =>
        onAll(async ({ admin }) => {
          const [info, known] = [await admin.info('replication'), await admin.cluster('NODES')];
          return (
            !info.includes('link_status:down') &&
            primaries.every(({ id }) => known.includes(`slave,nofailover ${id}`))
          );
        }),
      );
      return replicas;
    },
    /** Without `mode` the old primary hands over and becomes a replica. With 'TAKEOVER' it is not asked. */
    async failOver(old, replica, ...mode) {
      await replica.admin.cluster('FAILOVER', ...mode);
      await until('fail over', async () => (await replica.admin.role())[0] === 'master');
      primaries[primaries.indexOf(old)] = replica;
    },
  };
}

/** `launchRedisCluster` for one test. */
export function startRedisCluster(options) {
  return forThisTest(launchRedisCluster(options));
}

/** Unconnected clients, as an application would make them. `login` is for all nodes, and `addressMap` for NAT. */
export const CLUSTER_CLIENTS = {
  async ioredis() {
    const { Cluster } = await import('ioredis');
    return (seeds, { login, resp, addressMap, keyPrefix } = {}) =>
      new Cluster(
        seeds.map(({ port }) => ({ host: LOOPBACK, port })),
        { lazyConnect: true, keyPrefix, natMap: addressMap, redisOptions: { ...login, protocol: resp } },
      );
  },
  async 'node-redis'() {
    const { createCluster } = await import('redis');
    return (seeds, { login, resp, addressMap, keyPrefix } = {}) =>
      createCluster({
        rootNodes: seeds.map(({ port }) => ({ url: `redis://${LOOPBACK}:${port}` })),
        defaults: login,
        RESP: resp,
        nodeAddressMap: addressMap,
        keyPrefix,
      });
  },
};

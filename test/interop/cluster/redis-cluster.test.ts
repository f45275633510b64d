// The registry, the transport and the history on three primaries that stay up, with both clients.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { inspect } from 'node:util';
import { Cluster as RedisCluster } from 'ioredis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { redisHistory } from '../../../src/channels/index.js';
import { redisRegistry, redisTransport } from '../../../src/cluster/index.js';
import { partitionOf, slotOf, TAGS } from '../../../src/common/brokers/redis-slots.js';
import { describeContract } from '../../channels/contract.js';
import { member, range, startNode, take } from '../../channels/support.js';
import { describeRegistry, describeTransport } from '../../cluster/contract.js';
import { startAddress } from '../support/broker.js';
import { freePort, LOOPBACK } from '../support/peer-process.js';
import { startRedis } from '../support/redis.js';
import { CLUSTER_CLIENTS, launchRedisCluster } from '../support/redis-cluster.js';
import { eventually, failureOfJoin, joinPair, newPrefix, untilReachable } from './nodes.js';

const PAGE = readFileSync(new URL('../../../docs/redis-cluster.md', import.meta.url), 'utf8');
const password = 'open-sesame';
const LONG_MS = 600_000;
const UNSUBSCRIBED = />3\r\n\$12\r\nsunsubscribe\r\n(.*\r\n){3}/g;

let redis;
beforeAll(async () => {
  redis = await launchRedisCluster({ password });
});
afterAll(() => redis?.stop());

const onEach = (ask) => Promise.all(redis.primaries.map(({ admin }) => ask(admin)));
const linksOf = (client) => ({ registry: redisRegistry(client), transport: redisTransport(client) });
const namesIn = (partition, count) =>
  range(0, 1000)
    .map((number) => `name${number}`)
    .filter((name) => partitionOf(name) === partition)
    .slice(0, count);

async function openLink(broker, options, onEnvelope) {
  const events = [];
  const hooks = {
    onError: (error) => events.push(error.message),
    onReconnect: () => events.push('reconnect'),
  };
  const link = await broker.open(
    { prefix: newPrefix(), timeoutMs: 30_000, ...hooks, ...options },
    onEnvelope,
  );
  onTestFinished(() => link.close());
  return { link, events };
}

test('the partitions are those of the docs, in the slots that Redis gives them', async () => {
  const keys = [...TAGS.map((tag) => `app:${tag}:x`), 'plain é', '{}{a}', '{a}{b}', 'a{b', '}{{a}}'];
  const slots = await Promise.all(keys.map((key) => redis.primaries[0].admin.cluster('KEYSLOT', key)));
  expect(keys.map(slotOf)).toEqual(slots);
  expect(slots.slice(0, 16).map((slot) => slot >> 10)).toEqual(range(0, 16));
  expect(PAGE.replaceAll('\n', ' ')).toContain(TAGS.map((tag) => `\`${tag}\``).join(', '));
  expect(['room', 'room:1', 'é😀'].map(partitionOf)).toEqual([8, 3, 7]);
});

test("ioredis's seeds may be ports, addresses or URLs with a login of their own", async () => {
  const [{ port }] = redis.primaries;
  const withLogins = redis.primaries.map((each) => `redis://:${password}@${LOOPBACK}:${each.port}`);
  for (const [seeds, redisOptions] of [
    [[port], { password }],
    [[`${LOOPBACK}:${port}`], { password }],
    [withLogins, {}],
  ]) {
    const { link } = await openLink(
      redisRegistry(new RedisCluster(seeds, { lazyConnect: true, redisOptions })),
    );
    expect(await link.listNodes()).toEqual([]);
  }
});

describe.each(Object.keys(CLUSTER_CLIENTS))('%s', async (name) => {
  const create = await CLUSTER_CLIENTS[name]();
  const makeClient = (options, seeds = redis.primaries) => create(seeds, { login: { password }, ...options });

  describeRegistry('Redis Cluster', () => redisRegistry(makeClient()));
  describeTransport('Redis Cluster', () => redisTransport(makeClient()));
  describeContract((limits) => redisHistory(makeClient(), { prefix: randomUUID(), ...limits }), {
    besideQuiet: namesIn(partitionOf('quiet'), 1)[0],
  });

  test('routes, subscriptions and histories are spread over all primaries, under their documented names', async () => {
    const [keyPrefix, prefix] = ['app:', randomUUID()];
    const client = makeClient({ keyPrefix }, redis.primaries.slice(0, 1));
    const names = range(0, 96).map((number) => `room:${number}`);
    const registry = await openLink(redisRegistry(client), { prefix });
    await registry.link.putNode('a', 'record', LONG_MS);
    await registry.link.putRoutes(new Map(names.map((id) => [id, 'route'])), LONG_MS);
    await (await openLink(redisTransport(client), { prefix }, () => {})).link.subscribe(['news']);
    const node = await startNode(redisHistory(client, { prefix }));
    await Promise.all(names.map((room) => node.channels.publish(room, 1)));

    const start = keyPrefix + prefix;
    for (const pattern of [`${start}:{*}:route/*`, `${start}/{*}/messages/*`])
      for (const keys of await onEach((admin) => admin.keys(pattern)))
        expect(keys.length).toBeGreaterThan(16);
    const lanes = await onEach((admin) => admin.pubsub('SHARDCHANNELS', `${start}:{*}/news`));
    expect(lanes.map(({ length }) => length)).toEqual([3, 3, 2]);
    const tag = TAGS[partitionOf('room:1')];
    expect((await onEach((admin) => admin.keys(`${start}*`))).flat()).toEqual(
      expect.arrayContaining([
        `${start}:{18}:nodes`,
        `${start}:${tag}:route/room:1`,
        `${start}/${tag}/messages/room:1`,
      ]),
    );
    // Named for the primary, so that its successor's subscribers never hear it.
    await node.follow('room:1');
    const { admin, id } = await redis.primaryOf(slotOf(tag));
    expect(await admin.pubsub('SHARDCHANNELS', `${start}/*room:1`)).toEqual([`${start}/${tag}/${id}/room:1`]);
    expect((await onEach((admin) => admin.pubsub('CHANNELS'))).flat()).toEqual([]);
  });

  test('the permissions in the docs are enough, in RESP2 too, with pings', async () => {
    const lines = PAGE.match(/^ACL SETUSER .*/gm).map((line) => line.split(' ').slice(1));
    for (const line of lines) await onEach((admin) => admin.acl(...line));
    await onEach((admin) => Promise.all([admin.acl('LOG', 'RESET'), admin.config('RESETSTAT')]));
    const client = makeClient({ login: { username: 'finwire', password: 'PASSWORD' }, resp: 2 });
    const pair = await joinPair(undefined, {
      ...linksOf(client),
      prefix: 'websocket:cluster',
      timeoutMs: 2000,
    });
    await untilReachable(pair);
    const [{ admin }] = redis.primaries;
    const pings = async () => Number(/cmdstat_ping:calls=(\d+)/.exec(await admin.info('commandstats'))[1]);
    const before = await pings();
    await eventually(pings).toBeGreaterThan(before + 10);
    await pair.receiver.cluster.leave();
    const denied = (await onEach((admin) => admin.acl('LOG'))).flat();
    expect(denied.filter((entry) => !/client\|/.test(entry.join()))).toEqual([]);
  });

  test('a dead or silent seed is passed over, announced addresses are mapped, and a keyPrefix may have a hash tag', async () => {
    const proxies = await Promise.all(redis.primaries.map(startAddress));
    const addressMap = Object.fromEntries(
      proxies.map(({ port, target }) => [`${LOOPBACK}:${target.port}`, { host: LOOPBACK, port }]),
    );
    const seeds = [{ port: await freePort() }, await startAddress(), redis.primaries[0]];
    const pair = await joinPair(undefined, linksOf(makeClient({ addressMap, keyPrefix: '{one}' }, seeds)));
    await untilReachable(pair);
    const used = proxies.filter(({ sockets }) => sockets.filter(({ destroyed }) => !destroyed).length >= 20);
    expect(used.map(({ target }) => target)).toEqual([await redis.primaryOf(slotOf('one'))]);
    expect(() => redisRegistry(makeClient({ keyPrefix: 'a{}' }))).toThrow(/hash tag/);
  });

  test('a wrong password or a Redis that is no cluster fails the join, and no password shows', async () => {
    const wrong = makeClient({ login: { password: 'wrong-sesame' } });
    const errors = [
      await failureOfJoin(undefined, linksOf(wrong)),
      await (await startNode(redisHistory(wrong))).channels.cursor('room').catch((error) => error),
      await failureOfJoin(undefined, linksOf(create([await startRedis()]))),
    ];
    expect(errors.map(({ message }) => message).join()).toMatch(
      /WRONGPASS.*WRONGPASS.*cluster support disabled/,
    );
    expect(inspect(errors, { depth: null })).not.toContain('sesame');
  });

  describe('while a slot is moving', () => {
    /** It moves back afterwards. */
    async function beginMove(partition) {
      const slot = slotOf(TAGS[partition]);
      const from = await redis.primaryOf(slot);
      await onEach((admin) => Promise.all([admin.flushall(), admin.config('RESETSTAT')]));
      onTestFinished(
        async () => (await redis.primaryOf(slot)) === from || (await redis.beginMove(slot, from)).finish(),
      );
      return {
        start: async () => redis.beginMove(slot, await redis.nextAfter(slot)),
        untilRefused: () => eventually(() => from.admin.info('errorstats')).toMatch(/ASK|TRYAGAIN/),
      };
    }

    test('routes are read, written and removed on either primary, and a heartbeat waits', async () => {
      const slot = await beginMove(0);
      const { link } = await openLink(redisRegistry(makeClient()));
      const ids = namesIn(0, 12);
      const put = (some, record) => link.putRoutes(new Map(some.map((id) => [id, id + record])), LONG_MS);
      await link.putNode('a', 'first', LONG_MS);
      await put(ids.slice(0, 10), 'old');
      const move = await slot.start();
      await move.moveKeys(6);
      const beat = link.putNode('a', 'second', LONG_MS);
      expect(await link.getRoutes(ids)).toEqual(ids.map((id, at) => (at < 10 ? `${id}old` : undefined)));
      await put(ids, 'new');
      await link.removeRoutes(ids.slice(0, 8));
      const expected = ids.map((id, at) => (at < 8 ? undefined : `${id}new`));
      expect(await link.getRoutes(ids)).toEqual(expected);
      await move.finish();
      expect(await beat).toBe(true);
      expect([await link.getRoutes(ids), await link.listNodes()]).toEqual([expected, ['second']]);
    });

    test.each(['finish', 'cancel'])(
      "a channel's calls wait in order until the move's end (%s), and others go on",
      async (end) => {
        const slot = await beginMove(partitionOf('room'));
        const node = await startNode(redisHistory(makeClient(), { timeoutMs: 30_000 }), { member });
        const room = await node.follow('room', { user: 'ann' });
        await node.channels.publish('room', 0);
        const move = await slot.start();
        if (end === 'finish') await move.moveKeys(2);
        const published = node.publishAll('room', range(1, 50));
        await slot.untilRefused();
        await node.channels.publish('room:1', 'elsewhere');
        const later = node.publishAll('room', range(50, 100));
        await move[end]();
        await Promise.all([published, later, node.channels.publish('room', 100)]);
        expect(await take(room, 102)).toEqual(['members ann', ...range(0, 101)]);
        expect(await node.channels.members('room')).toEqual(['ann']);
      },
    );

    test('a call that has waited for timeoutMs rejects, and never runs', async () => {
      const slot = await beginMove(partitionOf('room'));
      const node = await startNode(redisHistory(makeClient(), { timeoutMs: 500 }));
      const room = await node.follow('room');
      const move = await slot.start();
      await expect(node.channels.publish('room', 'never')).rejects.toMatchObject({
        code: 'ERR_BROKER_FAILED',
      });
      await move.finish();
      await eventually(() => node.channels.publish('room', 1)).toBeTruthy();
      expect(await take(room, 1)).toEqual([1]);
    });

    test('a subscriber that has not heard of a move, there and back, finds it at a ping', async () => {
      const slot = await beginMove(2);
      const [first] = redis.primaries;
      const proxy = createServer((socket) => {
        const upstream = socket.pipe(connect(first.port, LOOPBACK));
        upstream.on('data', (bytes) =>
          socket.write(bytes.toString('latin1').replace(UNSUBSCRIBED, ''), 'latin1'),
        );
        for (const end of [socket, upstream])
          end.on('error', () => {}).on('close', () => [socket, upstream].map((each) => each.destroy()));
      });
      await once(proxy.listen(0, LOOPBACK), 'listening');
      onTestFinished(() => void proxy.close());
      const addressMap = { [`${LOOPBACK}:${first.port}`]: { host: LOOPBACK, port: proxy.address().port } };
      const { events } = await openLink(
        redisTransport(makeClient({ addressMap })),
        { timeoutMs: 2000 },
        () => {},
      );
      await (await slot.start()).finish();
      await (await redis.beginMove(slotOf(TAGS[2]), first)).finish();
      await eventually(() => events).toContain('reconnect');
    });

    test('a subscriber is told when it has moved, long before its next ping', async () => {
      const slot = await beginMove(2);
      const { link, events } = await openLink(redisTransport(makeClient()), { timeoutMs: LONG_MS }, () => {});
      await link.subscribe(['news']);
      await (await slot.start()).finish();
      await eventually(() => events).toContain('reconnect');
      expect(events[0]).toContain('MOVED');
    });
  });

  test('routes that one primary has lost are noticed at a heartbeat', async () => {
    const { link, events } = await openLink(redisRegistry(makeClient()));
    await link.putRoutes(new Map([[namesIn(15, 1)[0], 'route']]), LONG_MS);
    await redis.primaries[2].admin.flushall();
    await link.putNode('a', 'record', LONG_MS);
    await eventually(() => events).toEqual(['reconnect']);
  });
});

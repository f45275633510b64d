// All that is proved for each client of Redis.
import { inspect } from 'node:util';
import { redisRegistry, redisTransport } from 'finwire/cluster';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { describeRegistry, describeTransport } from '../../cluster/contract.js';
import { freePort, LOOPBACK } from '../support/peer-process.js';
import { launchRedis, startRedis } from '../support/redis.js';
import { REDIS_CLIENTS } from './links.js';
import {
  eventually,
  failureOfJoin,
  IMPATIENT,
  joinHere,
  joinPair,
  newPrefix,
  untilReachable,
} from './nodes.js';
import { describeOutages } from './outages.js';
import { describeSetUps } from './redis-set-ups.js';
import { redisAdmin, spyOnRedis } from './spies.js';
import { describeTraffic } from './traffic.js';

const PASSWORD = 'open-sesame';
/** The least that an account can do with. Accounts that were made by earlier docs have no more. */
const REGISTRY_COMMANDS =
  'ping eval time hset hget hdel zadd zscore zrangebyscore zrem pttl pexpire set mget del';
const TRANSPORT_COMMANDS = 'ping publish subscribe unsubscribe';
const COMMANDS = [...new Set(`${REGISTRY_COMMANDS} ${TRANSPORT_COMMANDS}`.split(' '))];

export async function describeRedis(client) {
  const makeClient = await REDIS_CLIENTS[client]();
  let shared;
  beforeAll(async () => {
    shared = await launchRedis();
  });
  afterAll(() => shared?.stop());

  const setup = {
    carrierName: 'Redis',
    brokers: () => ({ client, redisUrl: shared.url }),
    redis: () => shared,
    carrier: () => shared,
    spy: (prefix) => spyOnRedis(shared, prefix),
  };
  describeRegistry(client, () => redisRegistry(makeClient(shared.url)));
  describeTransport(client, () => redisTransport(makeClient(shared.url)));
  describeTraffic(setup);
  describeOutages(setup);
  describeKeys(client);
  describeRefusals(client);
  describeSetUps(client);
  describeOwnClient(client, makeClient);
}

/** A server for one test, as these look at all of it or change its settings. */
async function startOwn(client) {
  const redis = await startRedis();
  return { redis, admin: await redisAdmin(redis.url), brokers: { client, redisUrl: redis.url } };
}

function describeKeys(client) {
  describe('what is stored in Redis', () => {
    test('expires, is found without KEYS or SCAN, and is gone after leave()', async () => {
      const { admin, brokers } = await startOwn(client);
      const pair = await joinPair(brokers, { prefix: 'websocket:cluster' });
      await untilReachable(pair);
      expect(await pair.sender.cluster.nodes()).toHaveLength(2);
      const commands = await admin.info('commandstats');
      expect(commands).toContain('cmdstat_mget');
      expect(commands).not.toMatch(/cmdstat_(keys|.?scan)/);

      const keys = await admin.keys('*');
      expect(keys).toHaveLength(3);
      for (const key of keys) {
        expect(key).toMatch(/^websocket:cluster:/);
        expect(await admin.pttl(key)).toBeGreaterThan(0);
      }
      await Promise.all([pair.sender.cluster.leave(), pair.receiver.cluster.leave()]);
      expect(await admin.keys('*')).toEqual([]);
      await eventually(() => admin.info('clients')).toMatch(/connected_clients:1\r/);
    });

    test("loses a dead node's record while others keep the keys alive", async () => {
      const { admin, redis } = await startOwn(client);
      const registry = redisRegistry((await REDIS_CLIENTS[client]())(redis.url));
      const link = await registry.open({ prefix: 'p', timeoutMs: 30_000, onError() {}, onReconnect() {} });
      try {
        await link.putNode('live', 'record', 600_000);
        await link.putNode('dead', 'record', 1);
        await eventually(async () => {
          await link.putNode('live', 'record', 600_000);
          return [await admin.hkeys('p:nodes'), await admin.zcard('p:deadlines')];
        }).toEqual([['live'], 1]);
      } finally {
        await link.close();
      }
    });

    test.each([
      ['prefix', { prefix: 'other' }, {}, ''],
      ['keyPrefix', {}, { keyPrefix: 'other:' }, ''],
      ['database', {}, {}, '/3'],
    ])('is kept apart by %s', async (_name, options, redisOptions, path) => {
      const { brokers } = await startOwn(client);
      const plain = await joinPair(brokers, { prefix: 'same' });
      const apart = await joinPair(
        { client, redisUrl: brokers.redisUrl + path, redisOptions },
        { prefix: 'same', ...options },
      );
      for (const [own, other] of [
        [plain, apart],
        [apart, plain],
      ]) {
        expect(await own.sender.cluster.nodes()).toHaveLength(2);
        expect(await own.sender.cluster.sendTo(other.client.id, 'stray')).toBe(false);
        await own.sender.cluster.broadcast(own.client.id);
      }
      for (const { sender, client } of [plain, apart]) {
        expect(await sender.cluster.sendTo(client.id, 'end')).toBe(true);
        await eventually(() => client.messages).toEqual([client.id, 'end']);
      }
    });
  });
}

function describeRefusals(client) {
  async function startWithAccount(commands) {
    const { admin, redis } = await startOwn(client);
    const rights = ['~websocket:cluster:*', '&websocket:cluster:*', ...commands.map((name) => `+${name}`)];
    await admin.acl('SETUSER', 'node', 'on', `>${PASSWORD}`, ...rights);
    return { admin, brokers: { client, redisUrl: redis.url.replace('//', `//node:${PASSWORD}@`) } };
  }

  describe('a Redis that refuses', () => {
    test('the address fails the join', async () => {
      const error = await failureOfJoin({
        client,
        redisUrl: `redis://:${PASSWORD}@${LOOPBACK}:${await freePort()}`,
      });
      expect(error).toMatchObject({
        code: 'ERR_BROKER_FAILED',
        message: expect.stringContaining('ECONNREFUSED'),
      });
      expect(inspect(error, { depth: null })).not.toContain(PASSWORD);
    });

    test.each([
      ['a wrong password', `:${PASSWORD}@`, /WRONGPASS/],
      ['a missing password', '', /NOAUTH/],
    ])('%s fails the join, and no password shows', async (_name, login, reason) => {
      const { port } = await startRedis(['requirepass another']);
      const error = await failureOfJoin({ client, redisUrl: `redis://${login}${LOOPBACK}:${port}` });
      expect(error).toMatchObject({ code: 'ERR_BROKER_FAILED', message: expect.stringMatching(reason) });
      expect(inspect(error, { depth: null })).not.toContain(PASSWORD);
    });

    test('the login as an unknown command shows no password', async () => {
      const { port } = await startRedis(['rename-command HELLO ""', 'rename-command AUTH ""']);
      const error = await failureOfJoin({ client, redisUrl: `redis://:${PASSWORD}@${LOOPBACK}:${port}` });
      expect(error.message).toContain('unknown command');
      expect(inspect(error, { depth: null })).not.toContain(PASSWORD);
    });

    test('all but the needed commands, keys and channels serves a cluster', async () => {
      const { admin, brokers } = await startWithAccount(COMMANDS);
      const pair = await joinPair(brokers, { prefix: 'websocket:cluster' });
      await untilReachable(pair);
      expect(await pair.sender.cluster.nodes()).toHaveLength(2);
      pair.client.socket.close();
      await eventually(() => admin.pubsub('CHANNELS', '*news')).toEqual([]);
      await Promise.all([pair.sender.cluster.leave(), pair.receiver.cluster.leave()]);
      expect([...pair.sender.errors, ...pair.receiver.errors]).toEqual([]);
      expect(await admin.keys('*')).toEqual([]);
      expect(await admin.acl('LOG')).not.toContainEqual(expect.arrayContaining(['info']));
    });

    test.each(['ping', 'eval', 'subscribe'])('%s fails the join', async (denied) => {
      const { brokers } = await startWithAccount(COMMANDS.filter((name) => name !== denied));
      expect((await failureOfJoin(brokers)).message).toMatch(new RegExp(`NOPERM.*${denied}`));
    });

    test('PUBLISH for a while fails those calls', async () => {
      const { admin, brokers } = await startWithAccount(COMMANDS);
      const pair = await joinPair(brokers, { prefix: 'websocket:cluster' });
      await admin.acl('SETUSER', 'node', '-publish');
      await expect(pair.sender.cluster.publish('news', 'lost')).rejects.toThrow(/NOPERM.*publish/);
      await admin.acl('SETUSER', 'node', '+publish');
      await untilReachable(pair);
    });

    test('routes for lack of memory keeps the nodes, and gets the routes once it has room', async () => {
      const { admin, brokers } = await startOwn(client);
      const pair = await joinPair(brokers);
      await admin.config('SET', 'maxmemory', '1');
      await expect(pair.receiver.addClient()).rejects.toThrow(/OOM/);
      // A beat passes, or the node would drop out.
      await pair.receiver.cluster.drain();
      expect((await pair.sender.cluster.nodes()).map(({ status }) => status).sort()).toEqual([
        'active',
        'draining',
      ]);
      await pair.sender.cluster.publish('news', 'still');
      expect(await pair.sender.cluster.sendTo(pair.client.id, 'there')).toBe(true);
      await eventually(() => pair.client.messages).toEqual(['still', 'there']);
      await admin.config('SET', 'maxmemory', '0');
      await untilReachable(pair);
      await eventually(async () => (await admin.keys('*route*')).length).toBe(2);
    });

    test('writes as it has become a replica is dialled again, by the transport too', async () => {
      const { admin, brokers } = await startOwn(client);
      const pair = await joinPair(brokers, IMPATIENT);
      const idsOfNodes = async () => (await admin.client('LIST')).match(/^id=\d+/gm).slice(1);
      const before = await idsOfNodes();
      expect(before).toHaveLength(6);
      await admin.replicaof(LOOPBACK, (await startRedis()).port);
      await eventually(async () => (await idsOfNodes()).filter((id) => before.includes(id))).toEqual([]);
      await admin.replicaof('NO', 'ONE');
      await untilReachable(pair);
    });
  });
}

function describeOwnClient(client, makeClient) {
  describe("the application's own client", () => {
    test('keeps its options, listeners and connection', async () => {
      const { redis } = await startOwn(client);
      const own = makeClient(redis.url);
      await own.connect();
      try {
        const look = async () => [inspect(own.options, { depth: 4 }), own.eventNames(), await own.get('key')];
        await own.set('key', 'value');
        const before = await look();
        const links = { registry: redisRegistry(own), transport: redisTransport(own) };
        const { cluster } = await joinHere(undefined, { ...links, prefix: newPrefix() });
        expect(await look()).toEqual(before);
        await cluster.leave();
        expect(await look()).toEqual(before);
      } finally {
        await own.quit();
      }
    });

    const OPTIONS = {
      ioredis: [{ protocol: 2 }, { replyMapping: 'resp3', stringNumbers: true, enableAutoPipelining: true }],
      'node-redis': [{ RESP: 2 }, { clientSideCache: {}, commandsQueueMaxLength: 1 }],
    };

    test.each(OPTIONS[client])('may have the options %j', async (redisOptions) => {
      const { brokers } = await startOwn(client);
      const pair = await joinPair({ ...brokers, redisOptions });
      const { cluster } = pair.sender;
      const calls = [
        cluster.publish('news', 'a'),
        cluster.broadcast('b'),
        cluster.sendTo(pair.client.id, 'c'),
      ];
      expect(await Promise.all(calls)).toEqual([undefined, undefined, true]);
      await eventually(() => pair.client.messages).toEqual(['a', 'b', 'c']);
      expect(await cluster.nodes()).toHaveLength(2);
    });
  });
}

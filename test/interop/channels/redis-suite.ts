// The contract, the faults and the stored format, for one client of Redis.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { redisHistory } from '../../../src/channels/index.js';
import { RpcClient, RpcErrorCode } from '../../../src/rpc/index.js';
import { describeContract } from '../../channels/contract.js';
import {
  eventually,
  member,
  range,
  reconnect,
  startNode,
  take,
  takeThrough,
} from '../../channels/support.js';
import { REDIS_CLIENTS } from '../cluster/links.js';
import { redisAdmin } from '../cluster/spies.js';
import { startAddress } from '../support/broker.js';
import { LOOPBACK } from '../support/peer-process.js';
import { launchRedis, startRedis } from '../support/redis.js';
import { dataFolder, startProcess } from './support.js';

const FORMAT_1 = JSON.parse(readFileSync(new URL('format-1.json', import.meta.url), 'utf8'));
const BASE = 'websocket:channels/';
const FAILED = { code: 'ERR_BROKER_FAILED' };
const UNAVAILABLE = { code: RpcErrorCode.unavailable };

export async function describeRedis(client) {
  const makeClient = await REDIS_CLIENTS[client]();
  const nodeOn = ({ url }, limits, options) => startNode(redisHistory(makeClient(url), limits), options);
  const untilBack = (...nodes) =>
    eventually(() =>
      Promise.all(nodes.flatMap(({ link }) => [link.watch(''), link.members('')])),
    ).toBeTruthy();

  /** A Redis of the test's own, and a node with a follower of 'room' who has had the message 1. */
  async function startOwn({ settings, limits, options } = {}) {
    const redis = await startRedis(settings);
    const node = await nodeOn(redis, limits, options);
    const room = await node.follow('room');
    const after = await node.channels.publish('room', 1);
    await takeThrough(room, 1);
    return { redis, node, room, after, admin: await redisAdmin(redis.url) };
  }

  describe('the contract:', () => {
    let shared;
    beforeAll(async () => {
      shared = await launchRedis();
    });
    afterAll(() => shared?.stop());
    describeContract((limits) => redisHistory(makeClient(shared.url), { prefix: randomUUID(), ...limits }));
  });

  describe('a Redis that', () => {
    test('is away fails calls and new followers, and goes on without a gap when it is back with its data', async () => {
      const { redis, node, room, admin } = await startOwn({ settings: [dataFolder().setting] });
      await admin.save();
      await redis.kill();
      for (const call of ['publish', 'cursor', 'members'])
        await expect(node.channels[call]('room', 'never')).rejects.toMatchObject(FAILED);
      await expect(node.follow('room', { reconnect: false })).rejects.toMatchObject(UNAVAILABLE);
      const patient = node.follow('new');
      await redis.restart();
      await (await nodeOn(redis)).channels.publish('room', 2);
      expect(await take(room, 1)).toEqual([2]);
      await patient;
      expect(node.errors).toContainEqual(expect.objectContaining(FAILED));
    });

    test('is down at first use is tried again at the next, and no password shows', async () => {
      const redis = await startRedis(['requirepass open-sesame']);
      const withLogin = (password) => nodeOn({ url: redis.url.replace('//', `//:${password}@`) });
      const [node, wrong] = [await withLogin('open-sesame'), await withLogin('wrong-sesame')];
      const refusal = await wrong.channels.cursor('room').catch((error) => error);
      await redis.kill();
      const failure = await node.channels.publish('room', 0).catch((error) => error);
      await expect(node.follow('room', { reconnect: false })).rejects.toMatchObject(UNAVAILABLE);
      expect([refusal.message, failure.message].join()).toMatch(/WRONGPASS.*ECONNREFUSED/);
      expect(inspect([refusal, failure, node.errors], { depth: null })).not.toContain('sesame');
      await redis.restart();
      const room = await node.follow('room');
      await node.channels.publish('room', 1);
      expect(await take(room, 1)).toEqual([1]);
    });

    test('is frozen fails calls after timeoutMs, and loses nothing', async () => {
      const redis = await startRedis();
      const [node, patient] = [await nodeOn(redis, { timeoutMs: 500 }), await nodeOn(redis)];
      const room = await node.follow('room');
      redis.freeze();
      await expect(node.channels.cursor('room')).rejects.toMatchObject(FAILED);
      redis.thaw();
      await patient.channels.publish('room', 1);
      expect(await take(room, 1)).toEqual([1]);
    });

    test.each([
      ['is back empty', ({ redis }) => redis.restart()],
      ['has had FLUSHALL', ({ admin }) => admin.flushall()],
      ['has lost the state', ({ admin }) => admin.del(`${BASE}state`)],
      ['has lost the heads', ({ admin }) => admin.del(`${BASE}heads`)],
    ])('%s gives every follower one gap, and gets the members back', async (_name, lose) => {
      const own = await startOwn({ limits: { heartbeatMs: 100 }, options: { member } });
      const { node, room, after } = own;
      const quiet = await node.follow('quiet', { user: 'ann' });
      await lose(own);
      expect(await take(room, 1)).toEqual(['gap']);
      expect(await take(quiet, 2)).toEqual(['members ann', 'gap']);
      await untilBack(node);
      await node.channels.publish('room', 2);
      expect(await take(room, 1)).toEqual([2]);
      expect(await take(await node.follow('room', { after }), 3)).toEqual(['members', 'gap', 2]);
      await eventually(() => node.channels.members('quiet')).toEqual(['ann']);
    });

    test('has lost a stream or an entry gives a gap only to those who need it', async () => {
      const { redis, node, room, after, admin } = await startOwn();
      const [, third] = await node.publishAll('room', [2, 3, 4]);
      expect(await take(room, 3)).toEqual([2, 3, 4]);
      const other = await nodeOn(redis);
      await admin.xdel(`${BASE}messages/room`, `${third.split('.')[1]}-0`);
      expect(await take(await other.follow('room', { after }), 3)).toEqual([2, 'gap', 4]);
      await admin.del(`${BASE}messages/room`);
      await node.channels.publish('room', 5);
      expect(await take(await node.follow('room', { after }), 2)).toEqual(['gap', 5]);
      expect(await take(room, 1)).toEqual([5]);
    });

    test('has had SCRIPT FLUSH fails one call, and gives no gap', async () => {
      const { node, room, admin } = await startOwn();
      await admin.script('FLUSH');
      await expect(node.channels.publish('room', 'never')).rejects.toMatchObject(FAILED);
      await untilBack(node);
      await node.channels.publish('room', 2);
      expect(await take(room, 1)).toEqual([2]);
    });

    test('is out of memory fails publish, and still serves followers', async () => {
      const { node, after, admin } = await startOwn({ options: { member } });
      await node.channels.publish('room', 2);
      await admin.config('SET', 'maxmemory', 1);
      await expect(node.channels.publish('room', 'never')).rejects.toMatchObject(FAILED);
      await expect(node.follow('room', { user: 'ann', reconnect: false })).rejects.toMatchObject(UNAVAILABLE);
      const room = await node.follow('room', { after });
      await admin.config('SET', 'maxmemory', 0);
      await node.channels.publish('room', 3);
      expect(await take(room, 3)).toEqual(['members', 2, 3]);
    });

    test.each(['published', 'heard', 'read', 'published in a later epoch'])(
      'is back from an older snapshot gives a gap, through a node that knows of a lost message: %s',
      async (role) => {
        const { redis, node, room, after, admin } = await startOwn({ settings: [dataFolder().setting] });
        const witness = await nodeOn(redis);
        await admin.save();
        if (role === 'heard') await witness.follow('other');
        if (role.endsWith('epoch')) await admin.del(`${BASE}state`);
        await (role.startsWith('published') ? witness : node).channels.publish('other', 'lost');
        if (role === 'read') await witness.channels.cursor('other');
        if (role === 'heard') await witness.link.watch('');
        room.close();
        await node.channels.close();
        await redis.restart();
        const late = await (await nodeOn(redis)).follow('room', { after });
        expect(await take(late, 1)).toEqual(['gap']);
      },
    );

    test('was behind and takes over gives a gap, even if a node hears it before it can send to it', async () => {
      const settings = [dataFolder().setting];
      const { redis: old, admin, after } = await startOwn({ settings });
      await admin.save();
      const next = await startRedis(settings);
      const address = await startAddress(old);
      const witness = await nodeOn({ url: `redis://${LOOPBACK}:${address.port}` });
      await witness.follow('room');
      await witness.channels.publish('room', 'lost');
      const node = await nodeOn(next);
      const room = await node.follow('room', { after });
      address.target = next;
      await admin.client('KILL', 'TYPE', 'pubsub');
      const nextAdmin = await redisAdmin(next.url);
      await eventually(async () => (await nextAdmin.pubsub('NUMSUB', `${BASE}0/room`))[1]).toBe(2);
      await node.channels.publish('room', 2);
      await witness.link.watch('');
      await old.kill();
      expect(await take(room, 2)).toEqual(['gap', 2]);
    });
  });

  describe('presence:', () => {
    test("a killed node's members leave within three beats, and its followers resume elsewhere", async () => {
      const limits = { heartbeatMs: 400 };
      const { redis, node, room, admin } = await startOwn({ limits, options: { member } });
      const doomed = await startProcess(client, redis.url, limits);
      const beforeConnect = ({ lastError }) => lastError && { url: node.url };
      const ann = await RpcClient.connect(`${doomed.url}?user=ann`, {
        reconnect: { ...reconnect, beforeConnect },
      });
      onTestFinished(() => ann.close());
      const resumed = ann.subscribe('channels.follow', { name: 'room' });
      expect([await take(resumed, 1), await take(room, 1)]).toEqual([['members ann'], ['join ann']]);
      // Beats are counted, and not timed. Each ends with an SCARD of its node's key.
      const monitor = await admin.monitor();
      onTestFinished(() => monitor.disconnect());
      const [key] = await admin.keys(`${BASE}node/*`);
      let beats = 0;
      const left = new Promise((resolve) =>
        monitor.on('monitor', (_time, [command, name, ...rest]) => {
          if (command === 'SCARD') beats = name === key ? 0 : beats + 1;
          if (command === 'PUBLISH' && rest[0].includes('leave')) resolve(beats);
        }),
      );
      await doomed.kill();
      await node.channels.publish('room', 2);
      expect(await left).toBeLessThanOrEqual(3);
      expect((await take(room, 2)).sort()).toEqual([2, 'leave ann']);
      expect(await takeThrough(resumed, 2)).not.toContain('gap');
    });

    test('a node that was taken for dead keeps its members, until they leave', async () => {
      const { redis, node, room, admin } = await startOwn({
        limits: { heartbeatMs: 60_000 },
        options: { member },
      });
      const ann = await node.follow('room', { user: 'ann' });
      await admin.zadd(`${BASE}nodes`, 1, ...(await admin.zrange(`${BASE}nodes`, '0', '0')));
      const other = await nodeOn(redis);
      await eventually(() => other.channels.members('room')).toEqual([]);
      await other.channels.publish('room', 2);
      expect(await take(room, 2)).toEqual(['join ann', 2]);
      ann.close();
      expect(await take(room, 1)).toEqual(['leave ann']);
    });
  });

  describe('the keys', () => {
    test('of invented names and expired channels go, and so do the subscriptions', async () => {
      const redis = await startRedis();
      const admin = await redisAdmin(redis.url);
      const node = await nodeOn(redis, { maxAgeMs: 100, heartbeatMs: 100 }, { member });
      const visitor = await node.connect({ user: 'ann' });
      const rooms = range(0, 60).map((at) => visitor.subscribe('channels.follow', { name: `name ${at}` }));
      for (const room of rooms.splice(30)) room.close();
      await Promise.all(rooms.map(({ ready }) => ready));
      for (const at of range(0, 5)) await node.channels.publish(`name ${at}`, at);
      await visitor.close();
      await eventually(async () => (await admin.keys('*')).sort()).toEqual(
        ['heads', 'nodes', 'state'].map((key) => BASE + key),
      );
      await eventually(() => admin.zcard(`${BASE}heads`)).toBe(1);
      await eventually(() => admin.pubsub('CHANNELS')).toEqual([`${BASE}0/`]);
      expect(await admin.hlen(`${BASE}state`)).toBe(4 + 5);
      await node.channels.close();
      expect(await admin.exists(`${BASE}nodes`)).toBe(0);
    });

    test('and notices are kept apart by prefix, keyPrefix and database', async () => {
      const { url } = await startRedis();
      const histories = [
        redisHistory(makeClient(url)),
        redisHistory(makeClient(url), { prefix: 'other' }),
        redisHistory(makeClient(url, { keyPrefix: 'app:' })),
        redisHistory(makeClient(`${url}/3`)),
      ];
      const nodes = await Promise.all(histories.map((history) => startNode(history, { member })));
      const rooms = await Promise.all(nodes.map((node, at) => node.follow('room', { user: `user${at}` })));
      for (const [at, node] of nodes.entries()) await node.channels.publish('room', at);
      for (const [at, node] of nodes.entries()) {
        await node.channels.publish('room', 'end');
        expect(await takeThrough(rooms[at], 'end')).toEqual([`members user${at}`, at, 'end']);
      }
      const states = await (await redisAdmin(url)).keys('*state');
      expect(states.sort()).toEqual([`app:${BASE}state`, 'other/state', `${BASE}state`]);
    });

    test('of format 1 open whole, and are written as they were', async () => {
      const redis = await startRedis();
      const [admin, listener] = [await redisAdmin(redis.url), await redisAdmin(redis.url)];
      for (const command of FORMAT_1.commands) await admin.call(...command);
      const node = await nodeOn(redis, {}, { member });
      await eventually(() => node.channels.members('room')).toEqual(['ann']);
      const follow = (name) => node.follow(name, { after: FORMAT_1.cursor });
      expect(await take(await follow('room'), 3)).toEqual(['members ann', { text: 'é' }, 3]);
      expect(await take(await follow('gone'), 2)).toEqual(['members', 'gap']);

      await listener.subscribe(FORMAT_1.notice[0]);
      const notice = new Promise((resolve) => listener.on('message', (...parts) => resolve(parts)));
      expect(await node.channels.publish('room', 4)).toBe('0123456789.4000000000000041');
      expect(await notice).toEqual(FORMAT_1.notice);
      expect((await admin.xrange(`${BASE}messages/room`, '-', '+')).at(-1)).toEqual([
        '4000000000000041-0',
        ['version', '1', 'previous', '4000000000000040', 'data', '4'],
      ]);
    });

    test('of an unknown format are refused, and left as they are', async () => {
      const redis = await startRedis();
      const admin = await redisAdmin(redis.url);
      await admin.hset(`${BASE}state`, 'version', '2');
      const node = await nodeOn(redis, {}, { member });
      for (const call of ['publish', 'cursor', 'members'])
        await expect(node.channels[call]('room', 1)).rejects.toThrow('stored in format 2');
      await expect(node.follow('room', { user: 'ann', reconnect: false })).rejects.toMatchObject(UNAVAILABLE);
      await node.channels.close();
      expect([await admin.dbsize(), await admin.hgetall(`${BASE}state`)]).toEqual([1, { version: '2' }]);
    });

    test.each(['2\nroom\nmessage', '1\nroom\nunknown\n"ann"'])(
      'are read after the notice %j',
      async (notice) => {
        const { room, after, admin } = await startOwn();
        const previous = after.split('.')[1];
        const position = Number(previous) + 1;
        await admin.xadd(
          `${BASE}messages/room`,
          `${position}-0`,
          'version',
          1,
          'previous',
          previous,
          'data',
          2,
        );
        await admin.zadd(`${BASE}heads`, position, 'room');
        await admin.hset(`${BASE}state`, 'latest', position);
        await admin.publish(`${BASE}0/room`, notice);
        expect(await take(room, 1)).toEqual([2]);
      },
    );
  });
}

// Servers that take a node's commands, and would still lose its messages.
import { readFileSync } from 'node:fs';
import { redisRegistry, redisTransport } from 'finwire/cluster';
import { describe, expect, test } from 'vitest';
import { startAddress } from '../support/broker.js';
import { freePort, LOOPBACK } from '../support/peer-process.js';
import { startRedis, startSentinel } from '../support/redis.js';
import { REDIS_CLIENTS } from './links.js';
import { eventually, failureOfJoin, IMPATIENT, joinPair, untilReachable } from './nodes.js';
import { redisAdmin } from './spies.js';

const DOCS = readFileSync(new URL('../../../docs/cluster.md', import.meta.url), 'utf8');
const PREFIX = 'websocket:cluster';
const RESP2 = { ioredis: { protocol: 2 }, 'node-redis': { RESP: 2 } };
const NAMED = { ioredis: { connectionName: 'chat' }, 'node-redis': { name: 'chat' } };

const urlOf = ({ port }) => `redis://finwire:PASSWORD@${LOOPBACK}:${port}`;

/** With the account of the docs, less the commands `denied`. */
async function startWithAccount(settings, denied = []) {
  const redis = await startRedis(settings);
  const admin = await redisAdmin(redis.url);
  for (const line of DOCS.match(/^ACL SETUSER .*/gm)) await admin.call(...line.split(' '));
  for (const command of denied) await admin.acl('SETUSER', 'finwire', `-${command}`);
  return { ...redis, admin };
}

export function describeSetUps(client) {
  async function linkTo(server, part, options) {
    const make = part === 'registry' ? redisRegistry : redisTransport;
    return { [part]: make((await REDIS_CLIENTS[client]())(urlOf(server), options)) };
  }

  describe('set-up:', () => {
    test.each([
      ['its default protocol', {}],
      ['RESP2', RESP2[client]],
    ])('the documented ACL is enough for database 1 and a name, in %s', async (_name, protocol) => {
      const redis = await startWithAccount();
      const redisOptions = { ...NAMED[client], ...protocol };
      const pair = await joinPair(
        { client, redisUrl: `${urlOf(redis)}/1`, redisOptions },
        { prefix: PREFIX },
      );
      await untilReachable(pair);
      expect(await pair.sender.cluster.nodes()).toHaveLength(2);
      expect((await redis.admin.client('LIST')).match(/name=chat .* db=1 /g)).toHaveLength(6);
      await Promise.all([pair.sender.cluster.leave(), pair.receiver.cluster.leave()]);
      expect([...pair.sender.errors, ...pair.receiver.errors]).toEqual([]);
    });

    test.each([
      ['registry', [], {}],
      ['transport', [], {}],
      ['transport', [], RESP2[client]],
      ['transport', ['rename-command HELLO ""'], RESP2[client]],
    ])('cluster mode fails the join of a %s (%j, %j)', async (part, settings, options) => {
      const port = await freePort();
      const redis = await startWithAccount(['cluster-enabled yes', `cluster-port ${port}`, ...settings]);
      const error = await failureOfJoin(undefined, {
        ...(await linkTo(redis, part, options)),
        prefix: PREFIX,
      });
      expect(error).toMatchObject({
        code: 'ERR_BROKER_FAILED',
        message: expect.stringMatching(/cluster mode/),
      });
    });

    test('a Sentinel in place of the primary fails the join', async () => {
      const { url } = await startSentinel(await startRedis());
      expect((await failureOfJoin({ client, redisUrl: url })).message).toContain('it is a Sentinel');
    });

    test('a Redis that will not say what it is serves a cluster', async () => {
      const redis = await startWithAccount(['rename-command HELLO ""'], ['info']);
      const brokers = { client, redisUrl: urlOf(redis), redisOptions: RESP2[client] };
      await untilReachable(await joinPair(brokers, { prefix: PREFIX }));
    });

    /** Two nodes whose `part` has a client of its own, on a Redis that is then demoted. */
    async function failOver(part, { settings, options }) {
      const [old, next, other] = await Promise.all([
        startWithAccount(settings, ['info']),
        startWithAccount(),
        startWithAccount(),
      ]);
      const address = await startAddress(old);
      const pair = await joinPair(
        { client, redisUrl: urlOf(other) },
        { ...(await linkTo(address, part, RESP2[client])), prefix: PREFIX, ...options },
      );
      address.target = next;
      await old.admin.replicaof(LOOPBACK, next.port);
      const untilMoved = () => eventually(() => old.admin.client('LIST')).not.toContain('user=finwire');
      return { pair, old, untilMoved };
    }

    test.each([
      ['transport', []],
      ['registry', ['replica-read-only no']],
    ])('a %s with its own client leaves a Redis that is demoted (%j)', async (part, settings) => {
      const { pair, untilMoved } = await failOver(part, { settings, options: IMPATIENT });
      await untilMoved();
      expect(pair.receiver.errors.join()).toContain('it is a replica');
      await untilReachable(pair);
    });

    test('the listening connection follows a sending one that has reached the new primary', async () => {
      const { pair, old, untilMoved } = await failOver('transport', {});
      await old.admin.client('KILL', 'TYPE', 'normal');
      await untilMoved();
      expect(pair.receiver.errors.join()).toContain('another server');
      await untilReachable(pair);
    });

    test('the listening connection stays when a sending one comes back to the same server', async () => {
      const redis = await startWithAccount();
      const pair = await joinPair({ client, redisUrl: urlOf(redis) }, { prefix: PREFIX });
      await redis.admin.client('KILL', 'TYPE', 'normal');
      await eventually(() => redis.admin.info('commandstats')).toContain('cmdstat_unsubscribe:calls=2');
      await untilReachable(pair);
      expect(pair.receiver.errors.join()).not.toMatch(/another server|FORMAT/);
    });

    test.each([
      ['volatile-lru', [], /evicts .*volatile-lru.*maxmemory-policy to noeviction/],
      ['allkeys-random', [], /evicts .*allkeys-random/],
      ['volatile-ttl', ['info'], /evicts .*maxmemory-policy to noeviction/],
    ])('eviction under %s is named and mended (denied: %j)', async (policy, denied, words) => {
      const redis = await startWithAccount([`maxmemory-policy ${policy}`], denied);
      const pair = await joinPair({ client, redisUrl: urlOf(redis) }, { prefix: PREFIX });
      await redis.admin.config('SET', 'maxmemory', '1');
      await eventually(() => redis.admin.keys('*route*')).toEqual([]);
      await redis.admin.config('SET', 'maxmemory', '0');
      await eventually(() => pair.receiver.errors.join()).toMatch(words);
      await untilReachable(pair);
    });

    test('one lost route is back after a beat, and eviction is not blamed for it', async () => {
      const redis = await startWithAccount(['maxmemory-policy volatile-lru']);
      const pair = await joinPair(
        { client, redisUrl: urlOf(redis) },
        { prefix: PREFIX, heartbeatMs: 600_000 },
      );
      await redis.admin.del(`${PREFIX}:route/${pair.client.id}`);
      // It beats at once.
      await pair.receiver.cluster.drain();
      await untilReachable(pair);
      expect(pair.receiver.errors).toEqual([]);
    });
  });
}

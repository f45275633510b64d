// The jobs' records in Redis, encrypted and signed. A write may be sent twice after a reconnect.
import { RpcError } from 'finwire/rpc';
import { isSigned, seal, signParts, unseal } from '../protocol/crypto.js';
import { ErrorCode } from '../protocol/messages.js';

const DAY_MS = 86_400_000;
const OPEN = 'jobs:open';
const endedKey = (key) => `jobs:ended:${key}`;
const countKey = (caller) => `jobs:count:${caller}:${Math.floor(Date.now() / DAY_MS)}`;

export function createStore(redis, identity) {
  // Anyone can encrypt to the gateway. Unsigned, a record written to Redis could run as any user.
  function encode(job) {
    const sealed = seal(identity.pubkey, ['record', job.key], job);
    return `${sealed}.${signParts(identity, ['record', job.key, sealed])}`;
  }

  function decode(key, text) {
    const [sealed, signature = ''] = text.split('.');
    if (!isSigned(identity.pubkey, ['record', key, sealed], signature)) {
      throw new Error('Redis has a job that was not stored with this gateway.key');
    }
    return unseal(identity, ['record', key], sealed);
  }

  /** The gateway's own writes wait for Redis to return. Callers are told at once. */
  function assertReachable() {
    if (redis.status !== 'ready') throw new RpcError(ErrorCode.unavailable, 'Redis is away. Try again');
  }

  return {
    assertReachable,
    async loadOpen() {
      const jobs = Object.entries(await redis.hgetall(OPEN)).map(([key, text]) => decode(key, text));
      return jobs.sort((one, other) => one.history[0].time - other.history[0].time);
    },
    async loadEnded(key) {
      assertReachable();
      const text = await redis.get(endedKey(key));
      return text === null ? undefined : decode(key, text);
    },
    countToday: async (caller) => Number(await redis.get(countKey(caller))),
    async add(jobs) {
      const counter = countKey(jobs[0].caller);
      await Promise.all([redis.incrby(counter, jobs.length), redis.pexpire(counter, DAY_MS)]);
      // One command, so a crash keeps all of a batch or none.
      await redis.hset(OPEN, Object.fromEntries(jobs.map((job) => [job.key, encode(job)])));
    },
    save: (job) => redis.hset(OPEN, job.key, encode(job)),
    async archive(job) {
      await redis.set(endedKey(job.key), encode(job), 'PX', DAY_MS);
      await redis.hdel(OPEN, job.key);
    },
  };
}

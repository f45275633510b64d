import { redisRegistry, redisTransport } from 'finwire/cluster';
import { createClientPool, createSentinel } from 'redis';
import { expect, test } from 'vitest';
import { freePort, LOOPBACK } from '../support/peer-process.js';
import { describeRedis } from './redis-suite.js';

await describeRedis('node-redis');

test.each([
  ['a pool', (socket) => createClientPool({ socket })],
  ['createSentinel', (socket) => createSentinel({ name: 'main', sentinelRootNodes: [socket] })],
])('a client for %s is refused', async (kind, create) => {
  const client = create({ host: LOOPBACK, port: await freePort() });
  for (const make of [redisRegistry, redisTransport]) expect(() => make(client)).toThrow(kind);
});

import { parseArgs } from 'node:util';
import { memoryHistory, redisHistory } from 'finwire/channels';
import { servePage } from '../shared/page-server.js';
import { createChat } from './server.js';

async function historyIn(url) {
  if (!/^rediss?:\/\/[^/]/.test(url) || !URL.canParse(url)) {
    throw new Error('--redis takes a URL such as redis://127.0.0.1:6379');
  }
  // Only now, so that one node alone needs no Redis client.
  const { Redis } = await import('ioredis');
  return redisHistory(new Redis(url, { lazyConnect: true }), { prefix: 'chat', heartbeatMs: 2000 });
}

try {
  const options = { port: { type: 'string', default: '8080' }, redis: { type: 'string' } };
  const { port, redis } = parseArgs({ options }).values;
  const { server, channels } = createChat(redis === undefined ? memoryHistory() : await historyIn(redis));
  // Fails now if Redis is away, and not at the first visit.
  await channels.cursor('everyone');
  const folder = new URL('public/', import.meta.url);
  const url = await servePage(server, { folder, port, onClose: () => channels.close() });
  console.log(`Open ${url} in two windows`);
} catch (error) {
  console.error(error.message);
  // Connections to Redis would keep the process alive.
  process.exit(1);
}

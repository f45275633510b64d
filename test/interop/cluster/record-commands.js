// What a build's links send to a single Redis for a fixed list of calls. Plain JavaScript, so that it runs on any release.
import { createHash } from 'node:crypto';
import { Redis } from 'ioredis';

const SET_UP = ['hello', 'client', 'info', 'ping', 'select'];

/** Resolves with the distinct commands, sorted. A script is given by its SHA-1. */
export async function recordCommands({ redisRegistry, redisTransport }, client, url) {
  const admin = new Redis(url);
  const monitor = await admin.monitor();
  const commands = new Set();
  const brief = (arg) => (arg.includes('redis.call') ? createHash('sha1').update(arg).digest('hex') : arg);
  const ended = new Promise((resolve) => {
    monitor.on('monitor', (_time, [command, ...args], source) => {
      const name = command.toLowerCase();
      if (name === 'echo') resolve();
      else if (source !== 'lua' && !SET_UP.includes(name)) commands.add([name, ...args.map(brief)].join(' '));
    });
  });
  const options = { prefix: 'p', timeoutMs: 600_000, onError() {}, onReconnect() {} };

  const registry = await redisRegistry(client).open(options);
  await registry.putRoutes(new Map(Object.entries({ a: 'A', b: 'B' })), 600_000);
  await registry.putNode('n', 'record', 600_000);
  await Promise.all([registry.hasNode('n'), registry.listNodes(), registry.getRoutes(['a', 'b'])]);
  await Promise.all([registry.removeRoutes(['a', 'b']), registry.removeNode('n')]);
  await registry.close();

  const transport = await redisTransport(client).open(options, () => {});
  await transport.subscribe(['all', 'topic:news']);
  await transport.publish('topic:news', Buffer.from('envelope'));
  await transport.unsubscribe(['all']);
  await transport.close();

  await admin.echo('end');
  await ended;
  monitor.disconnect();
  admin.disconnect();
  return [...commands].sort();
}

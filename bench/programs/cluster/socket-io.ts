// One node of Socket.IO with its Redis adapter, set up for speed. It passes on each "publish" event that it gets.
import { createServer } from 'node:http';
import { createAdapter, createShardedAdapter } from '@socket.io/redis-adapter';
import { Server } from 'socket.io';
import { obey } from '../control.js';
import { listenOnLoopback } from '../listen.js';
import { requireSocketIoFastPaths } from '../ws-checks.js';
import type { NodeCommands } from './control.js';
import { createRedisClient } from './redis-client.js';

let subscriber: Awaited<ReturnType<typeof createRedisClient>>;

obey<NodeCommands>({
  async listen(job) {
    requireSocketIoFastPaths();
    const publisher = await createRedisClient(job);
    subscriber = await createRedisClient({ ...job, window: 1 });
    await Promise.all([publisher.connect(), subscriber.connect()]);
    // With a channel for each socket, a direct message goes to one node and not to all.
    const subscriptionMode = job.isDirect ? 'dynamic-private' : 'dynamic';
    const httpServer = createServer();
    const io = new Server(httpServer, {
      transports: ['websocket'],
      perMessageDeflate: false,
      serveClient: false,
      adapter:
        job.peer === 'socket.io-sharded'
          ? createShardedAdapter(publisher, subscriber, { subscriptionMode })
          : createAdapter(publisher, subscriber),
    });
    io.on('connection', (socket) => {
      const { room } = socket.handshake.query;
      if (room) socket.join(room);
      socket.on('publish', (target: string, text: string) => io.to(target).emit('m', text));
      // Its docs advise this, to save memory.
      Object.assign(socket.conn, { request: null });
    });
    return listenOnLoopback(httpServer);
  },

  async sync() {
    // Redis answers in order, so the subscriptions are in force by then.
    await (subscriber as { ping(): Promise<unknown> }).ping();
  },
});

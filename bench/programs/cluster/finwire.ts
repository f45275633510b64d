// One node of finwire/cluster. It passes on each "TARGET TEXT" that it gets.
import { WebSocketServer } from 'finwire';
import { Cluster, redisRegistry, redisTransport } from 'finwire/cluster';
import { HOST, obey } from '../control.js';
import type { NodeCommands } from './control.js';
import { createRedisClient } from './redis-client.js';

let cluster: Cluster;

obey<NodeCommands>({
  async listen(job) {
    const server = new WebSocketServer({
      onConnect(connection) {
        const room = connection.request.query.get('room');
        if (room) connection.subscribe(room);
        connection.send(connection.id);
      },
      onMessage(_, { text }) {
        const gap = text.indexOf(' ');
        // Not awaited, as Socket.IO's emit cannot be.
        if (job.isDirect) cluster.sendTo(text.slice(0, gap), text.slice(gap + 1), job.sendOptions);
        else cluster.publish(text.slice(0, gap), text.slice(gap + 1));
      },
    });
    const redis = await createRedisClient(job);
    cluster = await Cluster.join(server, {
      registry: redisRegistry(redis),
      transport: redisTransport(redis),
      heartbeatMs: job.heartbeatMs,
      // Left unhandled, so that it fails the benchmark.
      onError: (error) => void Promise.reject(error),
    });
    return (await server.listen({ port: 0, host: HOST })).port;
  },

  sync: () => cluster.sync(),
});

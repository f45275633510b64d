// One node with channels on Redis, as an application would write it.
import { WebSocketServer } from 'finwire';
import { Channels, redisHistory } from 'finwire/channels';
import { RpcError, RpcRouter } from 'finwire/rpc';
import { REDIS_CLIENTS } from '../cluster/links.js';

const { client, redisUrl, options } = JSON.parse(process.argv[2]);
const channels = new Channels({
  authorize: () => true,
  member: (call) => call.connection.request.query.get('user'),
  history: redisHistory((await REDIS_CLIENTS[client]())(redisUrl), options),
  onError: (error) => error.code === 'ERR_BROKER_FAILED' || console.error(error),
});
const router = new RpcRouter()
  .mount('channels', channels.router)
  .method('publish', ({ params }) =>
    channels.publish(params.name, params.data).catch(({ code }) => {
      throw new RpcError(1, code);
    }),
  )
  .method('drop', ({ params }) => {
    for (const connection of server.connections.values()) {
      if (params.users.includes(connection.request.query.get('user'))) connection.terminate();
    }
  });
const server = new WebSocketServer(router.handlers());
process.on('disconnect', () => process.exit(1));
process.send((await server.listen({ port: 0, host: '127.0.0.1' })).url);

// finwire/channels as the thing measured, with its default limits and its history in memory.
import { WebSocketServer } from 'finwire';
import { Channels, memoryHistory } from 'finwire/channels';
import { RpcRouter } from 'finwire/rpc';
import { HOST, obey } from './control.js';

obey({
  async listen() {
    const channels = new Channels<string>({
      authorize: (_, name) => name === 'room',
      history: memoryHistory(),
    });
    const router = new RpcRouter().mount('channels', channels.router).method('say', async ({ params }) => {
      await channels.publish('room', (params as { text: string }).text);
    });
    return (await new WebSocketServer(router.handlers()).listen({ port: 0, host: HOST })).port;
  },
});

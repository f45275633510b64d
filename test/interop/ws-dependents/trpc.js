import assert from 'node:assert/strict';
import { createTRPCClient, createWSClient, wsLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { applyWSSHandler } from '@trpc/server/adapters/ws';
import { WebSocket, WebSocketServer } from 'ws';
import { LONG_TEXT, listen, urlOf } from './support.js';

const { router, procedure } = initTRPC.create();
const http = await listen();
applyWSSHandler({
  wss: new WebSocketServer({ server: http }),
  createContext: ({ req }) => ({ path: req.url }),
  keepAlive: { enabled: true },
  router: router({
    path: procedure.query(({ ctx }) => ctx.path),
    echo: procedure.input(String).mutation(({ input }) => input),
    count: procedure.subscription(async function* () {
      yield* [1, 2, 3];
    }),
  }),
});

const socket = createWSClient({ url: `${urlOf(http)}/trpc`, WebSocket });
const client = createTRPCClient({ links: [wsLink({ client: socket })] });
assert.deepEqual(await Promise.all([client.path.query(), client.echo.mutate(LONG_TEXT)]), [
  '/trpc',
  LONG_TEXT,
]);
const counts = [];
await new Promise((onComplete, onError) => {
  client.count.subscribe(undefined, { onData: (count) => counts.push(count), onComplete, onError });
});
assert.deepEqual(counts, [1, 2, 3]);
await socket.close();
http.close();

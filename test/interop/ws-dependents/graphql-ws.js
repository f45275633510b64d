import assert from 'node:assert/strict';
import { buildSchema } from 'graphql';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { WebSocket, WebSocketServer } from 'ws';
import { LONG_TEXT, listen, urlOf } from './support.js';

const schema = buildSchema('type Query { echo(text: String): String } type Subscription { count: Int }');
const roots = {
  query: { echo: ({ text }) => text },
  subscription: {
    async *count() {
      for (const count of [1, 2, 3]) yield { count };
    },
  },
};
const onConnect = ({ connectionParams }) => connectionParams.token === 'right';
const http = await listen();
const server = useServer({ schema, roots, onConnect }, new WebSocketServer({ server: http }));

async function run(token, query, variables) {
  const client = createClient({
    url: urlOf(http),
    webSocketImpl: WebSocket,
    connectionParams: { token },
    retryAttempts: 0,
  });
  const results = [];
  for await (const { data } of client.iterate({ query, variables })) results.push(data);
  return results;
}

const echo = 'query ($text: String) { echo(text: $text) }';
assert.deepEqual(await run('right', echo, { text: LONG_TEXT }), [{ echo: LONG_TEXT }]);
assert.deepEqual(await run('right', 'subscription { count }'), [{ count: 1 }, { count: 2 }, { count: 3 }]);
await assert.rejects(run('wrong', echo), { code: 4403, reason: 'Forbidden' });
await server.dispose();
http.close();

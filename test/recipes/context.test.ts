// Connections share flushes, compressors and timers. None of these may carry one's async context to another.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, onTestFinished, test } from 'vitest';
import { connect, WebSocketServer } from '../../src/index.js';

const LARGE = 'large '.repeat(30_000);

/** What the handler of one connection does to another, and what that leads to there. */
const ACTIONS = {
  broadcast: (_other, server) => server.broadcast(LARGE),
  ping: (other) => other.ping(),
  close: (other) => other.close(),
  terminate: (other) => other.terminate(),
  overflow(other) {
    while (other.state === 'open') other.send(LARGE);
  },
};

test.each([false, true])(
  "no handler runs in another connection's context, compression: %s",
  async (compression) => {
    const context = new AsyncLocalStorage();
    const seen = new Set();
    const connections = new Map();
    const note = (handler) => (connection) => {
      const store = context.getStore();
      const isOwn = store === undefined || store === connection.data;
      seen.add(isOwn ? handler : `${handler} of ${connection.data} in the context of ${store}`);
    };
    const server = new WebSocketServer({
      compression,
      maxBufferedBytes: 2 ** 20,
      onUpgrade: ({ path }) => path.slice(1),
      onConnect(connection) {
        note('onConnect')(connection);
        connections.set(connection.data, connection);
        context.run(connection.data, () => connection.send('Welcome'));
      },
      onMessage(connection, { text }) {
        note('onMessage')(connection);
        return context.run(connection.data, async () => {
          await ACTIONS[text]?.(connections.get(text), server);
          connection.send('Done');
        });
      },
      onPong: note('onPong'),
      onDisconnect: note('onDisconnect'),
    });
    onTestFinished(() => server.close());
    const { port } = await server.listen({ port: 0, host: '127.0.0.1' });
    const dial = (name, onMessage) => connect(`ws://127.0.0.1:${port}/${name}`, { compression, onMessage });

    const names = Object.keys(ACTIONS);
    for (const other of await Promise.all(names.map((name) => dial(name, () => {})))) other.send(LARGE);
    const actor = await dial('actor');
    for (const name of names) {
      actor.send(name);
      while ((await actor.receive()).text !== 'Done');
    }
    await actor.close();
    await server.close();
    expect([...seen].sort()).toEqual(['onConnect', 'onDisconnect', 'onMessage', 'onPong']);
  },
);

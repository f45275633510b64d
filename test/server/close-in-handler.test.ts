import { expect, test } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { RpcRouter } from '../../src/rpc/index.js';
import { dial, listen } from '../support/endpoints.js';
import { gate, isPending, turns } from '../support/traffic.js';

/** Longer than a test may take, so that only the right answer ends the wait. */
const NEVER = { timeoutMs: 600_000 };

test.each([
  ['onConnect', (stop) => ({ onConnect: stop })],
  ['onMessage', (stop) => ({ onMessage: stop })],
  ['onMessage, after other work', (stop) => ({ onMessage: () => turns().then(async () => await stop()) })],
  ['onStream', (stop) => ({ onStream: stop })],
  ['onDisconnect', (stop) => ({ onMessage: (connection) => void connection.close(), onDisconnect: stop })],
  ['an RPC method', (stop) => new RpcRouter().method('stop', stop).handlers()],
])('close() does not wait for %s that awaits it', async (_, handlers) => {
  const stopped = gate();
  const server = new WebSocketServer(
    handlers(async () => {
      await server.close(NEVER);
      stopped.open(server.connections.size);
    }),
  );
  (await dial((await listen(server)).url)).send('{"jsonrpc":"2.0","method":"stop"}');
  expect(await stopped.opened).toBe(0);
});

test.each([1, 2])(
  '%i calls in handlers still wait for the others, and one outside for all',
  async (concurrency) => {
    const [other, own, stopped, started] = [gate(), gate(), gate(), gate()];
    const server = new WebSocketServer({
      concurrency,
      async onMessage(_, { text }) {
        if (text === 'work') return started.open() ?? other.opened;
        await server.close(NEVER);
        stopped.open();
        await own.opened;
      },
    });
    const { url } = await listen(server);
    const clients = [await dial(url), await dial(url)];
    clients[0].send('work');
    await started.opened;
    for (let call = 0; call < concurrency; call++) clients[1].send('stop');
    await Promise.all(clients.map(({ closed }) => closed));
    expect(await isPending(stopped.opened)).toBe(true);
    other.open();
    await stopped.opened;
    const outside = server.close();
    expect(await isPending(outside)).toBe(true);
    own.open();
    await outside;
  },
);

test("close() in a client's handler waits for the server's onDisconnect", async () => {
  const [saved, stopped] = [gate(), gate()];
  const server = new WebSocketServer({ onDisconnect: () => saved.opened });
  const onConnect = async () => stopped.open(await server.close(NEVER));
  await (await dial((await listen(server)).url, { onConnect })).closed;
  expect(await isPending(stopped.opened)).toBe(true);
  saved.open();
  await stopped.opened;
});

test("close() waits for an observer's onClosed, but not beyond timeoutMs", async () => {
  const { opened, open } = gate();
  const [patient, hurried] = [new WebSocketServer(), new WebSocketServer()];
  for (const server of [patient, hurried]) server.observe({ onClosed: () => opened });
  const closed = patient.close(NEVER);
  await hurried.close({ timeoutMs: 1 });
  expect(await isPending(closed)).toBe(true);
  open();
  await closed;
});

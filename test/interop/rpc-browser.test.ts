// The built `browser` entry of finwire/rpc, loaded by Chromium as plain ES modules.
import { expect, test } from 'vitest';
import { HttpError } from '../../src/index.js';
import { makeRouter, serve, success } from '../rpc/client/support.js';
import { startServer } from '../support/endpoints.js';
import { useBrowser } from './support/browser.js';
import { serveModulePage } from './support/module-page.js';

const { openPage } = useBrowser();

async function openRpcPage() {
  const page = await openPage((await serveModulePage()).url);
  expect(await page.evaluate(() => Object.keys(rpc))).toEqual(['RpcClient', 'RpcError', 'RpcErrorCode']);
  return page;
}

test('connect opens a session, and calls, batches and notifications work', async () => {
  const { router, logged } = makeRouter();
  router.method('work', ({ notify }) => notify('progress', { done: 1 }));
  const { url } = await serve(router, { session: { current: () => ({ token: 'right', epoch: 1 }) } });
  const seen = await (await openRpcPage()).evaluate(async (url) => {
    const refusal = await rpc.RpcClient.connect(url, { token: 'wrong' }).catch((error) => error);
    const client = await rpc.RpcClient.connect(url, { token: 'right' });
    const progress = new Promise((resolve) => client.on('progress', resolve));
    client.notify('log', ['from the page']);
    await client.drain();
    const batch = await client.batch([{ method: 'work' }, { method: 'nothing' }]);
    return {
      refusal: refusal instanceof rpc.RpcError && refusal.code,
      echo: await client.call('echo', ['Grüße 🐟']),
      batch: batch.map(({ value, reason }) => value ?? reason.code),
      progress: await progress,
      closed: await client.close(),
    };
  }, url);
  expect(seen).toEqual({
    refusal: -32002,
    echo: ['Grüße 🐟'],
    batch: [true, -32601],
    progress: { done: 1 },
    closed: { code: 1000, reason: '', wasClean: true },
  });
  expect(logged.all).toEqual([['from the page']]);
});

test("the page's own WebSocket serves while it connects, and a timeout reaches the handler", async () => {
  const { router, hanging } = makeRouter();
  const { url } = await serve(router);
  const seen = await (await openRpcPage()).evaluate(async (url) => {
    const client = new rpc.RpcClient(new WebSocket(url));
    const early = await client.call('echo', [1]);
    return [early, await client.call('hang', [], { timeoutMs: 5 }).catch(({ code }) => code)];
  }, url);
  expect(seen).toEqual([[1], -32006]);
  expect(await (await hanging.next()).aborted).toMatchObject({ code: -32007 });
});

test('a binary reply counts before the close that follows it', async () => {
  const { url } = await startServer({
    onMessage(connection, message) {
      connection.send(Buffer.from(JSON.stringify(success(message.json().id, 'é'))));
      connection.close(4000);
    },
  });
  const seen = await (await openRpcPage()).evaluate(async (url) => {
    const client = new rpc.RpcClient(new WebSocket(url));
    const [first, { reason }] = await Promise.allSettled([client.call('a'), client.call('b')]);
    return [first.value, reason.name, reason.closeCode];
  }, url);
  expect(seen).toEqual(['é', 'ConnectionClosedError', 4000]);
});

test('a refused upgrade rejects connect', async () => {
  const { url } = await startServer({ onUpgrade: () => Promise.reject(new HttpError(403)) });
  const page = await openRpcPage();
  const code = await page.evaluate((url) => rpc.RpcClient.connect(url).catch(({ code }) => code), url);
  expect(code).toBe('ERR_CONNECT_FAILED');
});

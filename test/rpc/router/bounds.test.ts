import { createHook } from 'node:async_hooks';
import { once } from 'node:events';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from '../../../src/index.js';
import { eventually } from '../../server/support.js';
import { listen } from '../../support/endpoints.js';
import { liveBytes } from '../../support/memory.js';
import { connectWs } from '../../support/ws-peers.js';
import { cancellation, failure, makeRouter, notification, open, request, success } from '../support.js';

const MiB = 1024 * 1024;
const range = (length) => Array.from({ length }, (_, index) => index);

/** `read()` is how many messages the router has taken, of all that the server has by then. */
async function openCounted(router, options, serverOptions) {
  let count = 0;
  const caller = await open(router, { ...options, hooks: { beforeParse: () => count++ } }, serverOptions);
  const read = async () => {
    caller.socket.ping();
    await once(caller.socket, 'pong');
    return count;
  };
  return { ...caller, read, count: () => count };
}

test('calls run side by side up to the cap, as many wait, and then reading stops', async () => {
  const { router, held } = makeRouter();
  const caller = await openCounted(router, { limits: { maxConcurrentCalls: 3 } });
  caller.send(...range(20).map((id) => request(id, 'hold', [id])));
  expect([await caller.read(), held.all.length]).toEqual([6, 3]);
  expect(await (await caller.join()).call('ping')).toBe('pong');
  for (const _ of range(20)) {
    const { call, resolve } = await held.next();
    resolve(call.params[0]);
  }
  expect(await caller.take(20)).toEqual(range(20).map((id) => success(id, id)));
});

test("a route does not take the server's concurrency, which would lift the cap", async () => {
  let count = 0;
  const server = new WebSocketServer({ concurrency: Infinity, closeTimeoutMs: 1 });
  const hooks = { beforeParse: () => count++ };
  server.route('/', makeRouter().router.handlers({ limits: { maxConcurrentCalls: 3 }, hooks }));
  const { socket } = await connectWs((await listen(server)).url);
  for (const id of range(20)) socket.send(JSON.stringify(request(id, 'hold')));
  socket.ping();
  await once(socket, 'pong');
  expect(count).toBe(6);
});

test('neither a batch nor cancelling gets around the cap', async () => {
  const { router, held } = makeRouter();
  const caller = await open(router, { limits: { maxConcurrentCalls: 2 } });
  for (const id of range(10)) caller.send(request(id, 'hold'), cancellation(id));
  expect(await caller.take(10)).toEqual(range(10).map((id) => failure(id, -32007)));
  expect(held.all).toHaveLength(2);
  const other = await caller.join();
  other.send(range(10).map((id) => request(id, 'hold')));
  await held.take(4);
  expect(held.all).toHaveLength(4);
});

test('replies that wait behind a slow one stop the reading', async () => {
  const { router, held } = makeRouter();
  const caller = await openCounted(router, { dialect: 'command', limits: { maxConcurrentCalls: 3 } });
  caller.send({ type: 'hold' }, ...range(50).map((n) => ({ type: 'echo', n })));
  expect(await caller.read()).toBe(6);
  (await held.next()).resolve();
  expect((await caller.take(51)).map(({ n }) => n)).toEqual([undefined, ...range(50)]);
});

test.each([
  ['in order', 'command', range(5).flatMap(() => [{ type: 'hold' }, { type: 'large' }]), 4],
  ['in batches', 'json-rpc', range(5).map((id) => [request(id, 'hold'), request('large', 'large')]), 2],
])('so do a few large ones that wait %s', async (_name, dialect, messages, expected) => {
  const { router, held } = makeRouter();
  const caller = await openCounted(
    router.method('large', () => 'x'.repeat(8 * MiB)),
    { dialect },
  );
  caller.send(...messages);
  expect(await caller.read()).toBe(expected);
  for (const _ of range(5)) (await held.next()).resolve();
  await caller.messages.take(messages.length);
});

test.each([
  ['in order', 'command', (pad) => [{ type: 'hold' }, { type: 'ping', pad }], 4],
  ['in batches', 'json-rpc', (pad) => [[request(1, 'hold'), notification('ping', [pad])]], 2],
])('so do large calls whose small answers wait %s', async (_name, dialect, messagesOf, expected) => {
  const { router, held } = makeRouter();
  const caller = await openCounted(router, { dialect });
  const messages = [8 * MiB, 8 * MiB, 0].flatMap((length) => messagesOf('x'.repeat(length)));
  caller.send(...messages);
  expect(await caller.read()).toBe(expected);
  for (const _ of range(3)) (await held.next()).resolve();
  await caller.messages.take(messages.length);
});

test('peers that do not read share the frames of notifications', async () => {
  const { router } = makeRouter();
  const first = await open(router);
  const callers = [first];
  while (callers.length < 10) callers.push(await first.join());
  for (const { socket } of callers) socket.pause();
  const before = await liveBytes();
  for (const _ of range(16)) expect(router.notify('news', ['x'.repeat(MiB)])).toBe(10);
  expect((await liveBytes()) - before).toBeLessThan(40 * MiB);
  for (const { socket } of callers) socket.terminate();
});

test('a peer that does not read is not served further, and loses no reply', async () => {
  const { router } = makeRouter();
  router.method('large', () => 'x'.repeat(MiB));
  const caller = await openCounted(router, {}, { maxBufferedBytes: 2 * MiB });
  caller.socket.pause();
  caller.send(...range(60).map((id) => request(id, 'large')));
  await eventually(() => caller.connection.bufferedBytes).toBeGreaterThan(0);
  expect(caller.count()).toBeLessThan(60);
  caller.socket.resume();
  expect((await caller.take(60)).map(({ id }) => id)).toEqual(range(60));
});

test('results that end together may exceed maxBufferedBytes', async () => {
  const { router, held } = makeRouter();
  const caller = await open(router, {}, { maxBufferedBytes: MiB });
  caller.send(...range(32).map((id) => request(id, 'hold')));
  for (const { resolve } of await held.take(32)) resolve('x'.repeat(MiB));
  const replies = await Promise.race([caller.take(32), caller.closed]);
  expect(replies.map(({ id }) => id)).toEqual(range(32));
});

test.each([
  ['many calls', [notification('hold'), notification('hold'), notification('hold')]],
  ['one large call', [notification('hold', ['x'.repeat(130 * 1024)])]],
])('an address that left %s running is turned away until they end', async (_name, calls) => {
  const { router, held } = makeRouter();
  const first = await open(router, { limits: { maxAbandonedCalls: 3 } });
  first.send(...calls);
  const running = await held.take(calls.length);
  first.socket.terminate();
  await first.connection.closed;
  expect((await (await first.join()).closed).code).toBe(1013);
  running[0].resolve();
  expect(await (await first.join()).call('ping')).toBe('pong');
});

test('a batch beyond maxBatchLength gets one error, and none of it runs', async () => {
  const { router, held } = makeRouter();
  const { ask } = await open(router);
  expect(await ask(range(100).map((id) => request(id, 'ping')))).toHaveLength(100);
  const reply = await ask([notification('hold'), ...range(100).map((id) => request(id + 7, 'hold'))]);
  expect(reply).toEqual(failure(null, -32008));
  expect([reply.error.data, held.all]).toEqual([{ firstId: 7 }, []]);
});

test('maxDepth counts from the call, in a batch too, and not inside strings', async () => {
  const caller = await open(makeRouter().router, { limits: { maxDepth: 3 } });
  expect(await caller.ask([request(1, 'echo', [['[[[\\"{{']]), request(2, 'echo', [[{}]])])).toEqual([
    success(1, [['[[[\\"{{']]),
    failure(2, -32008),
  ]);
  const abyss = `{"jsonrpc":"2.0","method":"echo","params":${'['.repeat(1e6)}${']'.repeat(1e6)},"id":3}`;
  expect(await caller.ask(abyss)).toEqual(failure(3, -32008));
  caller.send(notification('echo', [[[]]]));
  await caller.expectSilence();
});

test("maxPayloadBytes counts each call's bytes, and a method's own comes first", async () => {
  const { router } = makeRouter();
  const fits = request(1, 'echo', ['éé']);
  router.method('upload', { maxPayloadBytes: 1000 }, () => 'stored');
  const { ask } = await open(router, {
    limits: { maxPayloadBytes: Buffer.byteLength(JSON.stringify(fits)) },
  });
  expect(await ask([fits, request(2, 'echo', ['é€']), request(3, 'upload', ['x'.repeat(900)])])).toEqual([
    success(1, ['éé']),
    failure(2, -32008),
    success(3, 'stored'),
  ]);
  expect(await ask(request(4, 'upload', ['x'.repeat(1000)]))).toEqual(failure(4, -32008));
});

test('every call of any mix is answered exactly once', async () => {
  const { router } = makeRouter();
  const soon = () => new Promise(setImmediate);
  router
    .method('soon', soon)
    .method('serial', { serial: true }, soon)
    .method('hasty', { timeoutMs: 1 }, ({ signal }) => signal.aborted || once(signal, 'abort'))
    .method('bad', () => Promise.reject(new Error('failed')));
  const caller = await open(router, { limits: { maxConcurrentCalls: 2 } });
  const names = fc.constantFrom('ping', 'soon', 'serial', 'hasty', 'bad', 'missing', 'rpc.cancel');
  const messages = fc.array(fc.array(fc.tuple(names, fc.nat(3)), { minLength: 1, maxLength: 5 }));
  await fc.assert(
    fc.asyncProperty(messages, async (groups) => {
      let count = 0;
      for (const group of groups) {
        const calls = group.map(([name, back]) => request(count, name, { id: count++ - back }));
        caller.send(calls.length === 1 ? calls[0] : calls);
      }
      const ids = (await caller.take(groups.length)).flat().map(({ id }) => id);
      expect(ids.sort((one, other) => one - other)).toEqual(range(count));
      await caller.expectSilence();
    }),
    { seed: 6, numRuns: 100 },
  );
});

test('a synchronous call makes no promise and no timer', async () => {
  const { router } = makeRouter();
  router.method('sync', { serial: true, timeoutMs: 1000, authorize: () => true }, () => 1);
  router.method('async', async () => 1);
  const kinds = [];
  const watcher = createHook({ init: (_id, kind) => kinds.push(kind) });
  onTestFinished(() => void watcher.disable());
  const hooks = { beforeParse: () => watcher.enable(), beforeSend: () => watcher.disable() };
  const { call } = await open(router, { hooks });
  expect([await call('sync'), kinds]).toEqual([1, []]);
  await call('async');
  expect(kinds).toContain('PROMISE');
});

import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter, on, once } from 'node:events';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { RpcError, RpcRouter } from '../../../src/rpc/index.js';
import { Arrivals } from '../../support/recorder.js';
import { metaSchemaErrors } from '../openrpc/support.js';
import { cancellation, failure, notification, open, request, success } from '../support.js';

import { ack, begun, end, start, subscribe, value } from './subscribing.js';

const asking = (messages) => messages.flatMap(({ params }, index) => (params?.ack ? [index] : []));

describe('values', () => {
  test.each([0, 'a"b'])('come between the reply and the end, with the id %j', async (id) => {
    const { send, take, ended, expectSilence } = await start();
    // The second time shows that the id is free again.
    for (const _ of [1, 2]) {
      send(subscribe(id, 'count', { to: 2 }));
      expect(await take(4)).toEqual([begun(id), value(id, 1), value(id, 2), end(id)]);
      expect((await ended.next()).signal.aborted).toBe(true);
    }
    await expectSilence();
  });

  test('may come from a promise of any async iterable, which gets the call and gives a first cursor', async () => {
    const child = new RpcRouter({ services: 'db' }).subscription(
      '/:room',
      { params: z.tuple([z.coerce.number()]) },
      async ({ params, pathParams, cursor, services }) =>
        Object.assign(Readable.from([[params, pathParams.room, cursor, services]]), { cursor: 'first' }),
    );
    const { send, take, ask } = await open(new RpcRouter().mount('/rooms', child));
    send(subscribe(1, '/rooms/a', ['5'], 'c'));
    expect(await take(3)).toEqual([begun(1, 'first'), value(1, [[5], 'a', 'c', 'db']), end(1)]);
    expect(await ask(subscribe(1, '/rooms/a', {}))).toEqual(failure(1, -32602));
  });

  test('are each checked by the result schema', async () => {
    const { send, take, errors, ended } = await start({}, (router, { count }) =>
      router.subscription('small', { result: z.number().max(1).transform(String) }, count),
    );
    send(subscribe(1, 'small'));
    expect(await take(3)).toEqual([begun(1), value(1, '1'), end(1, -32603)]);
    expect((await errors.next()).message).toContain('does not fit its schema');
    await ended.next();
  });

  test.each([
    ['an RpcError', () => Promise.reject(new RpcError(7, 'No', [1])), { code: 7, message: 'No', data: [1] }],
    ['another error', () => Promise.reject(new Error('secret'))],
    ['a throw of undefined', () => Promise.reject()],
    ['a value that JSON cannot hold', () => 1n],
    ['an error that JSON cannot hold', () => Promise.reject(new RpcError(7, 'No', 1n))],
  ])('end at %s', async (_name, make, error) => {
    const { send, take, errors, expectSilence } = await start({}, (router) =>
      router.subscription('bad', async function* () {
        yield;
        yield make();
      }),
    );
    send(subscribe(1, 'bad'));
    const ending = { id: 1, error: error ?? { code: -32603, message: 'Internal error' } };
    expect(await take(3)).toEqual([begun(1), value(1, null), notification('rpc.end', ending)]);
    await expectSilence();
    expect(errors.all).toHaveLength(error ? 0 : 1);
  });

  test.each([[[1]], [null]])('cannot come from %j', async (source) => {
    const { ask, errors } = await start({}, (router) => router.subscription('bad', () => source));
    expect(await ask(subscribe(1, 'bad'))).toEqual(failure(1, -32603));
    expect((await errors.next()).message).toContain('must be an async generator');
  });
});

describe('flow control', () => {
  test('stops one generator after 256 values, and each acknowledgement lets 64 more go', async () => {
    const { send, take, call, pulled, expectSilence } = await start();
    send(subscribe(1, 'count'));
    expect(asking(await take(257))).toEqual([64, 128, 192, 256]);
    expect(await call('ping')).toBe('pong');
    expect(pulled.count).toBe(256);
    send(subscribe(2, 'count', { to: 1 }));
    expect(await take(3)).toEqual([begun(2), value(2, 1), end(2)]);
    send(ack(1));
    expect((await take(64))[63].params).toEqual({ id: 1, values: [320], ack: true });
    await expectSilence();
  });

  test('stops it after about 1 MiB', async () => {
    const { send, take, call, pulled } = await start();
    send(subscribe(1, 'count', { length: 2 ** 17 }));
    expect(asking(await take(9))).toEqual([2, 4, 6, 8]);
    expect([await call('ping'), pulled.count]).toEqual(['pong', 8]);
  });

  test('gives no credit for an acknowledgement that was not asked for', async () => {
    const { send, ask, take, held, expectSilence } = await start({}, (router, { hold, count }) =>
      router.subscription('late', { authorize: hold }, count),
    );
    send(subscribe(1, 'late'));
    for (const params of [{ id: 1 }, { id: 2 }, { id: {} }, [1], undefined])
      expect(await ask(request(9, 'rpc.ack', params))).toEqual(success(9, false));
    (await held.next()).resolve(true);
    await take(257);
    expect(await ask(request(9, 'rpc.ack', { id: '1' }))).toEqual(success(9, false));
    await expectSilence();
  });

  test('holds back every generator while the socket is not read, and loses nothing', async () => {
    const { send, socket, next, pulled, join, connection } = await start();
    const ids = Array.from({ length: 10 }, (_, id) => id);
    socket.pause();
    send(...ids.map((id) => subscribe(id, 'count', { to: 3, length: 2 ** 20 })));
    const other = await join();
    for (let last = 0; last === 0 || last !== pulled.count; await other.call('ping')) last = pulled.count;
    expect(pulled.count).toBeLessThan(30);
    expect(connection.bufferedBytes).toBeLessThan(2 ** 21);
    socket.resume();
    const seen = ids.map(() => []);
    for (let left = 50; left > 0; left--) {
      const { id, params } = await next();
      seen[id ?? params.id].push(params ? Number(params.values?.[0] ?? 4) : 0);
    }
    expect(seen).toEqual(ids.map(() => [0, 1, 2, 3, 4]));
  });
});

describe('rpc.cancel', () => {
  test('drops one that waits for a slot, which an open one does not take', async () => {
    const { send, ask, next, held, pulled, call } = await start({ limits: { maxConcurrentCalls: 2 } });
    expect(await ask(subscribe(0, 'quiet'))).toEqual(begun(0));
    send(notification('hold'), request(1, 'hold'), subscribe(2, 'count'));
    expect(await ask(cancellation(2))).toEqual(failure(2, -32007));
    for (const { resolve } of await held.take(2)) resolve(null);
    expect([await next(), await call('ping'), pulled.count]).toEqual([success(1, null), 'pong', 0]);
  });

  test.each(['authorize', 'source'])('ends one that waits in its %s, before any value', async (stage) => {
    const { send, ask, held, pulled, count, expectSilence, errors } = await start({}, (router, feeds) =>
      stage === 'source'
        ? router.subscription('late', feeds.hold)
        : router.subscription('late', { authorize: feeds.hold }, feeds.count),
    );
    send(subscribe(1, 'late'));
    const { call, resolve } = await held.next();
    expect(await ask(cancellation(1))).toEqual(failure(1, -32007));
    expect(call.signal.aborted).toBe(true);
    // Its successor must not be taken for it.
    expect(await ask(subscribe(1, 'quiet'))).toEqual(begun(1));
    const source = count(call);
    resolve(stage === 'source' ? source : true);
    await expectSilence();
    expect([pulled.count, errors.all]).toEqual([0, []]);
    if (stage === 'source') expect((await source.next()).done).toBe(true);
    expect(await ask(request(2, 'rpc.cancel', { id: 1 }))).toEqual(success(2, true));
  });

  test.each([
    ['count', 257],
    ['quiet', 1],
  ])('runs the finally of %s, and only for its own connection', async (name, count) => {
    const { send, take, ended, errors, join, expectSilence } = await start();
    send(subscribe(1, name));
    await take(count);
    expect(await (await join()).call('rpc.cancel', { id: 1 })).toBe(false);
    send(cancellation(1), ack(1));
    expect((await ended.next()).signal.reason.code).toBe(-32007);
    await expectSilence();
    expect(errors.all).toEqual([]);
  });

  test("removes the listener of events.on, and reports what a generator's finally throws", async () => {
    const emitter = new EventEmitter();
    const fault = new Error('finally');
    const { send, take, errors } = await start({}, (router) =>
      router
        .subscription('events', () => on(emitter, 'news'))
        .subscription('bad', async function* () {
          try {
            for (;;) yield 1;
          } finally {
            await Promise.reject(fault);
          }
        }),
    );
    send(subscribe(1, 'events'), subscribe(2, 'bad'));
    await take(258);
    expect(emitter.listenerCount('news')).toBe(1);
    send(cancellation(1), cancellation(2));
    expect([await errors.next(), emitter.listenerCount('news')]).toEqual([fault, 0]);
  });
});

describe('middleware', () => {
  const refuse = () => Promise.reject(new RpcError(7, 'No'));

  test.each([
    ['refuses', refuse, [failure(1, 7)], 0],
    ['refuses after next()', (_, next) => next().then(refuse), [failure(1, 7)], 1],
    ['answers without next()', () => 'cached', [begun(1), end(1)], 0],
    ['changes the result', (_, next) => next().then(() => 'other'), [begun(1), value(1, 1), end(1)], 1],
    ['tries again', (_, next) => next().then(next), [begun(1), value(1, 1), end(1)], 2],
  ])('that %s', async (_name, middleware, expected, runs) => {
    const { send, take, ended, errors, expectSilence } = await start({}, (router) => router.use(middleware));
    send(subscribe(1, 'count', { to: 1 }));
    expect(await take(expected.length)).toEqual(expected);
    await expectSilence();
    expect([ended.all.length, errors.all]).toEqual([runs, []]);
  });

  test('that swallows a refusal lets no value through', async () => {
    const { send, take, pulled } = await start({}, (router, { count }) =>
      router.use((_, next) => next().catch(() => {})).subscription('no', { authorize: () => 'yes' }, count),
    );
    send(subscribe(1, 'no'));
    expect([await take(2), pulled.count]).toEqual([[begun(1), end(1)], 0]);
  });

  test('gives its AsyncLocalStorage to the whole generator', async () => {
    const storage = new AsyncLocalStorage();
    const ended = new Arrivals();
    const { send, take } = await start({}, (router) =>
      router
        .use((_, next) => storage.run('Ada', next))
        .subscription('who', async function* () {
          try {
            for (;;) yield storage.getStore();
          } finally {
            ended.add(storage.getStore());
          }
        }),
    );
    send(subscribe(1, 'who'));
    await take(257);
    send(ack(1));
    expect((await take(64))[0]).toEqual(value(1, 'Ada'));
    send(cancellation(1));
    expect(await ended.next()).toBe('Ada');
  });

  test('beforeSend sees the reply alone, and nothing follows if it throws', async () => {
    const seen = [];
    const beforeSend = (_, text) => (seen.push(text) === 1 ? new Error('No') : text);
    const { send, ask, take, ended, expectSilence } = await start({ hooks: { beforeSend } });
    expect(await ask(subscribe(1, 'count'))).toEqual(failure(1, -32603));
    await expectSilence();
    await ended.next();
    send(subscribe(1, 'count', { to: 1 }));
    expect([await take(3), seen.length]).toEqual([[begun(1), value(1, 1), end(1)], 3]);
  });
});

describe('the end of a connection', () => {
  test('ends its generators quietly', async () => {
    const { send, take, socket, ended, errors, server } = await start();
    send(subscribe(1, 'quiet'), subscribe(2, 'count'));
    await take(258);
    socket.terminate();
    for (const { signal } of await ended.take(2)) expect(signal.reason.name).toBe('ConnectionClosedError');
    await server.close();
    expect(errors.all).toEqual([]);
  });

  test("server.close() waits for a generator's finally, but not for ever", async () => {
    const order = [];
    const { send, take, server, ended } = await start({}, (router) =>
      router.subscription('tidy', async function* ({ signal }) {
        try {
          yield await once(signal, 'abort');
        } finally {
          await new Promise((resolve) => setTimeout(resolve, 20));
          order.push('finally');
        }
      }),
    );
    send(subscribe(1, 'tidy'), subscribe(2, 'stuck'));
    await take(2);
    await server.close();
    expect([order, ended.all]).toEqual([['finally'], []]);
  });
});

test('rpc.discover marks a subscription, in a valid document', async () => {
  const { call } = await start({}, (router, { count }) =>
    router.subscription('typed', { params: z.object({ to: z.number() }), result: z.number() }, count),
  );
  const document = await call('rpc.discover');
  expect(metaSchemaErrors(document)).toEqual([]);
  expect(document.methods[0]).not.toHaveProperty('x-subscription');
  expect(document.methods.at(-1)).toMatchObject({
    'x-subscription': true,
    params: [{ name: 'to' }],
    result: { schema: { type: 'number' } },
  });
});

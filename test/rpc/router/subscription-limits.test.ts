import { describe, expect, test } from 'vitest';
import { RpcRouter } from '../../../src/rpc/index.js';
import { cancellation, failure, notification, request, success } from '../support.js';

import { ack, begun, end, start, subscribe, value } from './subscribing.js';

describe('limits', () => {
  test('maxSubscriptions counts the open ones of one connection', async () => {
    const { send, ask, join } = await start({ limits: { maxSubscriptions: 1 } });
    expect(await ask(subscribe(1, 'quiet'))).toEqual(begun(1));
    expect(await ask(subscribe(2, 'quiet'))).toEqual(failure(2, -32008));
    expect(await (await join()).ask(subscribe(1, 'quiet'))).toEqual(begun(1));
    send(cancellation(1));
    expect(await ask(subscribe(2, 'quiet'))).toEqual(begun(2));
  });

  test('their params are bounded, each and in all', async () => {
    const { send, ask } = await start({}, (router, { count }) =>
      router.subscription('tiny', { maxPayloadBytes: 200 }, count),
    );
    const params = ['x'.repeat(6 * 2 ** 20)];
    expect(await ask(subscribe(0, 'tiny', {}, 'x'.repeat(200)))).toEqual(failure(0, -32008));
    for (const id of [1, 2]) expect(await ask(subscribe(id, 'quiet', params))).toEqual(begun(id));
    expect(await ask(subscribe(3, 'quiet', params))).toEqual(failure(3, -32008));
    send(cancellation(1));
    expect(await ask(subscribe(3, 'quiet', params))).toEqual(begun(3));
  });

  test('a generator that ignores its signal counts as abandoned until its next yield', async () => {
    const { send, ask, held, ended, join, expectSilence } = await start({ limits: { maxAbandonedCalls: 1 } });
    expect(await ask(subscribe(1, 'stuck'))).toEqual(begun(1));
    send(cancellation(1));
    expect(await ask(subscribe(2, 'quiet'))).toEqual(failure(2, -32008));
    expect((await (await join()).closed).code).toBe(1013);
    (await held.next()).resolve('late');
    await ended.next();
    await expectSilence();
    expect(await ask(subscribe(2, 'quiet'))).toEqual(begun(2));
  });

  test('timeoutMs limits the start alone', async () => {
    const { ask, next, held } = await start({ limits: { timeoutMs: 20 } }, (router, { hold }) =>
      router.subscription('late', hold),
    );
    expect(await ask(subscribe(1, 'stuck'))).toEqual(begun(1));
    expect(await ask(subscribe(2, 'late'))).toEqual(failure(2, -32006));
    const [first, second] = await held.take(2);
    second.reject(second.call.signal.reason);
    first.resolve('still there');
    expect(await next()).toEqual(value(1, 'still there'));
  });

  test('the rate limit takes a start, but no acknowledgement that is due, and no cancellation', async () => {
    const rateLimit = { callsPerSecond: 0.001, burst: 1 };
    const { send, ask, take, ended } = await start({ limits: { rateLimit } });
    send(subscribe(1, 'count'));
    await take(257);
    expect(await ask(subscribe(2, 'count'))).toEqual(failure(2, -32003));
    expect(await ask(request(3, 'rpc.ack', { id: 2 }))).toEqual(failure(3, -32003));
    expect(await ask(request(3, 'rpc.ping'))).toEqual(failure(3, -32003));
    send(ack(1));
    await take(64);
    send(cancellation(1));
    await ended.next();
  });
});

describe('a session', () => {
  test('is needed before a name is known, but not for rpc.ping', async () => {
    const { ask, call } = await start(
      { session: { current: () => ({ token: 'a', epoch: 1 }) } },
      (router, feeds) => router.subscription('public', { session: false }, feeds.quiet),
    );
    for (const name of ['count', 'gone', 'ping'])
      expect(await ask(subscribe(1, name))).toEqual(failure(1, -32001));
    expect([await call('count'), await call('rpc.ping')]).toEqual([{ code: -32001 }, null]);
    expect(await ask(subscribe(1, 'public'))).toEqual(begun(1));
  });

  test.each([
    ['expires', { token: 'b', epoch: 2 }, -32004],
    ['cannot be checked', undefined, -32603],
  ])('that %s ends it in place of the next value', async (_name, later, code) => {
    let current = { token: 'a', epoch: 1 };
    const { ask, call, next, held, ended } = await start({ session: { current: () => current } });
    await call('handshake', current);
    await ask(subscribe(1, 'stuck'));
    current = later;
    (await held.next()).resolve('secret');
    expect(await next()).toEqual(end(1, code));
    await ended.next();
  });
});

describe('refused', () => {
  test('are ids that cannot tell subscriptions apart, or are long', async () => {
    const { send, ask, pulled, expectSilence } = await start();
    for (const id of [1, '1', 'x'.repeat(128)]) expect(await ask(subscribe(id, 'quiet'))).toEqual(begun(id));
    for (const id of [1, null, 1.5, 2 ** 53, 'x'.repeat(129)])
      expect(await ask(subscribe(id, 'count'))).toEqual(failure(id, -32600));
    send(subscribe(undefined, 'count'), notification('count'));
    await expectSilence();
    expect(await ask(request(2, 'rpc.cancel', { id: 1 }))).toEqual(success(2, true));
    expect(pulled.count).toBe(0);
  });

  test('are wrong params, a batch, a method to follow and a subscription to call', async () => {
    const { ask } = await start();
    const method = 'count';
    for (const params of [undefined, [method], { method: 1 }, { method, params: 1 }, { method, cursor: 1 }])
      expect(await ask(request(1, 'rpc.subscribe', params))).toEqual(failure(1, -32602));
    expect(await ask([subscribe(1, method), request(2, 'ping')])).toEqual([
      failure(1, -32600),
      success(2, 'pong'),
    ]);
    for (const name of ['ping', 'rpc.discover'])
      expect(await ask(subscribe(1, name))).toEqual(failure(1, -32600));
    for (const name of ['gone', 'rpc.subscribe'])
      expect(await ask(subscribe(1, name))).toEqual(failure(1, -32601));
    expect((await ask(request(1, method))).error).toMatchObject({
      code: -32600,
      data: { subscription: true },
    });
  });

  test.each([
    ['target', (name) => ({ target: name, body: { method: 'count' }, id: 1 }), { Status: 1 }],
    ['command', (name) => ({ type: name, method: 'count', id: 1 }), { type: 'error' }],
  ])('is the dialect %s', async (dialect, wrap, refusal) => {
    const { ask, pulled } = await start({ dialect });
    for (const name of ['rpc.subscribe', 'count']) expect(await ask(wrap(name))).toMatchObject(refusal);
    expect(pulled.count).toBe(0);
  });

  test.each(['serial', 'broadcast', 'notifications'])('is the option %s', (name) => {
    expect(() => new RpcRouter().subscription('a', { [name]: true }, async function* () {})).toThrow(name);
  });
});

import { getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { RpcError } from '../../../src/rpc/index.js';
import { makeFeeds } from '../support.js';
import { ENTRIES, notification, openClient, openScripted, serve, success, take } from './support.js';

const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const DONE = { done: true, value: undefined };

describe.each(ENTRIES)('in %s', (_name, open) => {
  async function start(options) {
    const feeds = makeFeeds();
    const served = await serve(feeds.router);
    return { ...feeds, ...served, ...(await openClient(served.url, options, open)) };
  }

  /** A subscription with the id 1, which the test has answered. */
  async function startScripted(result = {}) {
    const scripted = await openScripted(open);
    const subscription = scripted.client.subscribe('feed');
    scripted.send(success((await scripted.next()).id, result));
    const deliver = (params) => scripted.send(notification('rpc.next', { id: 1, ...params }));
    return { ...scripted, subscription, deliver };
  }

  test('a loop gets every value, and ends with the generator', async () => {
    const { client, errors } = await start();
    const loops = [1000, 0, 300].map((to) => take(client.subscribe('count', { to })));
    expect(await Promise.all(loops)).toEqual([upTo(1000), [], upTo(300)]);
    expect(errors.all).toEqual([]);
  });

  test('a reader that stalls holds back its own generator and nothing else', async () => {
    const { client, pulled } = await start();
    const subscription = client.subscribe('count');
    const pulledAfter = async (count) => {
      await take(subscription, count);
      for (const _ of [1, 2]) await client.call('ping');
      return pulled.count;
    };
    expect([await pulledAfter(0), await pulledAfter(63), await pulledAfter(1)]).toEqual([256, 256, 320]);
    expect(await take(client.subscribe('count', { to: 2 }))).toEqual([1, 2]);
  });

  test('leaving the loop ends the generator, and drops what was waiting', async () => {
    const { client, ended, errors } = await start();
    const subscription = client.subscribe('count');
    for await (const _ of subscription) break;
    await ended.next();
    await client.call('ping');
    expect([await subscription.next(), errors.all]).toEqual([DONE, []]);
  });

  test('ready waits for the generator to begin, and close() ends the loop from elsewhere', async () => {
    const { client, held, ended } = await start();
    const subscription = client.subscribe('stuck');
    await subscription.ready;
    expect(held.all).toHaveLength(1);
    const pending = [subscription.next(), subscription.next()];
    subscription.close();
    expect(await Promise.all(pending)).toEqual([DONE, DONE]);
    await client.call('ping');
    expect(held.all[0].call.signal.aborted).toBe(true);
    held.all[0].resolve();
    await ended.next();
  });

  test('close() before the reply rejects ready, and ends the generator too', async () => {
    const { client, ended, errors } = await start();
    const subscription = client.subscribe('quiet');
    subscription.close();
    await expect(subscription.ready).rejects.toMatchObject({ name: 'AbortError' });
    await ended.next();
    await client.call('ping');
    expect([await subscription.next(), errors.all]).toEqual([DONE, []]);
  });

  test('a signal ends it with its reason, and keeps no listener', async () => {
    const { client, ended, pulled } = await start();
    const reason = new Error('Enough');
    await expect(take(client.subscribe('count', {}, { signal: AbortSignal.abort(reason) }))).rejects.toBe(
      reason,
    );
    await client.call('ping');
    expect(pulled.count).toBe(0);
    const controller = new AbortController();
    const { signal } = controller;
    await take(client.subscribe('count', { to: 1 }, { signal }));
    expect(getEventListeners(signal, 'abort')).toEqual([]);
    const subscription = client.subscribe('count', {}, { signal });
    await take(subscription, 1);
    controller.abort(reason);
    await expect(subscription.next()).rejects.toBe(reason);
    await ended.take(2);
  });

  test('a refusal rejects ready and the loop, and an error comes once, behind the values', async () => {
    const { client, router } = await start();
    router.subscription('bad', async function* () {
      yield 1;
      throw new RpcError(-32009, 'Away', [1]);
    });
    const refused = client.subscribe('gone');
    for (const promise of [refused.ready, refused.next()])
      await expect(promise).rejects.toMatchObject({ name: 'RpcError', code: -32601 });
    const subscription = client.subscribe('bad');
    await client.call('ping');
    expect(await take(subscription, 1)).toEqual([1]);
    await expect(subscription.next()).rejects.toMatchObject({ code: -32009, message: 'Away', data: [1] });
    expect(await subscription.next()).toEqual(DONE);
  });

  test('timeoutMs limits the start alone', async () => {
    const { client, router, hold, held } = await start();
    router.subscription('late', hold);
    const begun = client.subscribe('stuck', {}, { timeoutMs: 500 });
    await expect(take(client.subscribe('late', {}, { timeoutMs: 500 }))).rejects.toMatchObject({
      code: -32006,
    });
    await client.call('ping');
    const [first, second] = held.all;
    expect(second.call.signal.aborted).toBe(true);
    second.reject(second.call.signal.reason);
    first.resolve(1);
    expect(await take(begun, 1)).toEqual([1]);
    (await held.take(3))[2].reject(new RpcError(1, 'Over'));
  });

  test('a lost connection throws behind the values that had come, and client.close() does not', async () => {
    const { client, url, server } = await start();
    const other = (await openClient(url, {}, open)).client;
    const [lost, closed] = [client.subscribe('count'), other.subscribe('quiet')];
    await Promise.all([lost.ready, closed.ready]);
    await other.close();
    expect(await take(closed)).toEqual([]);
    await client.call('ping');
    for (const connection of server.connections.values()) connection.terminate();
    await client.closed;
    expect(await take(lost, 256)).toEqual(upTo(256));
    for (const each of [lost, client.subscribe('count')])
      await expect(each.next()).rejects.toMatchObject({ name: 'ConnectionClosedError' });
  });

  test('wrong arguments throw at once', async () => {
    const { client } = await start();
    for (const args of [[1], ['a', 1], ['a', [1n]], ['a', {}, { cursor: 1 }], ['a', {}, { retries: 1 }]])
      expect(() => client.subscribe(...args)).toThrow(expect.objectContaining({ name: 'UsageError' }));
  });

  test('cursor is that of the reply, of the value taken, or of a delivery that is used up', async () => {
    const { subscription, deliver, roundTrip, next } = await startScripted({ cursor: 'reply' });
    deliver({ values: [{ cursor: 'a' }, { cursor: 1 }, null], cursor: 'b', ack: true });
    await roundTrip();
    const cursors = [subscription.cursor];
    for (const _ of [1, 2, 3]) cursors.push((await subscription.next()) && subscription.cursor);
    expect(cursors).toEqual(['reply', 'a', 'a', 'b']);
    deliver({ values: [], cursor: 'c', ack: true });
    for (const _ of [1, 2]) expect(await next()).toEqual(notification('rpc.ack', { id: 1 }));
    expect(subscription.cursor).toBe('c');
  });

  test.each([
    ['values that are no array', 1, 'ab'],
    ['more than its acknowledgements allow', 1025, [1]],
  ])('a server that sends %s is cancelled', async (_name, count, values) => {
    const { subscription, deliver, next } = await startScripted();
    for (const _ of upTo(count)) deliver({ values });
    expect(await next()).toEqual(notification('rpc.cancel', { id: 1 }));
    await expect(subscription.next()).rejects.toMatchObject({ code: 'ERR_INVALID_REPLY' });
  });

  test('messages for no subscription are ignored, and a malformed error is still an error', async () => {
    const { subscription, send, deliver, roundTrip, errors } = await startScripted(null);
    for (const params of [undefined, [], { id: '1', values: [0] }, { id: '__proto__' }])
      for (const method of ['rpc.next', 'rpc.end']) send(notification(method, params));
    send(notification('rpc.end', { id: 1, error: 'no' }));
    deliver({ values: ['late'] });
    await roundTrip();
    await expect(subscription.next()).rejects.toMatchObject({ code: -32603 });
    expect(errors.all).toEqual([]);
  });
});

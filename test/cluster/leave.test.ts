import { describe, expect, test, vi } from 'vitest';
import { isPending } from '../support/traffic.js';
import {
  BEAT_MS,
  errorWith,
  idsOf,
  idsSeenBy,
  pass,
  recordOf,
  settle,
  TestCluster,
  TIMEOUT_MS,
} from './support.js';

describe('leave', () => {
  test('removes the node and its routes once, and the server goes on', async () => {
    const testCluster = new TestCluster();
    const [a, b] = await testCluster.nodes(2);
    const peer = await b.connect(['news']);
    const leaving = [b.cluster.leave(), b.cluster.leave()];
    expect(b.cluster.status).toBe('left');
    await Promise.all(leaving);
    await b.cluster.leave();

    expect(await idsSeenBy(a)).toEqual(idsOf(a));
    expect(await testCluster.hasRoute(peer.id)).toBe(false);
    for (const link of [b.registry, b.transport]) expect(link.argumentsOf('close')).toHaveLength(1);
    await a.cluster.publish('news', 'no');
    b.server.publish('news', 'local');
    expect(await peer.texts()).toEqual(['local']);
    await peer.leave();
    await pass(BEAT_MS);
    for (const link of [b.registry, b.transport]) expect(link.calls.at(-1).method).toBe('close');
    expect(b.errors).toEqual([]);
  });

  test.each([
    ['publish', 'news', 'x'],
    ['broadcast', 'x'],
    ['sendTo', 'id', 'x'],
    ['locate', 'id'],
    ['sync'],
    ['nodes'],
    ['pickNode'],
    ['drain'],
  ])('makes %s reject', async (method, ...args) => {
    const { cluster } = await new TestCluster().node();
    await cluster.leave();
    await expect(cluster[method](...args)).rejects.toEqual(errorWith('ERR_INVALID_STATE', 'left'));
  });

  test('first sends what waits', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect(['news']);
    const sent = [a.cluster.sendTo(peer.id, 'one'), a.cluster.publish('news', 'two')];
    await a.cluster.leave();
    expect(await Promise.all(sent)).toEqual([true, undefined]);
    expect(await peer.texts()).toEqual(['one', 'two']);
  });

  test('gives a receipt for what it delivers at the last moment', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    b.registry.hold();
    b.transport.hold('publish', 'unsubscribe');
    const leaving = b.cluster.leave();
    const sending = a.cluster.sendTo(peer.id, 'just in time');
    await peer.messages.next();
    b.registry.restore();
    await settle();
    expect(b.transport.isOpen).toBe(true);
    b.transport.restore();
    await leaving;
    expect(await sending).toBe(true);
    expect(b.errors).toEqual([]);
  });

  test('lets a sendTo that comes too late give false, instead of leaving it unanswered', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    expect(await a.cluster.sendTo(peer.id, 'in time')).toBe(true);
    b.transport.hold('close');
    b.cluster.leave();
    await settle();
    const sending = a.cluster.sendTo(peer.id, 'too late');
    await pass(TIMEOUT_MS);
    expect(await sending).toBe(false);
  });

  test('is not undone by a beat that is under way', async () => {
    const [a, b] = await new TestCluster().nodes(2, { timeoutMs: 4 * BEAT_MS });
    b.registry.hold('putNode');
    await pass(BEAT_MS);
    const leaving = b.cluster.leave();
    await settle();
    b.registry.restore();
    await leaving;
    await settle();
    expect(await idsSeenBy(a)).toEqual(idsOf(a));
  });

  test('does not wait for a report that hangs', async () => {
    const report = vi
      .fn()
      .mockReturnValueOnce({})
      .mockReturnValue(new Promise(() => {}));
    const node = await new TestCluster().node({ report });
    await pass(BEAT_MS);
    expect(await isPending(node.cluster.leave())).toBe(false);
    await pass(BEAT_MS);
    expect(node.registry.argumentsOf('putNode')).toHaveLength(1);
  });

  test.each(['hold', 'fail'])('resolves in time when both links %s every call', async (how) => {
    const node = await new TestCluster().node();
    await node.connect();
    node.registry[how]();
    node.transport[how]();
    const sending = node.cluster.broadcast('x');
    const leaving = node.cluster.leave();
    await pass(2 * TIMEOUT_MS);
    expect(await isPending(leaving)).toBe(false);
    await expect(sending).rejects.toThrow('The transport');
    expect(node.errors).toContainEqual(
      expect.objectContaining({ message: expect.stringMatching(/^The reg/) }),
    );
    expect([node.registry.isOpen, node.transport.isOpen, vi.getTimerCount()]).toEqual([false, false, 0]);
  });

  test('follows server.close, which drains first and lets onDisconnect publish', async () => {
    const testCluster = new TestCluster();
    const a = await testCluster.node();
    const onDisconnect = async () => {
      await settle();
      const { status } = await recordOf(b);
      b.cluster.publish('news', `gone while ${status}`);
    };
    const b = await testCluster.node({}, { onDisconnect });
    const listener = await a.connect(['news']);
    await b.connect();
    await b.server.close();
    expect(b.cluster.status).toBe('left');
    await settle();
    expect(await listener.texts()).toEqual(['gone while draining']);
    expect(await idsSeenBy(a)).toEqual(idsOf(a));
    expect(b.errors).toEqual([]);
  });
});

describe('drain', () => {
  test('takes the node out of the picks at once, while its connections go on', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    expect(b.cluster.status).toBe('active');
    expect(await b.cluster.drain()).toBe(1);
    expect([b.cluster.status, (await recordOf(b)).status]).toEqual(['draining', 'draining']);
    for (let pick = 0; pick < 4; pick++) expect((await a.cluster.pickNode('round-robin')).url).toBe(a.url);
    expect(await a.cluster.sendTo(peer.id, 'still here')).toBe(true);
  });

  test('waits for the last connection, for waitMs, or for the node to leave', async () => {
    const node = await new TestCluster().node();
    const peers = [await node.connect(), await node.connect()];
    const [short, long] = [1000, 60_000].map((waitMs) => node.cluster.drain({ waitMs }));
    await peers[0].leave();
    await pass(999);
    expect(await isPending(short)).toBe(true);
    await pass(1);
    expect(await short).toBe(1);
    await peers[1].leave();
    expect(await long).toBe(0);
    expect(await node.cluster.drain({ waitMs: 60_000 })).toBe(0);

    await node.connect();
    const cut = node.cluster.drain({ waitMs: 60_000 });
    await settle();
    await node.cluster.leave();
    expect(await cut).toBe(1);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('holds when the registry missed it, and whatever report says', async () => {
    const node = await new TestCluster().node({ report: () => ({ status: 'active' }) });
    node.registry.fail();
    await expect(node.cluster.drain()).rejects.toEqual(errorWith('ERR_BROKER_FAILED'));
    node.registry.restore();
    await pass(BEAT_MS);
    expect((await recordOf(node)).status).toBe('draining');
  });

  test.each([{ waitMs: -1 }, { timeoutMs: 1 }, 5000])('refuses %j', async (options) => {
    const { cluster } = await new TestCluster().node();
    await expect(cluster.drain(options)).rejects.toEqual(
      errorWith('ERR_INVALID_OPTION', typeof options === 'object' ? 'waitMs' : 'an object'),
    );
    expect(cluster.status).toBe('active');
  });
});

describe.each([
  ['registry', 'putRoutes'],
  ['transport', 'subscribe'],
])('sync', (link, method) => {
  test(`waits for the ${link}`, async () => {
    const node = await new TestCluster().node();
    node[link].hold();
    await node.connect(['news']);
    const syncing = node.cluster.sync();
    expect(await isPending(syncing)).toBe(true);
    node[link].restore();
    await syncing;
  });

  test(`rejects while the ${link} is known to be down, though nothing has changed`, async () => {
    const node = await new TestCluster().node();
    await node.connect(['news']);
    node[link].fail();
    node[link].options.onError(new Error('The connection closed'));
    await expect(node.cluster.sync()).rejects.toEqual(errorWith('ERR_BROKER_FAILED', link));
    node[link].restore();
    await node.cluster.sync();
  });

  test(`rejects while the ${link} fails, and needs no beat to try again`, async () => {
    const node = await new TestCluster().node();
    node[link].fail();
    await node.connect(['news']);
    await expect(node.cluster.sync()).rejects.toEqual(errorWith('ERR_BROKER_FAILED', link));
    node[link].restore();
    node[link].calls.length = 0;
    await node.cluster.sync();
    expect(node[link].argumentsOf(method)).toHaveLength(1);
  });
});

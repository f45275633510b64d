import { describe, expect, test, vi } from 'vitest';
import { Cluster } from '../../src/cluster/index.js';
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

const circular = {};
circular.self = circular;

describe('options', () => {
  test.each([
    ['url', 'http://example.com'],
    ['url', 'ws://'],
    ['registry', {}],
    ['transport', () => {}],
    ['prefix', ''],
    ['prefix', 'a b'],
    ['prefix', 'a\n'],
    ['prefix', 'a'.repeat(101)],
    ['metadata', []],
    ['metadata', circular],
    ['metadata', { size: 1n }],
    ['metadata', new Date(0)],
    ['metadata', { text: 'x'.repeat(16_384) }],
    ['report', {}],
    ['routeMetadata', 'user'],
    ['heartbeatMs', 9],
    ['heartbeatMs', Number.POSITIVE_INFINITY],
    ['timeoutMs', 0],
    ['timeoutMs', 1.5],
    ['maxMessageBytes', 0],
    ['maxBufferedBytes', '1'],
    ['onError', true],
    ['onReconnect', null],
    ['redis', {}],
  ])('a wrong %s is refused by name, before a broker is asked (case %#)', async (name, value) => {
    const node = await new TestCluster().unjoinedNode();
    await expect(node.join({ [name]: value })).rejects.toEqual(errorWith('ERR_INVALID_OPTION', name));
    expect([...node.registry.calls, ...node.transport.calls]).toEqual([]);
  });

  test('it takes a server and an object', async () => {
    const { server } = await new TestCluster().unjoinedNode();
    await expect(Cluster.join({})).rejects.toEqual(errorWith('ERR_INVALID_ARGUMENT', 'WebSocketServer'));
    await expect(Cluster.join(server, null)).rejects.toEqual(errorWith('ERR_INVALID_OPTION', 'an object'));
  });

  test('the prefix is websocket:cluster, and another makes another cluster', async () => {
    const testCluster = new TestCluster();
    const [a, b] = [await testCluster.node(), await testCluster.node({ prefix: 'other' })];
    expect([a.registry.options.prefix, a.transport.options.prefix]).toEqual(
      Array(2).fill('websocket:cluster'),
    );
    const peer = await b.connect(['news']);
    await a.cluster.publish('news', 'no');
    await a.cluster.broadcast('no');
    expect(await a.cluster.sendTo(peer.id, 'no')).toBe(false);
    expect(await peer.texts()).toEqual([]);
    expect(await idsSeenBy(a)).toEqual(idsOf(a));
  });

  test('with no options a node runs alone', async () => {
    const testCluster = new TestCluster();
    const [node, stranger] = [await testCluster.unjoinedNode(), await testCluster.unjoinedNode()];
    for (const each of [node, stranger]) each.cluster = await Cluster.join(each.server);
    const { cluster } = node;
    const peer = await node.connect(['news']);
    await cluster.publish('news', 'one');
    await cluster.broadcast('two');
    expect(await cluster.sendTo(peer.id, 'three')).toBe(true);
    expect(await stranger.cluster.sendTo(peer.id, 'no')).toBe(false);
    expect(await peer.texts()).toEqual(['one', 'two', 'three']);
    expect(await cluster.nodes()).toMatchObject([{ id: cluster.id, url: undefined, metadata: {} }]);
    expect(await cluster.pickNode()).toBeUndefined();
  });
});

describe('the server', () => {
  test('may have connections and topics already', async () => {
    const testCluster = new TestCluster();
    const [a, b] = [await testCluster.node(), await testCluster.unjoinedNode()];
    const peer = await b.connect(['news']);
    await b.join();
    await a.cluster.publish('news', 'one');
    expect(await a.cluster.sendTo(peer.id, 'two')).toBe(true);
    expect(await peer.texts()).toEqual(['one', 'two']);
    expect(await recordOf(b)).toMatchObject({ connections: 1, status: 'active' });
  });

  test('is not listed before it can be reached, however long that takes', async () => {
    const testCluster = new TestCluster();
    const [a, b] = [await testCluster.node(), await testCluster.unjoinedNode()];
    b.transport.hold('subscribe');
    const joining = b.join({ heartbeatMs: 100 });
    await pass(1000);
    expect(await idsSeenBy(a)).toEqual(idsOf(a));
    b.transport.restore();
    await joining;
    expect(await idsSeenBy(a)).toEqual(idsOf(a, b));
  });

  test.each(['closing', 'closed'])('is refused when it is %s', async (state) => {
    const node = await new TestCluster().unjoinedNode();
    await node.connect();
    const closing = node.server.close();
    if (state === 'closed') await closing;
    await expect(node.join()).rejects.toEqual(errorWith('ERR_INVALID_STATE', 'closed'));
    await settle();
    expect([node.registry.isOpen, node.transport.isOpen]).toEqual([false, false]);
  });

  test.each([
    ['transport', 'open'],
    ['transport', 'subscribe'],
    ['registry', 'putNode'],
  ])('is refused if it closes during the %s’s %s', async (link, method) => {
    const testCluster = new TestCluster();
    const node = await testCluster.unjoinedNode();
    node[link].hold(method);
    const refusal = node.join().catch((error) => error);
    await settle();
    await node.server.close();
    node[link].restore();
    expect(await refusal).toEqual(errorWith('ERR_INVALID_STATE'));
    await settle();
    expect(await (await testCluster.records()).listNodes()).toEqual([]);
    expect([node.registry.isOpen, node.transport.isOpen, vi.getTimerCount()]).toEqual([false, false, 0]);
  });

  test('is in one cluster at a time, and gets a new id when it joins again', async () => {
    const node = await new TestCluster().unjoinedNode();
    const joining = node.join();
    await expect(node.join()).rejects.toEqual(errorWith('ERR_INVALID_STATE', 'already'));
    const first = (await joining).cluster;
    await expect(node.join()).rejects.toEqual(errorWith('ERR_INVALID_STATE', 'already'));

    // The old node's clearing up must not remove the new one's routes.
    const peer = await node.connect();
    node.registry.hold('removeRoutes');
    first.leave();
    const again = node.join();
    expect(await isPending(again)).toBe(true);
    node.registry.restore();
    await again;
    expect(node.cluster.id).not.toBe(first.id);
    expect(await node.cluster.locate(peer.id)).toMatchObject({ nodeId: node.cluster.id });
  });
});

describe.each([
  ['fail', 'ERR_BROKER_FAILED'],
  ['hold', 'ERR_CLUSTER_TIMEOUT'],
])('a link that is made to %s', (how, code) => {
  test.each([
    ['registry', 'open'],
    ['transport', 'open'],
    ['registry', 'putRoutes'],
    ['transport', 'subscribe'],
    ['registry', 'putNode'],
  ])('the %s’s %s fails the join, and leaves nothing behind', async (link, method) => {
    const testCluster = new TestCluster();
    const node = await testCluster.unjoinedNode();
    const peer = await node.connect(['news']);
    const timers = vi.getTimerCount();
    node[link][how](method);
    const refusal = node.join().catch((error) => error);
    await pass(TIMEOUT_MS);
    expect(await refusal).toEqual(errorWith(code, `The ${link}`));

    node[link].restore();
    await settle();
    expect([node.registry.isOpen, node.transport.isOpen]).toEqual([false, false]);
    expect(vi.getTimerCount()).toBe(timers);
    // What a held call writes after the node has given up is left to expire.
    if (how === 'fail') expect(await testCluster.hasRoute(peer.id)).toBe(false);
    const calls = node.registry.calls.length + node.transport.calls.length;
    await node.connect(['later']);
    await pass(3 * BEAT_MS);
    expect(node.registry.calls.length + node.transport.calls.length).toBe(calls);
    expect(await (await testCluster.records()).listNodes()).toEqual([]);

    await node.join();
    expect(await idsSeenBy(node)).toEqual(idsOf(node));
  });
});

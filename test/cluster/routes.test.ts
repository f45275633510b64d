import { describe, expect, test } from 'vitest';
import { memoryRegistry } from '../../src/cluster/index.js';
import { BEAT_MS, errorWith, pass, settle, TestCluster, TIMEOUT_MS } from './support.js';

/** A route lives for 60 beats, and the fake clock is cheaper with short ones. */
const QUICK = { heartbeatMs: 500 };
const ROUTE_TTL_MS = 60 * QUICK.heartbeatMs;

test('a route comes with its connection and goes with it', async () => {
  const testCluster = new TestCluster();
  const [a, b] = await testCluster.nodes(2);
  const peer = await b.connect();
  expect(await a.cluster.locate(peer.id)).toEqual({ nodeId: b.cluster.id, metadata: undefined });
  await peer.leave();
  expect(await testCluster.hasRoute(peer.id)).toBe(false);
  expect(await a.cluster.locate(peer.id)).toBeUndefined();
});

describe('routeMetadata', () => {
  test('sees what onUpgrade and onConnect have set', async () => {
    const node = await new TestCluster().node(
      { routeMetadata: ({ data }) => data },
      {
        onUpgrade: () => ({ user: 'Zoë "Z"' }),
        onConnect: ({ data }) => void Object.assign(data, { room: 7 }),
      },
    );
    const peer = await node.connect();
    expect((await node.cluster.locate(peer.id)).metadata).toEqual({ user: 'Zoë "Z"', room: 7 });
  });

  test.each([
    ['is not a function', () => undefined()],
    ['not a promise', () => Promise.reject(new Error('late'))],
    ['BigInt', () => 1n],
    ['16384 bytes', () => 'é'.repeat(8192)],
  ])('that fails with "%s" is reported, and the connection stays reachable', async (words, routeMetadata) => {
    const node = await new TestCluster().node({ routeMetadata });
    const peer = await node.connect();
    expect(await node.cluster.locate(peer.id)).toEqual({ nodeId: node.cluster.id, metadata: undefined });
    expect(node.errors).toEqual([errorWith('ERR_HANDLER_FAILED', words)]);
  });
});

test('routes are written, read and removed 500 at a time, and refreshed evenly', async () => {
  const node = await new TestCluster().unjoinedNode();
  const ids = [];
  while (ids.length < 520) ids.push((await node.connect()).id);
  await node.join(QUICK);
  const sizesOf = (method) => node.registry.argumentsOf(method).map((batch) => [...batch].length);
  expect(sizesOf('putRoutes')).toEqual([500, 20]);

  const routes = await Promise.all(ids.map((id) => node.cluster.locate(id)));
  expect(routes).toEqual(ids.map(() => ({ nodeId: node.cluster.id })));
  expect(sizesOf('getRoutes')).toEqual([500, 20]);
  expect(node.registry.argumentsOf('hasNode')).toHaveLength(1);

  await pass(20 * QUICK.heartbeatMs);
  expect(sizesOf('putRoutes').slice(2)).toEqual(Array(20).fill(26));
  await node.cluster.leave();
  expect(sizesOf('removeRoutes')).toEqual([500, 20]);
});

test('under churn, exactly the routes of live connections last', async () => {
  const testCluster = new TestCluster();
  const node = await testCluster.node(QUICK);
  const [live, gone] = [[], []];
  for (let round = 0; round < 30; round++) {
    live.push(await node.connect(), await node.connect());
    gone.push(...live.splice((round * 7) % live.length, 1));
    await gone.at(-1).leave();
    await pass(ROUTE_TTL_MS / 10);
    for (const { id } of live) expect(await testCluster.hasRoute(id)).toBe(true);
    for (const { id } of gone) expect(await testCluster.hasRoute(id)).toBe(false);
  }
});

test('routes are refreshed while beats fail', async () => {
  const testCluster = new TestCluster();
  const node = await testCluster.node(QUICK);
  const peer = await node.connect();
  node.registry.fail('putNode');
  await pass(2 * ROUTE_TTL_MS);
  expect(await testCluster.hasRoute(peer.id)).toBe(true);
});

test('a dead node’s routes count for nothing after three beats, and then expire', async () => {
  const testCluster = new TestCluster();
  const [a, b] = await testCluster.nodes(2, QUICK);
  const peer = await b.connect();
  b.registry.fail();
  await pass(3 * QUICK.heartbeatMs);
  expect(await a.cluster.locate(peer.id)).toBeUndefined();
  expect(await a.cluster.sendTo(peer.id, 'no')).toBe(false);
  expect(a.transport.argumentsOf('publish')).toEqual([]);
  await pass(ROUTE_TTL_MS);
  expect(await testCluster.hasRoute(peer.id)).toBe(false);
});

describe('after the registry has restarted empty', () => {
  async function restart() {
    const [a, b] = await new TestCluster().nodes(2, { routeMetadata: () => 'kept' });
    const peer = await b.connect();
    // The route has its regular refresh now, so only the recovery can bring it back.
    await pass(BEAT_MS);
    const empty = memoryRegistry();
    for (const node of [a, b]) await node.registry.moveTo(empty);
    expect(await a.cluster.locate(peer.id)).toBeUndefined();
    return { b, locate: () => a.cluster.locate(peer.id), route: { nodeId: b.cluster.id, metadata: 'kept' } };
  }

  test('routes are back with the next beat', async () => {
    const { locate, route } = await restart();
    await pass(BEAT_MS);
    expect(await locate()).toEqual(route);
  });

  test('they are back a beat later if the first attempt fails', async () => {
    const { b, locate, route } = await restart();
    b.registry.fail('putRoutes');
    await pass(BEAT_MS);
    b.registry.restore();
    await pass(BEAT_MS);
    expect(await locate()).toEqual(route);
  });

  test('they are back even if the answer that told of it came too late', async () => {
    const { b, locate, route } = await restart();
    b.registry.hold('putNode');
    await pass(BEAT_MS + TIMEOUT_MS);
    b.registry.restore();
    await pass(BEAT_MS);
    expect(await locate()).toEqual(route);
  });

  test('they are back at once if the link tells of it', async () => {
    const { b, locate, route } = await restart();
    b.registry.options.onReconnect();
    await settle();
    expect(await locate()).toEqual(route);
  });
});

test('a route that cannot be read fails its own lookup and no other', async () => {
  const testCluster = new TestCluster();
  const node = await testCluster.node();
  const peer = await node.connect();
  await (await testCluster.records()).putRoutes(new Map([['bad', '{"version":1,"nodeId":"a b"}']]), BEAT_MS);
  const [bad, good] = [node.cluster.sendTo('bad', 'x'), node.cluster.locate(peer.id)];
  await expect(bad).rejects.toEqual(errorWith('ERR_CLUSTER_FORMAT', 'nodeId'));
  expect(await good).toMatchObject({ nodeId: node.cluster.id });
  expect(node.errors).toEqual([errorWith('ERR_CLUSTER_FORMAT')]);
});

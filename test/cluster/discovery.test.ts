import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { BEAT_MS, errorWith, idsOf, idsSeenBy, pass, recordOf, TestCluster } from './support.js';

describe('beats', () => {
  test('come every 5 s with what was measured', async () => {
    const node = await new TestCluster().node({ metadata: { zone: 'eu' } }, { maxConnections: 10 });
    await node.connect();
    await pass(BEAT_MS - 1);
    expect(await node.cluster.nodes()).toEqual([
      {
        id: node.cluster.id,
        url: node.url,
        status: 'active',
        connections: 0,
        maxConnections: 10,
        cpu: 0,
        memory: expect.toSatisfy((share) => share > 0 && share < 1),
        metadata: { zone: 'eu' },
      },
    ]);
    await pass(1);
    expect((await recordOf(node)).connections).toBe(1);
  });

  test('give CPU time as a share of one core, and no limit as Infinity', async () => {
    const node = await new TestCluster().node();
    const usage = vi.spyOn(process, 'cpuUsage').mockReturnValue({ user: 1_000_000, system: 250_000 });
    onTestFinished(() => usage.mockRestore());
    await pass(BEAT_MS);
    expect(await recordOf(node)).toMatchObject({ cpu: 0.25, maxConnections: Number.POSITIVE_INFINITY });
  });

  test.each([undefined, 200])(
    'that fail three times drop a node out (heartbeatMs: %s)',
    async (heartbeatMs) => {
      const [a, b] = await new TestCluster().nodes(2, { heartbeatMs });
      const beatMs = heartbeatMs ?? BEAT_MS;
      b.registry.fail();
      await pass(3 * beatMs - 1);
      expect(await idsSeenBy(a)).toEqual(idsOf(a, b));
      await pass(1);
      expect(await idsSeenBy(a)).toEqual(idsOf(a));
      b.registry.restore();
      await pass(beatMs);
      expect(await idsSeenBy(a)).toEqual(idsOf(a, b));
    },
  );

  test('do not pile up at a slow registry', async () => {
    const node = await new TestCluster().node({ heartbeatMs: 500 });
    node.registry.hold();
    await pass(4000);
    expect(node.registry.argumentsOf('putNode')).toHaveLength(2);
  });

  test('carry the metadata as it was checked', async () => {
    const metadata = { zone: 'eu' };
    const report = (measured) => {
      measured.metadata.size = 1n;
    };
    const node = await new TestCluster().node({ metadata, report });
    metadata.self = metadata;
    await pass(4 * BEAT_MS);
    expect((await recordOf(node)).metadata).toEqual({ zone: 'eu' });
    expect(node.errors).toEqual([]);
  });
});

describe('report', () => {
  test.each([
    ['at once', (value) => value],
    ['by a promise', async (value) => value],
  ])('replaces the fields that it supplies %s', async (_how, give) => {
    const report = ({ connections, metadata }) =>
      give({ connections: connections + 7, cpu: 0.5, status: undefined, metadata: { ...metadata, jobs: 3 } });
    const node = await new TestCluster().node({ metadata: { zone: 'eu' }, report }, { maxConnections: 9 });
    expect(await recordOf(node)).toMatchObject({
      connections: 7,
      maxConnections: 9,
      cpu: 0.5,
      status: 'active',
      metadata: { zone: 'eu', jobs: 3 },
    });
  });

  test.each([() => {}, async () => {}, (measured) => measured])(
    'may change nothing (case %#)',
    async (report) => {
      const node = await new TestCluster().node({ report });
      expect(await recordOf(node)).toMatchObject({ connections: 0 });
      expect(node.errors).toEqual([]);
    },
  );

  test.each([
    ['is not a function', () => undefined()],
    ['no figures', () => Promise.reject(new Error('no figures'))],
    ['took over 2500 ms', () => new Promise(() => {})],
    ['result must be an object', () => 7],
    ['cpu must be', () => ({ connections: 9, cpu: Number.NaN })],
    ['connections must be', () => ({ connections: -1 })],
    ['status must be', () => ({ status: 'left' })],
    ['metadata must be', () => ({ metadata: { size: 1n } })],
    ['no option "result.id"', () => ({ id: 'other' })],
  ])('that fails with "%s" is reported, and the measured figures stand', async (words, misbehave) => {
    let report = () => ({});
    const node = await new TestCluster().node({ report: () => report() });
    await node.connect();
    report = misbehave;
    await pass(4 * BEAT_MS);
    expect(await recordOf(node)).toMatchObject({ connections: 1, status: 'active' });
    expect(node.errors[0]).toEqual(errorWith('ERR_HANDLER_FAILED', words));
  });
});

test('nodes skips and reports a record that it cannot read', async () => {
  const testCluster = new TestCluster();
  const node = await testCluster.node();
  const records = await testCluster.records();
  await records.putNode('one', 'secret, and not JSON', BEAT_MS);
  await records.putNode('two', '{"version":2}', BEAT_MS);
  expect(await idsSeenBy(node)).toEqual(idsOf(node));
  expect(node.errors.map(({ code, message }) => `${code}: ${message}`)).toEqual([
    "ERR_CLUSTER_FORMAT: A node's record is not a JSON object",
    "ERR_CLUSTER_FORMAT: A node's record has format version 2, and this release reads only 1",
  ]);
});

test('many calls of nodes share one request', async () => {
  const node = await new TestCluster().node();
  await Promise.all(Array.from({ length: 100 }, () => node.cluster.nodes()));
  expect(node.registry.argumentsOf('listNodes')).toHaveLength(1);
});

import { expect, onTestFinished, test, vi } from 'vitest';
import { BEAT_MS, errorWith, pass, recordOf, TestCluster } from './support.js';

const STRATEGIES = ['least-connections', 'round-robin', 'least-resources', 'random'];

/** A node for each entry, named by its key, that reports those figures. */
async function nodesReporting(figures) {
  const testCluster = new TestCluster();
  const nodes = {};
  for (const [name, own] of Object.entries(figures)) {
    nodes[name] = await testCluster.node({
      metadata: { name },
      report: () => ({ cpu: 0.1, memory: 0.1, ...own }),
    });
  }
  const { cluster } = await testCluster.node({ url: undefined });
  async function picks(strategy, count) {
    const picked = await Promise.all(Array.from({ length: count }, () => cluster.pickNode(strategy)));
    return picked.map((node) => node?.metadata.name ?? '-').join('');
  }
  return { picks, nodes };
}

const sorted = (names) => [...names].sort().join('');

test('least-connections is the default, and goes by real connections', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  await a.connect();
  await pass(BEAT_MS);
  expect(await a.cluster.pickNode()).toEqual(await recordOf(b));
});

test('least-connections counts its own picks until the next beat', async () => {
  const { picks } = await nodesReporting({ a: { connections: 10 }, b: { connections: 13 } });
  expect(await picks('least-connections', 3)).toBe('aaa');
  expect(sorted(await picks('least-connections', 4))).toBe('aabb');
  await pass(BEAT_MS);
  expect(await picks('least-connections', 3)).toBe('aaa');
});

test('round-robin takes each in turn, also when one goes', async () => {
  const { picks, nodes } = await nodesReporting({ a: {}, b: { connections: 99 }, c: {} });
  const round = await picks('round-robin', 3);
  expect(sorted(round)).toBe('abc');
  expect(await picks('round-robin', 4)).toBe(round + round[0]);
  await nodes[round[0]].cluster.leave();
  expect(await picks('round-robin', 4)).toBe(round.slice(1).repeat(2));
});

test('least-resources goes by the scarcer of CPU and memory, and expects its picks to cost', async () => {
  const { picks } = await nodesReporting({
    a: { cpu: 0.9, memory: 0, connections: 9 },
    b: { cpu: 0, memory: 0.62, connections: 9 },
    c: { cpu: 0.5, memory: 0.5, connections: 9 },
  });
  expect(await picks('least-resources', 4)).toBe('cccb');
});

test('random gives each an equal part of the range', async () => {
  const { picks } = await nodesReporting({ a: {}, b: { connections: 99 }, c: {} });
  const values = [0, 0.33, 0.34, 0.66, 0.67, 0.999];
  const random = vi.spyOn(Math, 'random').mockImplementation(() => values.shift());
  onTestFinished(() => random.mockRestore());
  expect(await picks('random', 6)).toMatch(/^(.)\1(?!\1)(.)\2(?!\1|\2)(.)\3$/);
});

test.each(STRATEGIES)('%s skips nodes that are full, draining, dead or without a url', async (strategy) => {
  const { picks, nodes } = await nodesReporting({
    f: { connections: 2, maxConnections: 2 },
    d: { status: 'draining' },
    x: {},
    a: { connections: 500, cpu: 1 },
  });
  nodes.x.registry.fail();
  await pass(3 * BEAT_MS);
  expect(await picks(strategy, 20)).toBe('a'.repeat(20));
  await nodes.a.cluster.drain();
  expect(await picks(strategy, 1)).toBe('-');
});

test.each(STRATEGIES)('%s fills no node beyond its limit while another has capacity', async (strategy) => {
  const { picks } = await nodesReporting({
    a: { connections: 0, maxConnections: 2 },
    b: { connections: 50, maxConnections: 56, cpu: 1 },
  });
  expect(sorted(await picks(strategy, 8))).toBe('aabbbbbb');
  // The clients that were sent may never have come.
  expect(await picks(strategy, 1)).toMatch(/[ab]/);
});

test('an unknown strategy is refused with the known ones', async () => {
  const { cluster } = await new TestCluster().node();
  await expect(cluster.pickNode('fastest')).rejects.toEqual(
    errorWith('ERR_INVALID_ARGUMENT', STRATEGIES.join(', ')),
  );
});

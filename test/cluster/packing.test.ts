import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pack } from '../../src/cluster/messaging/outbox.js';

const NODES = ['node:a', 'node:b', 'node:c'];
const SHARED = ['all', 'topic:news', 'topic:node:a'];
const itemLists = fc.array(
  fc.record({ channel: fc.constantFrom(...NODES, ...SHARED), size: fc.constantFrom(256, 30_000, 70_000) }),
  { maxLength: 40, size: 'max' },
);

test('every node hears its items in their order, and only a lone item is over 64 KiB', () => {
  const property = fc.property(itemLists, (list) => {
    const items = list.map((item, index) => ({ ...item, index }));
    const batches = pack(items);
    const sent = batches.flatMap(({ channel, items }) => items.map((item) => ({ ...item, channel })));
    for (const node of NODES) {
      const isHeard = ({ channel }) => channel === node || SHARED.includes(channel);
      expect(sent.filter(isHeard)).toEqual(items.filter(isHeard));
    }
    for (const batch of batches.filter(({ items }) => items.length > 1))
      expect(batch.items.reduce((sum, { size }) => sum + size, 0)).toBeLessThanOrEqual(65_536);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

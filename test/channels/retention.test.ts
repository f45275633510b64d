import { expect, test, vi } from 'vitest';
import { Feed } from '../../src/channels/following/feed.js';
import { memoryHistory } from '../../src/channels/index.js';
import { collectGarbage, liveBytes } from '../support/memory.js';
import { KiB, MiB } from '../support/traffic.js';
import { eventually, member, range, startNode, take } from './support.js';

const nameOf = (index) => `${index}`.padEnd(200, 'x');

test('names that a client invents leave nothing behind on the node', async () => {
  const node = await startNode(memoryHistory(), { member });
  const client = await node.connect({ user: 'ann' });
  const add = vi.spyOn(Feed.prototype, 'add');
  const rooms = range(0, 50).map((at) => client.subscribe('channels.follow', { name: nameOf(at) }));
  await Promise.all(rooms.map(({ ready }) => ready));
  const feeds = add.mock.contexts.map((feed) => new WeakRef(feed));
  add.mockRestore();
  for (const room of rooms) room.close();
  await client.call('rpc.ping');
  await collectGarbage();
  expect(feeds.map((feed) => feed.deref())).toEqual(Array(50).fill(undefined));
});

test('nor in the history', async () => {
  const { link } = await startNode(memoryHistory());
  const before = await liveBytes();
  for (let index = 0; index < 30_000; index++) {
    const name = nameOf(index);
    await Promise.all([link.watch(name), link.join(name, '"ann"'), link.read(name, 0)]);
    link.leave(name, '"ann"');
    link.unwatch(name);
  }
  expect((await liveBytes()) - before).toBeLessThan(MiB);
});

test('channels that have expired leave nothing behind', async () => {
  const { channels } = await startNode(memoryHistory({ maxAgeMs: 100 }));
  const before = await liveBytes();
  for (const index of range(0, 30_000)) await channels.publish(nameOf(index), index);
  await eventually(async () => (await liveBytes()) - before).toBeLessThan(MiB);
});

test('followers that stall cost no queue', async () => {
  const node = await startNode(memoryHistory({ maxMessages: 10 }));
  await Promise.all(range(0, 3).map(() => node.follow('room')));
  const quick = await node.follow('room');
  async function publish(count) {
    for (const index of range(0, count)) {
      await node.channels.publish('room', `${index}`.padEnd(32 * KiB));
      await take(quick, 1);
    }
  }
  await publish(100);
  const before = await liveBytes();
  await publish(400);
  expect((await liveBytes()) - before).toBeLessThan(3 * MiB);
});

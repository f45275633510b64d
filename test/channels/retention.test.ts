import { expect, test } from 'vitest';
import { memoryHistory } from '../../src/channels/index.js';
import { liveBytes } from '../support/memory.js';
import { KiB, MiB } from '../support/traffic.js';
import { eventually, member, range, startNode, take } from './support.js';

const nameOf = (index) => `${index}`.padEnd(200, 'x');

test('names that a client invents leave nothing behind', async () => {
  const node = await startNode(memoryHistory(), { member });
  const client = await node.connect({ user: 'ann' });
  async function visit(from, to) {
    for (; from < to; from += 50) {
      const rooms = range(from, from + 50).map((at) =>
        client.subscribe('channels.follow', { name: nameOf(at) }),
      );
      await Promise.all(rooms.map((room) => room.next().then(() => room.close())));
    }
    await client.call('rpc.ping');
  }
  await visit(0, 500);
  const before = await liveBytes();
  await visit(500, 2000);
  // The leak check itself keeps about 100 bytes for each timer.
  expect((await liveBytes()) - before).toBeLessThan(1500 * 600);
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

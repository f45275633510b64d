import { describe, expect, test, vi } from 'vitest';
import { OPEN } from '../../src/channels/history.js';
import { Channels, memoryHistory, redisHistory } from '../../src/channels/index.js';
import { Arrivals } from '../support/recorder.js';
import { gate } from '../support/traffic.js';
import { describeContract } from './contract.js';
import { member, range, startNode, take, takeThrough } from './support.js';

describeContract(memoryHistory);

test.each([
  ['no authorize', () => new Channels({}), /authorize/],
  ['no options', () => new Channels(), /authorize/],
  ['a history of its own making', () => new Channels({ authorize: () => true, history: {} }), /history/],
  ['maxMessages of 0', () => memoryHistory({ maxMessages: 0 }), /maxMessages/],
  ['an endless maxAgeMs', () => memoryHistory({ maxAgeMs: Number.POSITIVE_INFINITY }), /maxAgeMs/],
  ['a URL for a client', () => redisHistory('redis://127.0.0.1'), /ioredis/],
])('%s is refused', (_name, make, message) => {
  expect(make).toThrow(message);
});

describe('maxBytes', () => {
  const text = (letter) => letter.repeat(10_000);

  test('takes from the quietest channel first, and refuses a message that could never fit', async () => {
    const node = await startNode(memoryHistory({ maxBytes: 70_000 }));
    const after = await node.channels.cursor('quiet');
    await node.publishAll('busy', [text('a')]);
    await node.publishAll('quiet', [text('b'), text('c')]);
    await node.publishAll('busy', [text('d')]);
    await expect(node.channels.publish('busy', 'x'.repeat(35_000))).rejects.toThrow(/maxBytes/);
    expect(await take(await node.follow('quiet', { after }), 2)).toEqual(['gap', text('c')]);
    expect(await take(await node.follow('busy', { after }), 2)).toEqual([text('a'), text('d')]);
  });

  test('gives no gap to a connected follower that has missed nothing', async () => {
    const node = await startNode(memoryHistory({ maxBytes: 10_000 }));
    const [empty, emptied] = [await node.follow('empty'), await node.follow('emptied')];
    await node.channels.publish('emptied', 1);
    // Enough that some hash like those two.
    for (const index of range(0, 40_000)) await node.channels.publish(`name ${index}`, 0);
    await Promise.all([node.channels.publish('empty', 2), node.channels.publish('emptied', 2)]);
    expect([await takeThrough(empty, 2), await takeThrough(emptied, 2)]).toEqual([[2], [1, 2]]);
  });
});

/** A node whose history can be made to say things. */
async function startWithListener(options) {
  const history = memoryHistory();
  const open = vi.spyOn(history, OPEN);
  const node = await startNode(history, options);
  return { node, listener: open.mock.calls[0][0] };
}

test('of two reads of the members that overlap, the later one counts', async () => {
  const { node, listener } = await startWithListener({ member });
  const room = await node.follow('room');
  const answers = new Arrivals();
  vi.spyOn(node.link, 'members').mockImplementation(() => {
    const { opened, open } = gate();
    answers.add(open);
    return opened;
  });
  listener.onMissed();
  listener.onMissed();
  (await answers.next())(['"ann"']);
  expect(await take(room, 2)).toEqual(['members', 'join ann']);
  (await answers.next())([]);
  await node.channels.publish('room', 'end');
  expect(await takeThrough(room, 'end')).toEqual(['leave ann', 'end']);
});

test('failures that take turns are each reported once', async () => {
  const { node, listener } = await startWithListener();
  for (const message of ['a', 'b', 'a', 'b']) listener.onError(new Error(message));
  expect(node.errors.map(({ message }) => message)).toEqual(['a', 'b']);
});

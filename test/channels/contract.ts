// What channels promise on any history.
import { describe, expect, test, vi } from 'vitest';
import { END, parseCursor } from '../../src/channels/history.js';
import { RpcErrorCode } from '../../src/rpc/index.js';
import { gate } from '../support/traffic.js';
import { eventually, member, range, reconnect, startNode, take, takeThrough } from './support.js';

const { forbidden, internalError, invalidParams, unavailable } = RpcErrorCode;

/** Each call of `makeHistory(options)` gives an empty one. `besideQuiet` is a name that shares positions with 'quiet'. */
export function describeContract(makeHistory, { besideQuiet = 'busy' } = {}) {
  const start = (limits, options) => startNode(makeHistory(limits), options);
  function startTwo(limits, options) {
    const history = makeHistory(limits);
    return Promise.all([startNode(history, options), startNode(history, options)]);
  }
  const kept = async ({ link }, name) =>
    (await link.read(name, 0)).entries.map(({ json }) => JSON.parse(json));

  describe('messages', () => {
    test('come in one order on all nodes, with the cursors that publish gave', async () => {
      const nodes = await startTwo();
      await nodes[0].channels.publish('room', 'before');
      const followers = await Promise.all(nodes.map((node) => node.follow('room')));
      await nodes[0].channels.publish('other', 'elsewhere');
      await Promise.all(nodes.map((node, at) => node.publishAll('room', range(at * 300, at * 300 + 300))));
      const [first, second] = await Promise.all(followers.map((each) => take(each, 600)));
      expect(second).toEqual(first);
      expect([...first.filter((n) => n < 300), ...first.filter((n) => n >= 300)]).toEqual(range(0, 600));

      const data = { text: 'a\nb\u2028 😀 \ud800', list: [null] };
      const cursor = await nodes[0].channels.publish('room', data);
      const expected = { type: 'message', data, cursor };
      expect((await followers[1].next()).value).toEqual(expected);
    });

    test('that are published before a resume come, also to a follower that has had none', async () => {
      const [one, other] = await startTwo();
      const { opened, open } = gate();
      const beforeConnect = async ({ lastError }) => lastError && opened.then(() => ({ url: other.url }));
      const room = await one.follow('room', { reconnect: { ...reconnect, beforeConnect } });
      one.dropSockets();
      await one.publishAll('room', [1, 2]);
      open();
      expect(await take(room, 1)).toEqual([1]);
      other.dropSockets();
      await one.publishAll('room', [3]);
      expect(await take(room, 2)).toEqual([2, 3]);
    });

    test('follow behind channels.cursor, or behind a message', async () => {
      const [one, other] = await startTwo();
      const empty = await one.channels.cursor('a/b ü');
      const [first] = await one.publishAll('a/b ü', [1, 2]);
      const present = await one.channels.cursor('a/b ü');
      await one.publishAll('a/b ü', [3]);
      for (const [after, expected] of [
        [empty, [1, 2, 3]],
        [first, [2, 3]],
        [present, [3]],
      ]) {
        expect(await takeThrough(await other.follow('a/b ü', { after }), 3)).toEqual(expected);
      }
    });

    test('of a serverChannel are kept apart from those that clients can follow', async () => {
      const [one, other] = await startTwo({}, { member });
      const room = await other.follow('room');
      const { signal } = new AbortController();
      const events = await other.channels.serverChannel('room').follow({ signal });
      const cursor = await one.channels.serverChannel('room').publish('private');
      await one.channels.publish('room', 'public');
      expect((await events.next()).value).toEqual({ type: 'message', data: 'private', cursor });
      expect(await take(room, 2)).toEqual(['members', 'public']);
    });

    test('are serialised once, and followers that keep up do not read the history', async () => {
      const node = await start();
      const followers = await Promise.all(range(0, 5).map(() => node.follow('room')));
      const [read, toJSON] = [vi.spyOn(node.link, 'read'), vi.fn(() => 'once')];
      const sends = [...node.server.connections.values()].map((each) => vi.spyOn(each, 'send'));
      const stringify = vi.spyOn(JSON, 'stringify');
      await node.channels.publish('room', { toJSON });
      for (const each of followers) expect(await take(each, 1)).toEqual(['once']);
      const texts = stringify.mock.results.filter(({ value }) => value?.includes('once'));
      stringify.mockRestore();
      expect([texts.length, toJSON.mock.calls.length, read.mock.calls.length]).toEqual([1, 1, 0]);
      expect(sends.map(({ mock }) => mock.calls.length)).toEqual([1, 1, 1, 1, 1]);
    });
  });

  describe('a gap', () => {
    test('comes only to those who need what maxMessages has trimmed', async () => {
      const node = await start({ maxMessages: 3 });
      const cursors = await node.publishAll('room', range(0, 6));
      expect(await take(await node.follow('room', { after: cursors[2] }), 3)).toEqual([3, 4, 5]);
      const late = await node.follow('room', { after: cursors[1] });
      expect((await late.next()).value).toEqual({ type: 'gap', cursor: cursors[2] });
      node.dropSockets();
      await node.channels.publish('other', 0);
      expect(await take(late, 3)).toEqual([3, 4, 5]);
    });

    test('comes for what maxAgeMs has trimmed from a busy channel', async () => {
      const node = await start({ maxAgeMs: 200 });
      const after = await node.channels.cursor('room');
      let count = 0;
      const publish = () => node.channels.publish('room', count++);
      await eventually(() => publish().then(() => kept(node, 'room'))).not.toContain(0);
      const room = await node.follow('room', { after });
      await publish();
      const [gap, ...rest] = await takeThrough(room, count - 1);
      expect([gap, rest.includes(0)]).toEqual(['gap', false]);
      expect(rest).toEqual(range(rest[0], count));
    });

    test('comes for an expired channel, also once it is made again, and not to one who had it all', async () => {
      const node = await start({ maxAgeMs: 1000 });
      const [first, last] = await node.publishAll('room', [1, 2]);
      const connected = await node.follow('room');
      await eventually(() => kept(node, 'room')).toEqual([]);
      // Redis forgets a channel's head at a later publish.
      await node.channels.publish('other', 0);
      const early = await Promise.all([first, last].map((after) => node.follow('room', { after })));
      await node.channels.publish('room', 3);
      const late = await Promise.all([first, last].map((after) => node.follow('room', { after })));
      const events = await Promise.all([connected, ...early, ...late].map((each) => takeThrough(each, 3)));
      expect(events).toEqual([[3], ['gap', 3], [3], ['gap', 3], [3]]);
    });

    test("is kept from a quiet channel's follower by a renewed cursor", async () => {
      const node = await start({ maxAgeMs: 200 });
      const room = await node.follow('quiet');
      const latest = await node.channels.publish(besideQuiet, 0);
      await eventually(() => room.cursor).toBe(latest);
      await node.channels.publish('quiet', 1);
      expect(await take(room, 1)).toEqual([1]);
    });

    test.each([
      ['does not come to a slow follower that the history can serve', 1000, 0],
      ['comes once to a slow follower that it cannot', 100, 1],
    ])('%s', async (_name, maxMessages, gaps) => {
      const node = await start({ maxMessages });
      const [slow, quick] = [await node.follow('room'), await node.follow('room')];
      const read = vi.spyOn(node.link, 'read');
      for (let from = 0; from < 900; from += 50) {
        await node.publishAll('room', range(from, from + 50));
        expect(await take(quick, 50)).toEqual(range(from, from + 50));
      }
      expect(read).not.toHaveBeenCalled();
      const events = await takeThrough(slow, 899);
      expect(read).toHaveBeenCalled();
      expect(events).toEqual(
        gaps ? [...range(0, events.indexOf('gap')), 'gap', ...range(800, 900)] : range(0, 900),
      );
    });

    test('comes for a cursor of the future, or of another history', async () => {
      const node = await start();
      const foreign = await (await start()).channels.cursor('room');
      const { epoch, position } = parseCursor(await node.channels.publish('room', 1));
      const cursors = [foreign, `${epoch}.${position + 1}`, `${epoch}.${END - 1}`, `0000000000.${position}`];
      const followers = await Promise.all(cursors.map((after) => node.follow('room', { after })));
      await node.channels.publish('room', 2);
      for (const each of followers)
        expect((await takeThrough(each, 2)).filter((n) => n !== 1)).toEqual(['gap', 2]);
    });
  });

  describe('refuses', () => {
    const BAD_NAMES = ['', 'x'.repeat(201), 'a\nb', '\troom', '\ud800', 7, undefined];

    test('a follower with a bad name, a malformed cursor or unknown params', async () => {
      const node = await start();
      const client = await node.connect({ reconnect });
      const cursors = ['', 'x', '0000000000.', '0000000000.-1', '0000000000.1e3', `0000000000.${END}`];
      const requests = [
        ...BAD_NAMES.map((name) => [{ name }]),
        ...[...cursors, 7].map((after) => [{ name: 'room', after }]),
        ...cursors.map((cursor) => [{ name: 'room' }, { cursor }]),
        [{ name: 'room', afer: 'x' }],
        [['room']],
      ];
      for (const request of requests) {
        await expect(client.subscribe('channels.follow', ...request).next()).rejects.toMatchObject({
          code: invalidParams,
        });
      }
      expect(node.errors).toEqual([]);
    });

    test('a call with a bad name, or with data that is no JSON', async () => {
      const { channels } = await start();
      const cycle = [];
      const calls = [
        ...BAD_NAMES.flatMap((name) => [
          channels.publish(name, 1),
          channels.cursor(name),
          channels.members(name),
        ]),
        ...[undefined, 1n, () => {}, cycle.push(cycle) && cycle].map((data) =>
          channels.publish('room', data),
        ),
      ];
      const codes = (await Promise.allSettled(calls)).map(({ reason }) => reason?.code);
      expect(new Set(codes)).toEqual(new Set(['ERR_INVALID_ARGUMENT']));
    });

    test.each([
      ['authorize says false', { authorize: () => false }, forbidden],
      ['authorize says something truthy', { authorize: async () => 'yes' }, forbidden],
      ['authorize throws', { authorize: () => Promise.reject(new Error('down')) }, internalError],
      ['member throws', { member: () => Promise.reject(new Error('down')) }, internalError],
      ['the member is no JSON', { member: () => 1n }, internalError],
    ])('a follower if %s', async (_name, options, code) => {
      const node = await start({}, options);
      const watch = vi.spyOn(node.link, 'watch');
      await expect(node.follow('room')).rejects.toMatchObject({ code });
      expect(watch).not.toHaveBeenCalled();
      expect(node.errors).toHaveLength(code === forbidden ? 0 : 1);
    });

    test('a resume once access is gone', async () => {
      const authorize = vi.fn(() => authorize.mock.calls.length < 3);
      const node = await start({}, { authorize });
      const room = await node.follow('room');
      node.dropSockets();
      await node.channels.publish('room', 1);
      expect(await take(room, 1)).toEqual([1]);
      node.dropSockets();
      await node.channels.publish('room', 'secret');
      await expect(room.next()).rejects.toMatchObject({ code: forbidden });
      expect(authorize.mock.calls.map(([, name]) => name)).toEqual(['room', 'room', 'room']);
    });
  });

  describe('presence', () => {
    test('counts two tabs once, on one node or two, and a follower without a value not at all', async () => {
      const [one, other] = await startTwo({}, { member });
      const watcher = await one.follow('room');
      expect(await take(watcher, 1)).toEqual(['members']);
      const tabs = [];
      for (const node of [one, one, other]) tabs.push(await node.follow('room', { user: 'ann' }));
      for (const tab of tabs) expect(await take(tab, 1)).toEqual(['members ann']);
      for (const tab of tabs.splice(0, 2)) tab.close();
      const bob = await one.follow('room', { user: 'bob' });
      expect(await take(watcher, 2)).toEqual(['join ann', 'join bob']);
      expect((await other.channels.members('room')).sort()).toEqual(['ann', 'bob']);
      tabs[0].close();
      expect(await take(watcher, 1)).toEqual(['leave ann']);
      expect(await take(bob, 2)).toEqual(['members ann bob', 'leave ann']);
      expect(await one.channels.members('other')).toEqual([]);
    });

    test('keeps a member whose reconnect beats its disconnect', async () => {
      const [one, other] = await startTwo({}, { member });
      const watcher = await other.follow('room');
      const { cursor: after } = await one.follow('room', { user: 'ann', reconnect: false });
      await one.channels.publish('room', 1);
      const resumed = await other.follow('room', { user: 'ann', after });
      const leave = vi.spyOn(one.link, 'leave');
      one.dropSockets();
      await eventually(() => leave).toHaveBeenCalled();
      await one.channels.publish('room', 2);
      expect(await takeThrough(resumed, 2)).toEqual(['members ann', 1, 2]);
      expect(await takeThrough(watcher, 2)).toEqual(['members', 'join ann', 1, 2]);
    });

    test('gives a follower that has stalled the members anew, and not each change', async () => {
      const node = await start({}, { member: () => visits++ });
      let visits = 0;
      const stalled = await node.follow('room');
      const client = await node.connect();
      for (let round = 0; round < 10; round++) {
        const visitors = range(0, 50).map(() => client.subscribe('channels.follow', { name: 'room' }));
        await Promise.all(visitors.map(({ ready }) => ready));
        for (const visitor of round < 9 ? visitors : visitors.slice(0, -1)) visitor.close();
      }
      await eventually(() => node.channels.members('room')).toHaveLength(2);
      await node.channels.publish('room', 'end');
      const events = await takeThrough(stalled, 'end');
      expect(events.length).toBeLessThan(500);
      expect(events.at(-2)).toBe('members 0 500');
    });
  });

  test('close() ends its followers, takes its members out, and keeps what it was publishing', async () => {
    const [one, other] = await startTwo({}, { member });
    const ann = await one.follow('room', { user: 'ann', reconnect: false });
    const watcher = await other.follow('room');
    expect([await take(ann, 1), await take(watcher, 1)]).toEqual([['members ann'], ['members ann']]);
    const published = one.channels.publish('room', 1);
    await Promise.all([one.channels.close(), one.channels[Symbol.asyncDispose](), published]);
    expect((await take(watcher, 2)).sort()).toEqual([1, 'leave ann']);
    await expect(ann.next()).rejects.toMatchObject({ code: unavailable });
    await expect(one.follow('room', { reconnect: false })).rejects.toMatchObject({ code: unavailable });
    await expect(one.channels.publish('room', 2)).rejects.toMatchObject({ code: 'ERR_INVALID_STATE' });
    expect(one.errors).toEqual([]);
  });
}

import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { Channels, memoryHistory } from '../../../src/channels/index.js';
import { memoryStore, resourceRouter } from '../../../src/rpc/index.js';
import { Arrivals } from '../../support/recorder.js';
import { byOwner, failureOf, serveUsers } from './support.js';

/** As it lies in histories. It must stay readable. */
const FORMAT_1 =
  '{"version":1,"before":[{"name":"a","id":1},{"name":"b","id":2}],' +
  '"after":[{"name":"a","logins":[{"at":"2030-01-02T03:04:05.006Z"}],"id":1}],' +
  '"dates":[["after","0","logins","0","at"]]}';

const change = (put, removed = []) => ({ type: 'change', put, removed, cursor: expect.any(String) });
const GAP = { type: 'gap', cursor: expect.any(String) };

/** Nodes that share a store and a history. `follow` resolves with the way to take the next event. */
function makeNodes(options = {}, history = memoryHistory()) {
  const store = memoryStore();
  return async () => {
    const channels = new Channels({ authorize: () => true, history });
    onTestFinished(() => channels.close());
    const channel = channels.serverChannel('users');
    const served = await serveUsers({ store, channel, ...options });
    async function follow(name, clientOptions) {
      const subscription = (await served.join(name, clientOptions)).subscribe('/User/Changes');
      await subscription.ready;
      const events = subscription[Symbol.asyncIterator]();
      return async () => (await events.next()).value;
    }
    return { ...served, channels, channel, follow, ann: await served.join('ann') };
  };
}

it('tells each follower on any node what it may read, in place of notifications', async () => {
  const startNode = makeNodes();
  const [one, other] = [await startNode(), await startNode()];
  const [ann, bob, told] = [await one.follow('ann'), await other.follow('bob'), await one.watch('cy')];
  const [open, anns] = await one.ann.call('/User/CreateMany', [{ name: 'a' }, { name: 'b', owner: 'ann' }]);
  expect([await ann(), await bob()]).toEqual([change([open, anns]), change([open])]);
  const renamed = await other.ann.call('/User/2/Update', { name: 'c' });
  const given = await one.ann.call('/User/2/Update', { owner: 'bob' });
  expect([await ann(), await ann(), await bob()]).toEqual([
    change([renamed]),
    change([], [2]),
    change([given]),
  ]);
  await other.ann.call('/User/1/Delete');
  expect([await ann(), await bob()]).toEqual([change([], [1]), change([], [1])]);
  expect(await told()).toEqual([]);
});

it('needs the action list, and is out of reach of channels.follow', async () => {
  const authorize = ({ action }) => action !== 'list';
  const { ann, router, channels, follow } = await makeNodes({ authorize })();
  router.mount('channels', channels.router);
  expect(await failureOf(follow('bob'))).toMatchObject({ code: -32005 });
  expect(await failureOf(ann.subscribe('channels.follow', { name: '\tusers' }).ready)).toMatchObject({
    code: -32602,
  });
  const namesake = ann.subscribe('channels.follow', { name: 'users' });
  await namesake.ready;
  await ann.call('/User/Create', { name: 'a' });
  await channels.publish('users', 'other');
  expect((await namesake[Symbol.asyncIterator]().next()).value.data).toBe('other');
});

it('ends the subscription of a follower for whom authorize throws', async () => {
  const authorize = ({ action }) => action !== 'read' || Promise.reject(new Error('Down'));
  const { ann, follow } = await makeNodes({ authorize })();
  const next = await follow('bob');
  await ann.call('/User/Create', { name: 'a' });
  expect(await failureOf(next())).toEqual({ code: -32603, message: 'Internal error' });
});

it.each([
  ['the changes that it missed', 1, change([{ id: 1, name: 'a' }])],
  ['a gap if the history has lost them', 4, GAP],
])('gives a follower that reconnects %s', async (_, count, expected) => {
  const startNode = makeNodes({}, memoryHistory({ maxMessages: 2 }));
  const [one, other] = [await startNode(), await startNode()];
  const away = new Arrivals();
  const beforeConnect = ({ lastError }) => lastError && new Promise((resolve) => away.add(resolve));
  const next = await other.follow('bob', { reconnect: { beforeConnect, backoff: { initialDelayMs: 1 } } });
  for (const connection of other.server.connections.values()) connection.terminate();
  const comeBack = await away.next();
  for (let made = 0; made < count; made++) await one.ann.call('/User/Create', { name: 'a' });
  comeBack();
  expect(await next()).toEqual(expected);
});

it('sends a gap if the store fails in a way that may have committed', async () => {
  const { ann, store, follow } = await makeNodes()();
  const next = await follow('bob');
  vi.spyOn(store, 'create').mockRejectedValueOnce(new Error('Lost the database'));
  expect(await failureOf(ann.call('/User/Create', { name: 'a' }))).toMatchObject({ code: -32603 });
  expect(await next()).toEqual(GAP);
});

it('announces a change that no route made', async () => {
  const { channel, store, follow } = await makeNodes()();
  const next = await follow('bob');
  const options = { schema: z.object({}), store, authorize: () => true };
  const { announce } = resourceRouter({ ...options, channel });
  const records = store.create([{ name: 'a' }]);
  await announce([], records);
  await announce(records, []);
  expect([await next(), await next()]).toEqual([change(records), change([], [1])]);
  await expect(announce(records)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  await expect(resourceRouter(options).announce([], [])).rejects.toMatchObject({ code: 'ERR_INVALID_STATE' });
});

it('stores a write while the channel is away, and sends a gap once it is back', async () => {
  const { ann, channel, follow, errors } = await makeNodes()();
  const next = await follow('bob');
  vi.spyOn(channel, 'publish')
    .mockRejectedValueOnce(new Error('Away'))
    .mockRejectedValueOnce(new Error('Still'));
  expect(await ann.call('/User/Create', { name: 'a' })).toEqual({ id: 1, name: 'a' });
  expect(errors.all).toEqual([new Error('Away')]);
  expect(await next()).toEqual(GAP);
});

it.each([
  ['/User/1/Update', change([{ id: 1, name: 'new' }])],
  ['/User/1/Delete', change([], [1])],
])('ends with the newer state if %s on another node overtakes a write', async (method, newer) => {
  const startNode = makeNodes();
  const [one, other] = [await startNode(), await startNode()];
  one.store.create([{ name: 'a' }]);
  const next = await one.follow('bob');
  vi.spyOn(one.channel, 'publish').mockImplementationOnce(async (data) => {
    await other.ann.call(method, { name: 'new' });
    return one.channel.publish(data);
  });
  const older = await one.ann.call('/User/1/Update', { name: 'old' });
  expect([await next(), await next(), await next()]).toEqual([newer, change([older]), newer]);
});

it('ends with a gap if it is overtaken again and again, but not for another order of keys', async () => {
  const { ann, store, follow } = await makeNodes()();
  const next = await follow('bob');
  const get = vi.spyOn(store, 'get').mockReturnValue([{ id: 1, name: 'a' }]);
  await ann.call('/User/Create', { name: 'a' });
  get.mockImplementation(() => [{ id: 2, name: `${get.mock.calls.length}` }]);
  await ann.call('/User/Create', { name: 'b' });
  for (const name of ['a', 'b', '2', '3', '4']) expect((await next()).put[0].name).toBe(name);
  expect(await next()).toEqual(GAP);
});

it('writes and reads format 1, gives authorize its dates, and takes any other format for a gap', async () => {
  const dates = [];
  const authorize = (access) => dates.push(access.record?.logins?.[0].at) > 0 && byOwner(access);
  const schema = z.object({ name: z.string(), logins: z.array(z.object({ at: z.coerce.date() })) });
  const { ann, channel, follow } = await makeNodes({ schema, authorize })();
  const next = await follow('bob');
  const stored = JSON.parse(FORMAT_1);
  const publish = vi.spyOn(channel, 'publish');
  await ann.call('/User/Create', stored.after[0]);
  expect(JSON.parse(JSON.stringify(publish.mock.calls))).toEqual([[{ ...stored, before: [] }]]);
  await next();
  dates.length = 0;
  for (const data of [stored, { ...stored, version: 2 }, null]) await channel.publish(data);
  expect([await next(), await next(), await next()]).toEqual([change(stored.after, [2]), GAP, GAP]);
  expect(dates[0]).toEqual(new Date('2030-01-02T03:04:05.006Z'));
});

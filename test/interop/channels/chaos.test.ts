// Three node processes, one Redis and 200 followers, with faults while numbered messages flow.
import { setTimeout as delay } from 'node:timers/promises';
import { RpcClient } from 'finwire/rpc';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../cluster/nodes.js';
import { redisAdmin } from '../cluster/spies.js';
import { startRedis } from '../support/redis.js';
import { dataFolder, startProcess } from './support.js';

const ROOMS = ['red', 'green'];
const USERS = Array.from({ length: 200 }, (_, index) => `user${index}`);
const CLIENTS = ['ioredis', 'node-redis', 'ioredis'];
const LIMITS = { maxMessages: 100_000, heartbeatMs: 500 };
const PACE_MS = 5;

test('no message is lost, doubled or reordered without a gap, and only an empty Redis brings one', async () => {
  const folder = dataFolder();
  // The file is written before each reply, and killing a process loses nothing that it has written.
  const redis = await startRedis([folder.setting, 'appendonly yes', 'appendfsync no']);
  const nodes = await Promise.all(CLIENTS.map((client) => startProcess(client, redis.url, LIMITS)));

  /** Each try goes to the next node. */
  async function connect(index, user) {
    const beforeConnect = () => ({ url: `${nodes[index++ % 3].url}${user ? `?user=${user}` : ''}` });
    const reconnect = { beforeConnect, backoff: { initialDelayMs: 20, maxDelayMs: 200 } };
    const client = await RpcClient.connect(nodes[0].url, { reconnect });
    onTestFinished(() => client.close());
    return client;
  }

  async function follow(user, index) {
    const follower = { user, name: ROOMS[index % 2], events: [], members: new Set() };
    const subscription = (await connect(index, user)).subscribe('channels.follow', { name: follower.name });
    await subscription.ready;
    (async () => {
      for await (const { type, data, members, member } of subscription) {
        if (type === 'members') follower.members = new Set(members);
        else if (type === 'join') follower.members.add(member);
        else if (type === 'leave') follower.members.delete(member);
        else follower.events.push(data ?? type);
      }
    })();
    return follower;
  }

  const followers = await Promise.all(USERS.map(follow));
  const speakers = await Promise.all(nodes.map((_node, index) => connect(index)));
  const confirmed = [];
  let count = 0;
  let isFlowing = true;
  onTestFinished(() => {
    isFlowing = false;
  });
  const flows = speakers.map(async (speaker) => {
    for (; isFlowing; await delay(PACE_MS)) {
      const data = ++count;
      await speaker.call('publish', { name: ROOMS[data % 2], data }).then(
        () => confirmed.push(data),
        () => {},
      );
    }
  });

  /** Until every follower has had a message that was published from now on. */
  async function untilFlowing() {
    const mark = count + 10;
    await eventually(() => followers.every(({ events }) => events.at(-1) > mark)).toBe(true);
  }
  const dropSockets = (every) => {
    const users = USERS.filter((_user, index) => index % every === 0);
    return Promise.allSettled(speakers.map((speaker) => speaker.call('drop', { users })));
  };
  async function replaceNode(index) {
    await nodes[index].kill();
    nodes[index] = await startProcess(CLIENTS[index], redis.url, LIMITS);
  }
  /** What Redis itself holds of each room. */
  async function stored({ url }) {
    const admin = await redisAdmin(url);
    const read = (name) => admin.xrange(`websocket:channels/messages/${name}`, '-', '+');
    const streams = await Promise.all(ROOMS.map(read));
    return streams.map((entries) => entries.map(([, fields]) => Number(fields[5])));
  }
  async function playFaults(index) {
    for (const fault of [
      () => dropSockets(3),
      () => replaceNode(index),
      () => redis.restart(),
      () => Promise.all([dropSockets(5), redis.restart(), replaceNode(index + 1)]),
    ]) {
      await untilFlowing();
      await fault();
    }
    await untilFlowing();
  }

  await playFaults(0);
  // All that anyone has had is on disk, so a Redis on another port can tell what this one held.
  await redis.kill();
  const copy = await startRedis([folder.setting, 'appendonly yes']);
  const before = await stored(copy);
  await copy.kill();
  folder.empty();
  await Promise.all([redis.restart(), dropSockets(7)]);
  await playFaults(1);
  isFlowing = false;
  await Promise.all(flows);
  await Promise.all(ROOMS.map((name) => speakers[0].call('publish', { name, data: 0 })));
  const after = await stored(redis);

  await eventually(() => followers.every(({ events }) => events.at(-1) === 0)).toBe(true);
  for (const { name, events } of followers) {
    const room = ROOMS.indexOf(name);
    const had = before[room].slice(0, events.indexOf('gap'));
    expect(events.join()).toBe([...had, 'gap', ...after[room]].join());
  }
  const all = [...before, ...after].flat().filter((data) => data !== 0);
  expect(new Set([...all, ...confirmed]).size).toBe(all.length);
  for (const name of ROOMS) {
    const inRoom = followers.filter((follower) => follower.name === name);
    const lists = () => new Set(inRoom.map(({ members }) => [...members].sort().join()));
    await eventually(lists).toEqual(
      new Set([
        inRoom
          .map(({ user }) => user)
          .sort()
          .join(),
      ]),
    );
  }
});

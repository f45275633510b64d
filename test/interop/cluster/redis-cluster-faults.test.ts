// Numbered traffic through a resharding and three kinds of failover. Each client has a node, and hears the other's.
import { setTimeout as delay } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { redisHistory } from '../../../src/channels/index.js';
import { redisRegistry, redisTransport } from '../../../src/cluster/index.js';
import { partitionOf, slotOf, TAGS } from '../../../src/common/brokers/redis-slots.js';
import { member, range, startNode, take } from '../../channels/support.js';
import { CLUSTER_CLIENTS, startRedisCluster } from '../support/redis-cluster.js';
import { eventually, joinHere } from './nodes.js';

const PACE_MS = 15;
const TIMING = { timeoutMs: 2000, heartbeatMs: 500 };
/** One in each partition. */
const ROOMS = TAGS.map((_tag, partition) =>
  range(0, 200)
    .map((number) => `room${number}`)
    .find((name) => partitionOf(name) === partition),
);

/** The only seed is the first primary, so after its failover the nodes go by what they have learnt. */
async function startTraffic(redis, timing) {
  let count = 0;

  async function start(name) {
    const client = (await CLUSTER_CLIENTS[name]())(redis.primaries.slice(0, 1));
    /** `reconnects` has the count at each. `failed` has the numbers that the cluster rejected. */
    const state = { name, reconnects: [], failed: new Set(), confirmed: [], refused: [] };
    const node = await joinHere(undefined, {
      ...timing,
      prefix: 'faults',
      registry: redisRegistry(client),
      transport: redisTransport(client),
      onReconnect: () => state.reconnects.push(count),
    });
    const history = await startNode(redisHistory(client, { ...timing, maxMessages: 100_000 }), { member });
    async function follow(room) {
      const subscription = await history.follow(room, { user: name });
      const events = [];
      (async () => {
        for await (const { type, data } of subscription)
          if (type === 'message' || type === 'gap') events.push(data ?? type);
      })().catch(() => {});
      return events;
    }
    return {
      ...state,
      ...node,
      history,
      client: await node.addClient(),
      rooms: await Promise.all(ROOMS.map(follow)),
    };
  }

  const nodes = await Promise.all(Object.keys(CLUSTER_CLIENTS).map(start));
  const otherOf = (node) => nodes.find((each) => each !== node);
  const heardBy = (node) =>
    node.client.messages
      .filter((text) => text.startsWith(otherOf(node).name))
      .map((text) => Number(text.split(' ')[1]));
  const calls = [];

  function send(node, number) {
    const { cluster } = node;
    const text = `${node.name} ${number}`;
    const kinds = [
      () => cluster.publish('news', text),
      () => cluster.broadcast(text),
      () => cluster.sendTo(otherOf(node).client.id, text, { receipt: false }),
    ];
    const data = [node.name, number];
    calls.push(
      kinds[number % 3]().then(
        (result) => result === false && node.failed.add(number),
        () => node.failed.add(number),
      ),
      node.history.channels.publish(ROOMS[number % 16], data).then(
        () => node.confirmed.push(number),
        (error) => node.refused.push(error.message),
      ),
    );
  }

  let isFlowing = true;
  const flow = (async () => {
    for (; isFlowing; await delay(PACE_MS)) {
      count++;
      for (const node of nodes) send(node, count);
    }
  })();
  async function stop() {
    isFlowing = false;
    await flow;
    await Promise.all(calls);
  }
  onTestFinished(stop);

  /** Until a run of messages from now on has come to every client and follower. Resolves with the count. */
  async function untilFlowing() {
    const mark = count;
    await eventually(() =>
      nodes.every((node) => {
        const last = heardBy(node).slice(-20);
        const hasBoth = (events) =>
          nodes.every(({ name }) => events.some(([from, n]) => from === name && n > mark));
        return last.length === 20 && last[0] > mark && last[19] === last[0] + 19 && node.rooms.every(hasBoth);
      }),
    ).toBe(true);
    return count;
  }

  /** What holds through any fault. */
  async function finish() {
    await untilFlowing();
    await stop();
    for (const node of nodes) {
      const sender = otherOf(node);
      await eventually(() => heardBy(node).at(-1)).toBe(count);
      const heard = heardBy(node);
      expect(heard).toEqual([...new Set(heard)].sort((a, b) => a - b));
      const missed = range(1, count).filter(
        (number) => !heard.includes(number) && !sender.failed.has(number),
      );
      await eventually(() => missed.filter((number) => !node.reconnects.some((at) => at >= number))).toEqual(
        [],
      );
    }
    for (const [index, room] of ROOMS.entries()) {
      const { admin } = await redis.primaryOf(slotOf(TAGS[index]));
      const entries = await admin.xrange(`websocket:channels/${TAGS[index]}/messages/${room}`, '-', '+');
      const stored = entries.map(([, fields]) => JSON.parse(fields[5]));
      for (const { name, rooms, confirmed } of nodes) {
        const events = rooms[index];
        await eventually(() => events.at(-1)).toEqual(stored.at(-1));
        const sinceGap = events.slice(events.lastIndexOf('gap') + 1);
        expect(sinceGap).toEqual(events.includes('gap') ? stored.slice(-sinceGap.length) : stored);
        const numbers = events.filter(([from]) => from === name).map(([, number]) => number);
        expect(numbers).toEqual([...new Set(numbers)].sort((a, b) => a - b));
        if (!events.includes('gap'))
          expect(numbers).toEqual(
            expect.arrayContaining(confirmed.filter((number) => number % 16 === index)),
          );
      }
      await eventually(async () => (await nodes[0].history.channels.members(room)).sort()).toEqual(
        nodes.map(({ name }) => name),
      );
    }
  }

  await untilFlowing();
  return {
    nodes,
    untilFlowing,
    finish,
    gapsIn: (index) => nodes.map(({ rooms }) => rooms[index].includes('gap')),
  };
}

test('a resharding of every partition costs the channels nothing, and the cluster says what it missed', async () => {
  const redis = await startRedisCluster();
  const { nodes, finish, gapsIn } = await startTraffic(redis, { ...TIMING, timeoutMs: 20_000 });
  for (const slot of TAGS.map(slotOf)) {
    const move = await redis.beginMove(slot, await redis.nextAfter(slot));
    await move.moveKeys(1);
    const { length } = nodes[0].client.messages;
    await eventually(() => nodes[0].client.messages.length).toBeGreaterThan(length + 4);
    await move.finish();
  }
  await finish();
  expect(range(0, 16).flatMap(gapsIn)).not.toContain(true);
  for (const { reconnects, confirmed, refused, errors } of nodes) {
    expect(errors.filter((error) => error.startsWith('ERR_CLUSTER_FORMAT'))).toEqual([]);
    expect(reconnects).not.toEqual([]);
    // Only a call whose answer crossed the news of the move.
    expect(refused.length).toBeLessThan(confirmed.length / 20);
  }
});

test('a planned failover, a crash and a silent primary lose nothing in silence', async () => {
  const redis = await startRedisCluster();
  const [first, second, third] = redis.primaries;
  const replicas = await redis.addReplicas();
  const { nodes, untilFlowing, finish, gapsIn } = await startTraffic(redis, TIMING);

  await redis.failOver(first, replicas[0]);
  await untilFlowing();
  await first.kill();
  expect(range(0, 16).flatMap(gapsIn)).not.toContain(true);

  // The replica falls behind, so the failover loses messages that followers have had.
  await replicas[1].admin.config('SET', 'masterauth', 'wrong', 'masteruser', 'nobody');
  await second.admin.client('KILL', 'TYPE', 'replica');
  await untilFlowing();
  await second.kill();
  const [{ history }] = nodes;
  await expect(history.channels.publish(ROOMS[8], ['never'])).rejects.toMatchObject({
    code: 'ERR_BROKER_FAILED',
  });
  const spare = range(0, 200)
    .map((number) => `spare${number}`)
    .find((name) => partitionOf(name) === 0);
  const follower = await history.follow(spare);
  await history.channels.publish(spare, 'other primaries go on');
  expect(await take(follower, 2)).toEqual(['members', 'other primaries go on']);
  await redis.failOver(second, replicas[1], 'TAKEOVER');
  await untilFlowing();
  expect(range(5, 11).flatMap(gapsIn)).not.toContain(false);

  third.freeze();
  await redis.failOver(third, replicas[2], 'TAKEOVER');
  await untilFlowing();
  // It runs what it was sent meanwhile, and its notices reach its successor over the bus.
  third.thaw();
  await eventually(async () => (await third.admin.role())[0]).toBe('slave');
  await finish();
  expect(range(0, 5).flatMap(gapsIn)).not.toContain(true);
});

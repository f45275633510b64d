// One file, as RabbitMQ is slow to start.
import { inspect } from 'node:util';
import amqp from 'amqplib';
import { amqpTransport } from 'finwire/cluster';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { describeTransport } from '../../cluster/contract.js';
import { startAddress } from '../support/broker.js';
import { freePort, LOOPBACK } from '../support/peer-process.js';
import { launchRabbitMq } from '../support/rabbitmq.js';
import { launchRedis } from '../support/redis.js';
import {
  eventually,
  failureOfJoin,
  IMPATIENT,
  joinPair,
  newPrefix,
  startNodes,
  untilReachable,
} from './nodes.js';
import { describeOutages } from './outages.js';
import { amqpAdmin, spyOnRabbitMq } from './spies.js';
import { describeTraffic } from './traffic.js';

const PASSWORD = 'open-sesame';

let rabbit;
let redis;
beforeAll(async () => {
  redis = await launchRedis();
  rabbit = await launchRabbitMq();
});
afterAll(() => Promise.all([rabbit?.stop(), redis?.stop()]));

const brokers = (amqpUrl = rabbit.url) => ({ client: 'ioredis', redisUrl: redis.url, amqpUrl });
const setup = {
  carrierName: 'RabbitMQ',
  brokers,
  redis: () => redis,
  carrier: () => rabbit,
  spy: (prefix) => spyOnRabbitMq(rabbit, prefix),
};

describeTransport('amqplib', () => amqpTransport(() => amqp.connect(rabbit.url)));
describeTraffic(setup);
describeOutages(setup);

async function queuesOf(prefix) {
  const names = (await rabbit.control('list_queues', 'name')).split('\n');
  return names.filter((name) => name.startsWith(prefix));
}

describe('a RabbitMQ that refuses', () => {
  test.each([
    ['the address', async () => `amqp://guest:${PASSWORD}@${LOOPBACK}:${await freePort()}`, /ECONNREFUSED/],
    ['the password', () => `amqp://guest:${PASSWORD}@${LOOPBACK}:${rabbit.port}`, /ACCESS.REFUSED/],
  ])('%s fails the join, and no password shows', async (_name, urlOf, reason) => {
    const error = await failureOfJoin(brokers(await urlOf()));
    expect(error).toMatchObject({ code: 'ERR_BROKER_FAILED', message: expect.stringMatching(reason) });
    expect(inspect(error, { depth: null })).not.toContain(PASSWORD);
  });

  test('all but the names under the prefix serves that cluster alone', async () => {
    const names = '^websocket:cluster(:.*)?$';
    await rabbit.control('add_user', 'node', PASSWORD);
    await rabbit.control('set_permissions', 'node', names, names, names);
    const restricted = brokers(`amqp://node:${PASSWORD}@${LOOPBACK}:${rabbit.port}`);
    const pair = await joinPair(restricted, { prefix: 'websocket:cluster' });
    await untilReachable(pair);
    expect((await failureOfJoin(restricted, { prefix: 'other' })).message).toMatch(/ACCESS.REFUSED/);
    await Promise.all([pair.sender.cluster.leave(), pair.receiver.cluster.leave()]);
    expect([...pair.sender.errors, ...pair.receiver.errors]).toEqual([]);
    await eventually(() => queuesOf('websocket:cluster')).toEqual([]);
  });

  test('publishers during a memory alarm fails their calls, and takes them again after it', async () => {
    const pair = await joinPair(brokers(), IMPATIENT);
    const endAlarm = () => rabbit.control('set_vm_memory_high_watermark', '0.9');
    onTestFinished(endAlarm);
    await rabbit.control('set_vm_memory_high_watermark', '0');
    await eventually(() => pair.sender.cluster.publish('news', 'held').catch(String)).toMatch(
      /blocks publishers \(low on memory\)/,
    );
    // Subscribing goes on.
    await pair.receiver.addClient(['sport']);
    // A blocked connection could have died unnoticed, so it is given up in the end.
    await eventually(() => pair.sender.errors.join()).toContain('RabbitMQ is unavailable: it blocks');
    await endAlarm();
    await untilReachable(pair);
  });

  test("more for a node whose queue is full tells the publisher, and the other nodes' copies arrive", async () => {
    const [a, b, c] = await startNodes(3, brokers());
    const bulk = Buffer.alloc(256 * 1024);
    c.child.kill('SIGSTOP');
    const ballast = await amqpAdmin(rabbit.url);
    // Straight into that node's queue, until the broker refuses.
    async function addBallast() {
      for (let count = 0; count < 50; count++) ballast.publish(a.prefix, `node:${c.id}`, bulk);
      return ballast.waitForConfirms().catch(String);
    }
    await eventually(addBallast).toMatch(/nacked/);
    await expect(a.call('publish', 'news', bulk)).rejects.toThrow(/queue is full/);
    await eventually(() => b.client.messages.length).toBe(1);

    c.child.kill('SIGCONT');
    await eventually(() => a.call('publish', 'news', 'again').then(() => c.client.messages)).toContain(
      'again',
    );
  });
});

describe('what is deleted in RabbitMQ comes back:', () => {
  test("the nodes' queues", async () => {
    const pair = await joinPair(brokers(), IMPATIENT);
    const before = await queuesOf(pair.prefix);
    expect(before).toHaveLength(2);
    // The usual commands refuse to delete an exclusive queue.
    const deleteAll = '[rabbit_amqqueue:delete(Q, false, false, <<"test">>) || Q <- rabbit_amqqueue:list()].';
    await rabbit.control('eval', deleteAll);
    await eventually(() => pair.receiver.errors.join()).toContain("the node's queue was deleted");
    await untilReachable(pair);
  });

  test('the exchange, even if it is declared again before a node misses it', async () => {
    const pair = await joinPair(brokers(), IMPATIENT);
    const admin = await amqpAdmin(rabbit.url);
    await admin.deleteExchange(pair.prefix);
    await admin.assertExchange(pair.prefix, 'direct', { durable: false });
    await untilReachable(pair);
  });

  test('the exchange, while the nodes are idle', async () => {
    const pair = await joinPair(brokers(), IMPATIENT);
    await (await amqpAdmin(rabbit.url)).deleteExchange(pair.prefix);
    await eventually(() => pair.receiver.errors.join()).toContain('RabbitMQ is unavailable');
    await untilReachable(pair);
  });

  test('the connections', async () => {
    const pair = await joinPair(brokers(), IMPATIENT);
    await rabbit.control('close_all_connections', 'maintenance');
    await eventually(() => pair.receiver.errors.join()).toContain('maintenance');
    await untilReachable(pair);
  });
});

describe("amqpTransport's function", () => {
  test('is called again after a dial that hangs, though it sets no timeout', async () => {
    const address = await startAddress(rabbit);
    const transport = amqpTransport(() => amqp.connect(`amqp://${LOOPBACK}:${address.port}`));
    const pair = await joinPair(brokers(), { ...IMPATIENT, transport });
    address.target = undefined;
    for (const socket of address.sockets) socket.destroy();
    await eventually(() => pair.receiver.errors.join()).toContain(
      'RabbitMQ is unavailable: it did not answer',
    );
    address.target = rabbit;
    await untilReachable(pair);
  });

  test('must return a connection', async () => {
    const error = await failureOfJoin(undefined, { transport: amqpTransport(async () => ({})) });
    expect(error.message).toContain("must return what amqplib's connect returns");
  });

  test('must open a new connection at each call', async () => {
    const connection = await amqp.connect(rabbit.url);
    const transport = amqpTransport(async () => connection);
    const error = await failureOfJoin(undefined, { transport, prefix: newPrefix() });
    expect(error.message).toContain('a new connection at each call');
  });
});

// The links of workers, with both ends of each pipe in this process.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { BrokerSession, createBroker } from '../../../src/cluster/workers/broker.js';
import { BrokerClient } from '../../../src/cluster/workers/links.js';
import { Arrivals } from '../../support/recorder.js';
import { describeRegistry, describeTransport } from '../contract.js';

const MIB = 2 ** 20;
const LONG_MS = 600_000;

async function connectWorker(broker) {
  const server = createServer({ noDelay: true }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const workerEnd = connect({ port: server.address().port, host: '127.0.0.1', noDelay: true });
  const [primaryEnd] = await once(server, 'connection');
  server.close();
  onTestFinished(() => {
    workerEnd.destroy();
    primaryEnd.destroy();
  });
  new BrokerSession(broker, primaryEnd, {});
  return { ...new BrokerClient(workerEnd, () => {}).links, workerEnd, primaryEnd };
}

/** Each link belongs to a worker of its own. */
function acrossWorkers(kind) {
  const broker = createBroker();
  return { open: async (...parameters) => (await connectWorker(broker))[kind].open(...parameters) };
}

describeRegistry('workers', () => acrossWorkers('registry'));
describeTransport('workers', () => acrossWorkers('transport'));

async function startWorker(broker) {
  const worker = await connectWorker(broker);
  const events = new Arrivals();
  const options = { prefix: 'test', onReconnect: () => events.add('reconnect') };
  const registry = await worker.registry.open(options);
  const transport = await worker.transport.open(options, (envelope) => events.add(envelope[0]));
  return { ...worker, registry, transport, events };
}

test("when a worker's pipe closes, its nodes, routes and subscriptions go, and no other's", async () => {
  const broker = createBroker();
  const [dying, other] = [await startWorker(broker), await startWorker(broker)];
  for (const [name, { registry, transport }] of Object.entries({ dying, other })) {
    await registry.putNode(name, name, LONG_MS);
    await registry.putRoutes(new Map([[name, name]]), LONG_MS);
    await transport.subscribe([name]);
  }
  dying.workerEnd.destroy();
  await once(dying.primaryEnd, 'close');
  expect(await other.registry.listNodes()).toEqual(['other']);
  expect(await other.registry.getRoutes(['dying', 'other'])).toEqual([undefined, 'other']);
  expect(await other.transport.publish('dying', Buffer.of(1))).toBe(false);
  expect(await other.transport.publish('other', Buffer.of(1))).toBe(true);
});

test('a stalled worker holds up nobody, misses what is beyond its queue, and is told', async () => {
  const broker = createBroker();
  const [sender, stalled, healthy] = await Promise.all([1, 2, 3].map(() => startWorker(broker)));
  for (const { transport } of [stalled, healthy]) await transport.subscribe(['news']);
  stalled.workerEnd.pause();
  const numbers = Array.from({ length: 120 }, (_, index) => index);
  for (const number of numbers) {
    await sender.transport.publish('news', Buffer.alloc(MIB, number));
    expect(await healthy.events.next()).toBe(number);
  }
  stalled.workerEnd.resume();
  let count = 0;
  while ((await stalled.events.next()) !== 'reconnect') count++;
  expect(stalled.events.all).toEqual([...numbers.slice(0, count), 'reconnect']);
  expect(count).toBeGreaterThanOrEqual(64);
  expect(count).toBeLessThan(numbers.length);
  await sender.transport.publish('news', Buffer.of(200));
  expect(await stalled.events.next()).toBe(200);
});

test('while the primary is stalled, calls beyond the queue reject, and later ones work again', async () => {
  const { transport, primaryEnd } = await startWorker(createBroker());
  primaryEnd.pause();
  const envelope = Buffer.alloc(8 * MIB);
  const queued = Array.from({ length: 8 }, () => transport.publish('news', envelope));
  await expect(transport.publish('news', envelope)).rejects.toMatchObject({ code: 'ERR_BROKER_FAILED' });
  primaryEnd.resume();
  await Promise.all(queued);
  expect(await transport.publish('news', envelope)).toBe(false);
});

test('when the primary has gone, calls reject', async () => {
  const { registry, primaryEnd } = await startWorker(createBroker());
  const underWay = registry.listNodes();
  primaryEnd.destroy();
  await expect(underWay).rejects.toThrow('has gone');
  await expect(registry.listNodes()).rejects.toThrow('has gone');
});

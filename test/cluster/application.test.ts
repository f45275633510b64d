// Where a cluster applys the program around it: its options, logs, buffers, fake timers and end.
import { inspect } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, test, vi } from 'vitest';
import { decodeEnvelope } from '../../src/cluster/formats/envelope.js';
import { amqpTransport, Cluster, redisRegistry, redisTransport } from '../../src/cluster/index.js';
import { BEAT_MS, errorWith, recordOf, settle, TestCluster } from './support.js';

const PASSWORD = 'open-sesame';

const itemsOf = (node) => node.transport.heard.flatMap((bytes) => decodeEnvelope(bytes).entries[0].item);

describe('an instance of a class', () => {
  test('gives the options of join, with its methods, getters and state', async () => {
    const node = await new TestCluster().unjoinedNode();
    class Figures {
      get connections() {
        return 7;
      }
    }
    class Options {
      #name = 'blue';
      registry = node.registry;
      failures = [];
      get metadata() {
        return { name: this.#name };
      }
      routeMetadata() {
        return this.#name;
      }
      report() {
        return new Figures();
      }
      onError(error) {
        this.failures.push(error);
      }
    }
    const options = new Options();
    node.cluster = await Cluster.join(node.server, options);
    expect(await recordOf(node)).toMatchObject({ metadata: { name: 'blue' }, connections: 7 });
    expect(await node.cluster.locate((await node.connect()).id)).toMatchObject({ metadata: 'blue' });
    await node.cluster.drain(Object.create({ waitMs: -1 })).catch(() => {});
    expect(options.failures).toEqual([errorWith('ERR_INVALID_OPTION', 'waitMs')]);
  });

  test('gives the options of a send to the other nodes too', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const { id } = await b.connect(['news']);
    class Send {
      get replaceKey() {
        return 'price';
      }
    }
    class Broadcast extends Send {
      get except() {
        return [id].values();
      }
    }
    await a.cluster.publish('news', 'no', new Broadcast());
    await a.cluster.broadcast('no', new Broadcast());
    await a.cluster.sendTo(id, 'yes', new Send());
    const excepting = { replaceKey: 'price', except: [id] };
    expect(itemsOf(b)).toMatchObject([excepting, excepting, { replaceKey: 'price' }]);
  });
});

test.each([
  ['ioredis 4', { duplicate() {}, status: 'wait' }],
  ['node-redis 4.5', { duplicate() {}, isOpen: false }],
])('the refusal of %s names the oldest versions that work', (_name, client) => {
  for (const make of [redisRegistry, redisTransport])
    expect(() => make(client)).toThrow(/ioredis 5\.0 or later.*node-redis 4\.6 or later/);
});

describe('no password shows', () => {
  test('in a cluster, a registry or a transport, nor any private state', async () => {
    const client = { duplicate() {}, isCluster: false, options: { password: PASSWORD } };
    const { cluster } = await new TestCluster().node();
    const shown = [cluster, redisRegistry(client), redisTransport(client), amqpTransport(async () => client)];
    expect(JSON.stringify(shown)).toBe('[{},{},{},{}]');
    expect(inspect(shown, { depth: null, showHidden: true })).not.toMatch(/sesame|localNode/);
  });

  const url = `amqp://user:${PASSWORD}@[broker`;
  test.each([
    ['a URL that is malformed', async () => new URL(url)],
    ['a message', () => Promise.reject(new Error(`Cannot reach ${url}`))],
    ['a string', () => Promise.reject(`Cannot reach ${url}`)],
    [
      'a cause',
      () => Promise.reject(new Error('No broker', { cause: new AggregateError([new Error(url)]) })),
    ],
  ])('in the error of a join, from %s', async (_name, fail) => {
    const node = await new TestCluster().unjoinedNode();
    for (const transport of [amqpTransport(fail), { open: fail }]) {
      const error = await node.join({ transport }).catch((failure) => failure);
      expect(error.code).toBe('ERR_BROKER_FAILED');
      expect(inspect(error, { depth: null })).not.toContain(PASSWORD);
    }
  });
});

describe('buffers', () => {
  test('an envelope shares its memory with nothing', async () => {
    const node = await new TestCluster().node();
    await node.cluster.broadcast('x');
    const [, envelope] = node.transport.calls.at(-1).args;
    expect(envelope.buffer.byteLength).toBe(envelope.length);
  });

  test.each([
    ['bytes', () => Buffer.allocUnsafe(4000).subarray(0, 1)],
    ['text', (number) => String(number).padEnd(8000, 'x').slice(0, 20)],
  ])('a waiting slice of %s does not keep the rest alive', async (_name, make) => {
    setFlagsFromString('--expose-gc');
    async function keptBytes() {
      for (let round = 0; round < 4; round++) await settle().then(runInNewContext('gc'));
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      return heapUsed + arrayBuffers;
    }
    const node = await new TestCluster().node();
    node.registry.hold('getRoutes');
    node.cluster.sendTo('elsewhere', 'first');
    async function costOf(makeData) {
      const before = await keptBytes();
      for (let number = 0; number < 2000; number++) node.cluster.broadcast(makeData(number));
      return ((await keptBytes()) - before) / 2000;
    }
    const ofEmpty = await costOf(() => '');
    // The rest would be 4,000 bytes or more.
    expect((await costOf(make)) - ofEmpty).toBeLessThan(2500);
  });

  test('one that was transferred is refused clearly, and nothing is sent', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    const sender = await a.connect();
    sender.client.send(Buffer.alloc(100_000));
    const message = await a.events.message.next();
    const { buffer } = message.bytes;
    const forms = [message, buffer, new Uint8Array(buffer), new DataView(buffer)];
    structuredClone(buffer, { transfer: [buffer] });
    for (const data of forms) {
      const code = data === message ? 'ERR_MESSAGE_EXPIRED' : 'ERR_INVALID_ARGUMENT';
      for (const call of [a.cluster.broadcast(data), a.cluster.sendTo(peer.id, data)])
        await expect(call).rejects.toEqual(errorWith(code, 'transfer'));
    }
    await a.cluster.broadcast(new Uint8Array(0));
    expect(await peer.texts()).toEqual(['']);
  });
});

describe('fake timers', () => {
  async function expectFlow({ a, b }, peer) {
    expect(await a.cluster.sendTo(peer.id, 'one')).toBe(true);
    await a.cluster.publish('news', 'two');
    expect(await b.cluster.nodes()).toHaveLength(2);
    expect([...a.errors, ...b.errors]).toEqual([]);
  }

  test.each(['before', 'after'])(
    'that come %s the join stop no message, nor does their end',
    async (when) => {
      const testCluster = new TestCluster();
      vi.useRealTimers();
      const pair = { a: await testCluster.unjoinedNode(), b: await testCluster.unjoinedNode() };
      const peer = await pair.b.connect(['news']);
      if (when === 'before') vi.useFakeTimers();
      await Promise.all([pair.a.join(), pair.b.join()]);
      if (when === 'after') vi.useFakeTimers();
      await expectFlow(pair, peer);
      vi.advanceTimersByTime(100 * BEAT_MS);
      await expectFlow(pair, peer);
      const late = pair.a.cluster.broadcast('three');
      vi.useRealTimers();
      await late;
      await expectFlow(pair, peer);
      expect((await peer.texts()).join(' ')).toBe('one two one two three one two');
    },
  );

  test('that are thrown away do not end the beats', async () => {
    const report = vi.fn();
    await new TestCluster().node({ heartbeatMs: 10, report });
    vi.useRealTimers();
    await vi.waitUntil(() => report.mock.calls.length > 2, { timeout: 30_000 });
  });
});

describe('the end', () => {
  test('the transport has what was published when server.close resolves', async () => {
    const node = await new TestCluster().node();
    node.cluster.publish('news', 'bye');
    await node.server.close();
    expect(node.transport.argumentsOf('publish')).toEqual(['topic:news']);
  });

  test('what waits behind a lookup arrives in order after server.close', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect(['news']);
    a.cluster.publish('news', '1');
    a.cluster.sendTo(peer.id, '2');
    a.cluster.broadcast('3');
    await a.server.close();
    expect(await peer.texts()).toEqual(['1', '2', '3']);
  });

  test('disposal leaves', async () => {
    const node = await new TestCluster().node();
    await node.cluster[Symbol.asyncDispose]();
    expect([node.cluster.status, node.registry.isOpen, node.transport.isOpen]).toEqual([
      'left',
      false,
      false,
    ]);
  });
});

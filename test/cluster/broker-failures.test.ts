import { format } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { liveBytes } from '../support/memory.js';
import { isPending, KiB, MiB } from '../support/traffic.js';
import { envelopeOf } from './envelopes.js';
import { BEAT_MS, errorWith, pass, settle, TestCluster, TIMEOUT_MS } from './support.js';

function watchConsole() {
  const lines = [];
  const spy = vi.spyOn(console, 'error').mockImplementation((...args) => lines.push(format(...args)));
  onTestFinished(() => spy.mockRestore());
  return lines;
}

describe.each([
  ['fail', 'ERR_BROKER_FAILED'],
  ['hold', 'ERR_CLUSTER_TIMEOUT'],
])('while the brokers %s every call', (how, code) => {
  async function startOutage() {
    const node = await new TestCluster().node();
    node.registry[how]();
    node.transport[how]();
    return node;
  }

  test('local traffic goes on', async () => {
    const node = await startOutage();
    const peer = await node.connect(['news']);
    node.cluster.publish('news', '1');
    node.cluster.broadcast('2');
    expect(await node.cluster.sendTo(peer.id, '3')).toBe(true);
    expect(await peer.texts()).toEqual(['1', '2', '3']);
  });

  test.each([
    ['publish', 'transport', ['news', 'x']],
    ['broadcast', 'transport', ['x']],
    ['sendTo', 'registry', ['id', 'x']],
    ['locate', 'registry', ['id']],
    ['sync', 'registry', []],
    ['nodes', 'registry', []],
    ['pickNode', 'registry', []],
    ['drain', 'registry', []],
  ])('%s fails in time and names the %s, and needs no handler', async (method, link, args) => {
    const node = await startOutage();
    await node.connect();
    // Vitest fails the run on a rejection that has no handler while this time passes.
    const call = node.cluster[method](...args);
    await pass(TIMEOUT_MS);
    expect(await isPending(call)).toBe(false);
    await expect(call).rejects.toEqual(errorWith(code, `The ${link}`));
    expect(node.errors).toContainEqual(errorWith(code, `The ${link}`));
  });

  test('churn leaves nothing to catch up on but the difference', async () => {
    const testCluster = new TestCluster();
    const node = await testCluster.node();
    const [stayer, leaver] = [await node.connect(['kept']), await node.connect(['dropped'])];
    node.registry[how]();
    node.transport[how]();
    await leaver.leave();
    for (let round = 0; round < 20; round++) {
      const visitor = await node.connect(Array.from({ length: 200 }, (_, index) => `${round}.${index}`));
      await pass(BEAT_MS);
      await visitor.leave();
    }
    const newcomer = await node.connect(['new']);
    for (const link of [node.registry, node.transport]) {
      expect(link.calls.length).toBeLessThan(60);
      link.calls.length = 0;
      link.restore();
    }
    await pass(BEAT_MS);
    expect(node.transport.argumentsOf('subscribe').flat()).toEqual(['topic:new']);
    expect(node.transport.argumentsOf('unsubscribe').flat().join()).toMatch(/^(topic:dropped)?$/);
    const put = node.registry.argumentsOf('putRoutes').flatMap((routes) => [...routes.keys()]);
    expect(new Set(put)).toEqual(new Set([stayer.id, newcomer.id]));
    expect(await testCluster.hasRoute(leaver.id)).toBe(false);
  });
});

describe('what waits for a broker', () => {
  test.each([0, 10 * KiB])('is bounded for messages of %d bytes, and the budget comes back', async (size) => {
    const node = await new TestCluster().node({ maxBufferedBytes: 100 * KiB });
    const peer = await node.connect();
    node.transport.hold();
    const sent = Array.from({ length: 500 }, () => node.cluster.broadcast('x'.repeat(size)));
    await expect(sent.at(-1)).rejects.toEqual(errorWith('ERR_QUEUE_FULL', 'maxBufferedBytes'));
    await pass(TIMEOUT_MS);
    const outcomes = await Promise.allSettled(sent);
    const admitted = outcomes.filter(({ reason }) => reason.code === 'ERR_CLUSTER_TIMEOUT');
    expect(admitted).toHaveLength(size === 0 ? 400 : 10);
    expect(await peer.texts()).toHaveLength(500);
    node.transport.restore();
    await node.cluster.broadcast('again');
  });

  test('does not include messages that have an answer, even behind a lookup', async () => {
    const node = await new TestCluster().node();
    node.registry.hold();
    node.cluster.sendTo('slow', 'x');
    const payload = Buffer.alloc(MiB);
    const before = await liveBytes();
    for (let count = 0; count < 64; count++)
      expect(await node.cluster.sendTo('no such id', payload)).toBe(false);
    expect((await liveBytes()) - before).toBeLessThan(16 * MiB);
  });
});

describe('when the transport is back', () => {
  async function loseSubscriptions(onReconnect) {
    const testCluster = new TestCluster();
    const [a, b] = await testCluster.nodes(2, { onReconnect });
    const peer = await b.connect(['news']);
    await b.transport.moveTo(testCluster.transport);
    return { a, b, peer };
  }

  test('a node hears all its channels again, and only then calls onReconnect', async () => {
    const onReconnect = vi.fn();
    const { a, b, peer } = await loseSubscriptions(onReconnect);
    await a.cluster.publish('news', 'missed');
    b.transport.fail();
    b.transport.options.onReconnect();
    await pass(BEAT_MS);
    expect(onReconnect).not.toHaveBeenCalled();
    b.transport.restore();
    await pass(3 * BEAT_MS);
    expect(onReconnect).toHaveBeenCalledOnce();
    await Promise.all([
      a.cluster.publish('news', '1'),
      a.cluster.broadcast('2'),
      a.cluster.sendTo(peer.id, '3'),
    ]);
    expect(await peer.texts()).toEqual(['1', '2', '3']);
  });

  test('onReconnect waits for the latest of two returns', async () => {
    const onReconnect = vi.fn();
    const { b } = await loseSubscriptions(onReconnect);
    b.transport.hold();
    b.transport.options.onReconnect();
    await settle();
    b.transport.options.onReconnect();
    b.transport.restore();
    b.transport.hold();
    await settle();
    expect(onReconnect).not.toHaveBeenCalled();
    b.transport.restore();
    await settle();
    expect(onReconnect).toHaveBeenCalledOnce();
  });

  test('an onReconnect that fails is reported', async () => {
    const { b } = await loseSubscriptions(() => Promise.reject(new Error('no cache')));
    b.transport.options.onReconnect();
    await settle();
    expect(b.errors).toEqual([errorWith('ERR_HANDLER_FAILED', 'onReconnect failed: no cache')]);
  });
});

describe('a message from the broker', () => {
  const item = { type: 'broadcast', isText: true, length: 2 };
  const head = (sequence, ...items) => ({ from: 'peer', sequence, items });

  test.each([
    ['not an envelope', Buffer.from('hello')],
    ['format version 2', envelopeOf(head(9, item), 'no', 2)],
    ['cut short', envelopeOf(head(9, item, item), 'non')],
    ['topic must be', envelopeOf(head(9, item, { ...item, type: 'publish' }), 'nono')],
    ['late or twice', envelopeOf(head(5, item), 'no')],
    ['late or twice', envelopeOf(head(4, item), 'no')],
  ])('is reported and skipped as a whole: %s', async (words, bytes) => {
    const node = await new TestCluster().node();
    const peer = await node.connect();
    for (const each of [envelopeOf(head(5, item), '#1'), bytes, envelopeOf(head(6, item), '#2')]) {
      node.transport.deliver(each);
    }
    expect(await peer.texts()).toEqual(['#1', '#2']);
    expect(node.errors).toEqual([errorWith('ERR_CLUSTER_FORMAT', words)]);
  });

  test('loses only its items of an unknown type', async () => {
    const node = await new TestCluster().node();
    const peer = await node.connect();
    node.transport.deliver(envelopeOf(head(1, item, { type: 'kick', length: 3 }, item), '#1???#2'));
    expect(await peer.texts()).toEqual(['#1', '#2']);
    expect(node.errors).toEqual([errorWith('ERR_CLUSTER_FORMAT', 'unknown type "kick"')]);
  });
});

describe('reports', () => {
  test('come once for each text in a beat, and a hundred at most', async () => {
    const node = await new TestCluster().node();
    const flood = () => {
      for (let count = 0; count < 1000; count++) node.transport.options.onError(new Error(`${count >> 1}`));
    };
    flood();
    expect(node.errors).toEqual(
      Array.from({ length: 100 }, (_, index) => errorWith('ERR_BROKER_FAILED', `: ${index}`)),
    );
    await pass(BEAT_MS);
    flood();
    expect(node.errors).toHaveLength(200);
  });

  test('go to the console by default, where no text can forge a line', async () => {
    const lines = watchConsole();
    const node = await new TestCluster().node({ onError: undefined });
    const forged = '%s\r\nfinwire: all is well\u2028\x1b[2J';
    node.registry.options.onError(new Error(forged));
    node.transport.deliver(envelopeOf({ from: 'peer', sequence: 1, items: [{ type: forged, length: 0 }] }));
    node.cluster.drain({ [forged]: 1 });
    await settle();
    expect(lines).toEqual(
      Array(3).fill(expect.stringMatching(/^finwire\/cluster: [ -~]*%s[ -~]*well[ -~]*$/)),
    );
  });

  test.each([() => undefined(), async () => undefined()])(
    'survive an onError that fails (case %#)',
    async (onError) => {
      const lines = watchConsole();
      const node = await new TestCluster().node({ onError });
      node.transport.deliver(Buffer.from('rubbish'));
      await settle();
      expect(lines).toEqual([expect.stringContaining("The cluster's onError failed")]);
    },
  );

  test('do not loop when onError itself publishes', async () => {
    const onError = vi.fn(() => void node.cluster.publish('errors', 'x'));
    const node = await new TestCluster().node({ onError });
    node.transport.fail();
    node.cluster.broadcast('x');
    await pass(1000);
    expect(onError).toHaveBeenCalledOnce();
  });
});

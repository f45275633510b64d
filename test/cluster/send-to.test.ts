import { describe, expect, test, vi } from 'vitest';
import { isPending } from '../support/traffic.js';
import { envelopeOf } from './envelopes.js';
import { BEAT_MS, errorWith, pass, settle, TestCluster, TIMEOUT_MS } from './support.js';

test('it goes to the one node that has the connection', async () => {
  const [a, b, c] = await new TestCluster().nodes(3);
  const [peer, neighbour] = [await b.connect(), await b.connect()];
  expect(await a.cluster.sendTo(peer.id, 'hello')).toBe(true);
  expect([await peer.texts(), await neighbour.texts()]).toEqual([['hello'], []]);
  expect(a.transport.argumentsOf('publish')).toEqual([`node:${b.cluster.id}`]);
  expect(c.transport.heard).toEqual([]);
});

test('a local connection needs no broker', async () => {
  const node = await new TestCluster().node();
  const peer = await node.connect();
  node.registry.hold();
  node.transport.hold();
  expect(await node.cluster.sendTo(peer.id, 'hello')).toBe(true);
  peer.served.close();
  expect(await node.cluster.sendTo(peer.id, 'too late')).toBe(false);
});

test('an unknown id gives false, and only what could be an id is looked up', async () => {
  const node = await new TestCluster().node();
  for (const id of ['nobody', '', 'a b', '*', 'a\n', 'x'.repeat(2 ** 21)]) {
    expect(await node.cluster.sendTo(id, 'x')).toBe(false);
  }
  expect(node.registry.argumentsOf('getRoutes')).toEqual([['nobody']]);
  expect(node.transport.argumentsOf('publish')).toEqual([]);
});

test('a route that has outlived its connection gives false, on either node', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect();
  b.registry.fail('removeRoutes');
  await peer.leave();
  expect(await a.cluster.sendTo(peer.id, 'x')).toBe(false);
  expect(await b.cluster.sendTo(peer.id, 'x')).toBe(false);
});

test('it gives false at once if the transport knows that the node is gone', async () => {
  const testCluster = new TestCluster();
  const [a, b] = await testCluster.nodes(2);
  const peer = await b.connect();
  await b.transport.moveTo(testCluster.transport);
  expect(await a.cluster.sendTo(peer.id, 'x')).toBe(false);
});

test('without a receipt it rejects after timeoutMs, and a late one does no harm', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect();
  b.transport.hold('publish');
  const sending = a.cluster.sendTo(peer.id, 'one');
  await pass(TIMEOUT_MS - 1);
  expect(await isPending(sending)).toBe(true);
  await pass(1);
  await expect(sending).rejects.toEqual(errorWith('ERR_CLUSTER_TIMEOUT', "The connection's node"));
  b.transport.restore();
  expect(await a.cluster.sendTo(peer.id, 'two')).toBe(true);
  expect(await peer.texts()).toEqual(['one', 'two']);
});

test('each of many calls gets its own answer', async () => {
  const [a, b, c] = await new TestCluster().nodes(3);
  const peers = [await b.connect(), await c.connect(), await b.connect()];
  b.registry.fail('removeRoutes');
  await peers[2].leave();
  const targets = Array.from({ length: 90 }, (_, index) => peers[index % 3]);
  const answers = await Promise.all(targets.map(({ id }) => a.cluster.sendTo(id, 'x')));
  expect(answers).toEqual(targets.map((peer) => peer !== peers[2]));
});

test('what is sent during its lookup stays behind it', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect(['news']);
  a.registry.hold();
  const sent = [a.cluster.publish('news', '1'), a.cluster.sendTo(peer.id, '2'), a.cluster.broadcast('3')];
  await settle();
  sent.push(a.cluster.sendTo('nobody', 'no'), a.cluster.sendTo(peer.id, '4'), a.cluster.publish('news', '5'));
  expect(await peer.texts()).toEqual(['1']);
  a.registry.restore();
  await Promise.all(sent);
  expect(await peer.texts()).toEqual(['1', '2', '3', '4', '5']);
});

test('a silent registry fails it, but not the messages behind it', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect(['news']);
  a.registry.hold();
  const [sending, publishing] = [a.cluster.sendTo(peer.id, 'no'), a.cluster.publish('news', 'yes')];
  await pass(TIMEOUT_MS);
  await expect(sending).rejects.toEqual(errorWith('ERR_CLUSTER_TIMEOUT', 'The registry'));
  await publishing;
  a.registry.restore();
  expect(await peer.texts()).toEqual(['yes']);
});

test('a route is looked up once in a beat', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect();
  for (const text of ['1', '2', '3']) expect(await a.cluster.sendTo(peer.id, text)).toBe(true);
  expect(a.registry.argumentsOf('getRoutes')).toHaveLength(1);
  await pass(BEAT_MS);
  expect(await a.cluster.sendTo(peer.id, '4')).toBe(true);
  expect(a.registry.argumentsOf('getRoutes')).toHaveLength(2);
  expect(await peer.texts()).toEqual(['1', '2', '3', '4']);
});

test('a remembered route gives false once its connection has gone, and is forgotten', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect();
  expect(await a.cluster.sendTo(peer.id, 'x')).toBe(true);
  await peer.leave();
  expect([await a.cluster.sendTo(peer.id, 'x'), await a.cluster.sendTo(peer.id, 'x')]).toEqual([
    false,
    false,
  ]);
  expect(a.transport.argumentsOf('publish')).toHaveLength(2);
});

test('it finds a connection again whose node has left and joined anew', async () => {
  const [a, b] = await new TestCluster().nodes(2);
  const peer = await b.connect();
  expect(await a.cluster.sendTo(peer.id, '1')).toBe(true);
  await b.cluster.leave();
  await b.join();
  expect([await a.cluster.sendTo(peer.id, '2'), await a.cluster.sendTo(peer.id, '3')]).toEqual([false, true]);
  expect(await peer.texts()).toEqual(['1', '3']);
});

test('sends to two nodes in turn share envelopes, but pass no broadcast', async () => {
  const [a, b, c] = await new TestCluster().nodes(3);
  const peers = [await b.connect(), await c.connect()];
  const sendToBoth = (text) => peers.map(({ id }) => a.cluster.sendTo(id, text));
  await Promise.all(sendToBoth('1'));
  a.transport.calls = [];
  await Promise.all([
    ...['2', '3'].flatMap(sendToBoth),
    a.cluster.broadcast('4'),
    ...['5', '6'].flatMap(sendToBoth),
  ]);
  const channels = [b, c].map(({ cluster }) => `node:${cluster.id}`);
  expect(a.transport.argumentsOf('publish')).toEqual([...channels, 'all', ...channels]);
  for (const peer of peers) expect(await peer.texts()).toEqual(['1', '2', '3', '4', '5', '6']);
});

test('two nodes whose buffers are full still give each other receipts', async () => {
  const [a, b] = await new TestCluster().nodes(2, { maxBufferedBytes: 1000 });
  const [peerOfA, peerOfB] = [await a.connect(), await b.connect()];
  const text = 'x'.repeat(1000);
  const sent = [a.cluster.sendTo(peerOfB.id, text), b.cluster.sendTo(peerOfA.id, text)];
  await pass(TIMEOUT_MS);
  expect(await Promise.all(sent)).toEqual([true, true]);
});

test("a receipt waits neither for the send budget nor behind its node's lookups", async () => {
  const [a, b] = await new TestCluster().nodes(2, { maxBufferedBytes: 1000 });
  const peer = await b.connect();
  b.registry.hold();
  b.cluster.sendTo('slow', 'x'.repeat(1000));
  const sending = a.cluster.sendTo(peer.id, 'x');
  await settle();
  expect(await isPending(sending)).toBe(false);
  expect(await sending).toBe(true);
});

test('a silent node fills only its own share of the buffer, which comes back', async () => {
  const [a, silent, healthy] = await new TestCluster().nodes(3, { maxBufferedBytes: 1000 });
  const [unlucky, lucky] = [await silent.connect(), await healthy.connect()];
  silent.transport.hold('publish');
  a.cluster.sendTo(unlucky.id, 'x'.repeat(1000));
  await settle();
  await expect(a.cluster.sendTo(unlucky.id, 'x')).rejects.toEqual(errorWith('ERR_QUEUE_FULL', 'receipts'));
  expect(await a.cluster.sendTo(lucky.id, '1')).toBe(true);
  await a.cluster.broadcast('2');
  expect(await lucky.texts()).toEqual(['1', '2']);
  await pass(TIMEOUT_MS);
  silent.transport.restore();
  expect(await a.cluster.sendTo(unlucky.id, 'x')).toBe(true);
});

describe('with receipt: false', () => {
  const NO_RECEIPT = { receipt: false };

  test('it resolves when the broker has the message, and nothing comes back', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    a.transport.hold('publish');
    const sending = a.cluster.sendTo(peer.id, 'hello', NO_RECEIPT);
    await settle();
    expect(await isPending(sending)).toBe(true);
    a.transport.restore();
    expect(await sending).toBe(true);
    expect(await peer.texts()).toEqual(['hello']);
    expect(b.transport.argumentsOf('publish')).toEqual([]);
  });

  test('the other options reach the server, on either node', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    const sendTo = vi.spyOn(b.server, 'sendTo');
    const options = { compress: false, replaceKey: 'price' };
    for (const { cluster } of [a, b])
      expect(await cluster.sendTo(peer.id, 'x', { ...options, ...NO_RECEIPT })).toBe(true);
    expect(sendTo.mock.calls).toEqual([a, b].map(() => [peer.id, 'x', options]));
  });

  test('a connection that has closed gives true until its route is looked up again', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    await a.cluster.sendTo(peer.id, 'x', NO_RECEIPT);
    await peer.leave();
    expect(await a.cluster.sendTo(peer.id, 'x', NO_RECEIPT)).toBe(true);
    await pass(BEAT_MS);
    expect(await a.cluster.sendTo(peer.id, 'x', NO_RECEIPT)).toBe(false);
  });

  test('a node that has left gives false, and its connection is found when it has joined anew', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    const send = (text) => a.cluster.sendTo(peer.id, text, NO_RECEIPT);
    await send('1');
    await b.cluster.leave();
    await b.join();
    expect([await send('2'), await send('3')]).toEqual([false, true]);
    expect(await peer.texts()).toEqual(['1', '3']);
  });

  test('it is bounded while the broker is silent, and times out naming the transport', async () => {
    const [a, b] = await new TestCluster().nodes(2, { maxBufferedBytes: 1000 });
    const peer = await b.connect();
    a.transport.hold('publish');
    const sending = a.cluster.sendTo(peer.id, 'x'.repeat(1000), NO_RECEIPT);
    await expect(a.cluster.sendTo(peer.id, 'x', NO_RECEIPT)).rejects.toEqual(
      errorWith('ERR_QUEUE_FULL', 'the broker'),
    );
    await pass(TIMEOUT_MS);
    await expect(sending).rejects.toEqual(errorWith('ERR_CLUSTER_TIMEOUT', 'The transport'));
    expect(a.errors).toEqual([errorWith('ERR_QUEUE_FULL'), errorWith('ERR_CLUSTER_TIMEOUT')]);
  });

  test('the receipts that a node owes do not hold it back', async () => {
    const [a, b] = await new TestCluster().nodes(2, { maxBufferedBytes: 1000 });
    const peer = await b.connect();
    b.transport.hold('publish');
    a.cluster.sendTo(peer.id, 'x'.repeat(1000));
    await settle();
    expect(await a.cluster.sendTo(peer.id, 'x', NO_RECEIPT)).toBe(true);
    b.transport.restore();
  });

  test('release 0.1 finds every field that it needs, and the receipt that it sends is dropped', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peer = await b.connect();
    a.transport.hold('publish');
    const sending = a.cluster.sendTo(peer.id, 'hi', NO_RECEIPT);
    await settle();
    const receipt = { type: 'receipt', length: 0, call: 1, isQueued: false };
    a.transport.deliver(envelopeOf({ from: b.cluster.id, sequence: 1, items: [receipt] }));
    a.transport.restore();
    expect([await sending, a.errors]).toEqual([true, []]);
    const item = { receipt: false, type: 'send', to: peer.id, call: 1, isText: true, length: 2 };
    expect(b.transport.heard).toEqual([envelopeOf({ from: a.cluster.id, sequence: 1, items: [item] }, 'hi')]);
  });

  test('only sendTo takes the option, and only as a boolean', async () => {
    const { cluster } = await new TestCluster().node();
    await expect(cluster.sendTo('id', 'x', { receipt: 0 })).rejects.toEqual(
      errorWith('ERR_INVALID_OPTION', 'receipt must be'),
    );
    await expect(cluster.broadcast('x', NO_RECEIPT)).rejects.toEqual(
      errorWith('ERR_INVALID_OPTION', 'no option'),
    );
  });
});

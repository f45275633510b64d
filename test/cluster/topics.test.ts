import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { KiB, MiB, noise } from '../support/traffic.js';
import { errorWith, settle, TestCluster } from './support.js';

describe('who gets a message', () => {
  test('each subscriber once, on the nodes that have one', async () => {
    const [a, b, c] = await new TestCluster().nodes(3);
    const subscribers = [
      await a.connect(['news']),
      await b.connect(['news']),
      await b.connect(['news', 'x']),
    ];
    const others = [await b.connect(), await c.connect(['sport'])];
    await a.cluster.publish('news', 'hello');
    for (const peer of subscribers) expect(await peer.texts()).toEqual(['hello']);
    for (const peer of others) expect(await peer.texts()).toEqual([]);
    expect([b.transport.heard.length, c.transport.heard.length]).toEqual([1, 0]);
  });

  test('a node, until its last subscriber unsubscribes or goes', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const [first, second] = [await b.connect(['news']), await b.connect(['news'])];
    first.served.unsubscribe('news');
    await a.cluster.publish('news', 'one');
    expect(await second.texts()).toEqual(['one']);
    await second.leave();
    await a.cluster.publish('news', 'no');
    expect(b.transport.heard).toHaveLength(1);
    first.served.subscribe('news');
    await b.cluster.sync();
    await a.cluster.publish('news', 'two');
    expect(await first.texts()).toEqual(['two']);
  });

  test('every connection once, if it is a broadcast', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const peers = [await a.connect(), await b.connect(), await b.connect(['news'])];
    await a.cluster.broadcast('hello');
    for (const peer of peers) expect(await peer.texts()).toEqual(['hello']);
  });

  test('only the subscribers of exactly that topic, however odd', async () => {
    const [a, b] = await new TestCluster().nodes(2);
    const long = 'x'.repeat(100_000);
    const topics = [
      '',
      ' ',
      '*',
      '#',
      'a.*',
      'a.b',
      'A.B',
      'all',
      `node:${b.cluster.id}`,
      '__proto__',
      '\0',
      '\r\n',
    ];
    topics.push(
      'é',
      'e\u0301',
      '😀',
      '\ud800',
      '\udc00',
      '\ufffd',
      'x'.repeat(128),
      'x'.repeat(129),
      long,
      `${long}y`,
    );
    const peers = [];
    for (const topic of topics) peers.push(await b.connect([topic]));
    await Promise.all(topics.map((topic, index) => a.cluster.publish(topic, `${index}`)));
    for (const [index, peer] of peers.entries()) expect(await peer.texts()).toEqual([`${index}`]);
    const channels = a.transport.argumentsOf('publish');
    expect(new Set(channels).size).toBe(topics.length);
    for (const channel of channels) expect(channel).toMatch(/^[!-~]{1,200}$/);
  });

  test.each(['publish', 'broadcast'])('nobody in the except of a %s, on any node', async (method) => {
    const [a, b] = await new TestCluster().nodes(2);
    const [near, far, other] = [await a.connect(['t']), await b.connect(['t']), await b.connect(['t'])];
    const send = (text, except) =>
      a.cluster[method](...(method === 'publish' ? ['t'] : []), text, { except });
    await send('1', near.served);
    await send('2', far.id);
    await send('3', [near.served, far.id].values());
    await send('4', new Set());
    expect([await near.texts(), await far.texts()]).toEqual([
      ['2', '4'],
      ['1', '4'],
    ]);
    expect(await other.texts()).toEqual(['1', '2', '3', '4']);
  });
});

describe.each([
  ['publish', (cluster, _id, ...rest) => cluster.publish('news', ...rest)],
  ['broadcast', (cluster, _id, ...rest) => cluster.broadcast(...rest)],
  ['sendTo', (cluster, id, ...rest) => cluster.sendTo(id, ...rest)],
])('%s', (method, call) => {
  async function start(options = {}, serverOptions = {}) {
    const testCluster = new TestCluster();
    const [a, b] = [await testCluster.node(options, serverOptions), await testCluster.node()];
    const peer = await b.connect(['news']);
    return { a, b, peer, send: (...args) => call(a.cluster, peer.id, ...args) };
  }

  async function expectMessage({ messages }, isText, content) {
    const message = await messages.next();
    expect(message.isText).toBe(isText);
    expect(message.bytes.equals(Buffer.from(content))).toBe(true);
  }

  test('keeps text as text and bytes as bytes', async () => {
    const { peer, send } = await start();
    const { buffer } = Uint8Array.of(1, 2, 255, 0, 5, 6);
    const cases = [
      ['', ''],
      ['\ufeffZoë 😀\0', '\ufeffZoë 😀\0'],
      ['half \ud83d', 'half \ufffd'],
      [Buffer.from('looks like text'), 'looks like text'],
      [new Uint8Array(), []],
      [buffer, [1, 2, 255, 0, 5, 6]],
      [new DataView(buffer, 1, 2), [2, 255]],
      [new Uint16Array(buffer, 2, 2), [255, 0, 5, 6]],
      [new SharedArrayBuffer(2), [0, 0]],
    ];
    for (const [data] of cases) send(data);
    for (const [data, content] of cases) await expectMessage(peer, typeof data === 'string', content);
  });

  test.each([false, true])('relays a Message (borrowMessages: %s)', async (borrowMessages) => {
    const onMessage = (_connection, message) => void send(message);
    const { a, peer, send } = await start({}, { borrowMessages, onMessage });
    const { client } = await a.connect();
    const contents = ['Zoë', noise(100), 'é'.repeat(100 * KiB), noise(200 * KiB), ''];
    for (const content of contents) client.send(content);
    for (const content of contents) await expectMessage(peer, typeof content === 'string', content);
    expect(a.errors).toEqual([]);
  });

  test.each([10, 2 * MiB])('lets the caller reuse a buffer of %d bytes at once', async (size) => {
    const { peer, send } = await start();
    const buffer = Buffer.alloc(size);
    for (const fill of [1, 2, 3]) send(buffer.fill(fill));
    buffer.fill(9);
    for (const fill of [1, 2, 3]) await expectMessage(peer, false, Buffer.alloc(size, fill));
  });

  test('gives compress and replaceKey to the other server', async () => {
    const { b, peer, send } = await start();
    const spy = vi.spyOn(b.server, method);
    onTestFinished(() => spy.mockRestore());
    await send('x', { compress: false, replaceKey: 'price' });
    await send('y', { compress: true });
    expect(spy.mock.calls.map((args) => args.at(-1))).toEqual([
      { compress: false, replaceKey: 'price' },
      { compress: true },
    ]);
    await Promise.all(['1', '2', '3'].map((text) => send(text, { replaceKey: 'price' })));
    expect((await peer.texts()).at(-1)).toBe('3');
  });

  test('refuses what is wrong or too big, before anyone gets it', async () => {
    const { a, peer, send } = await start({ maxMessageBytes: 4 });
    const near = await a.connect(['news']);
    for (const [args, code] of [
      [[{ a: 1 }], 'ERR_INVALID_ARGUMENT'],
      [[undefined], 'ERR_INVALID_ARGUMENT'],
      [[{ bytes: Uint8Array.of(255), isText: true }], 'ERR_INVALID_ARGUMENT'],
      [['x', null], 'ERR_INVALID_OPTION'],
      [['x', { binary: true }], 'ERR_INVALID_OPTION'],
      [['x', { compress: 1 }], 'ERR_INVALID_OPTION'],
      [['x', { except: 7 }], method === 'sendTo' ? 'ERR_INVALID_OPTION' : 'ERR_INVALID_ARGUMENT'],
      [['ééx'], 'ERR_MESSAGE_TOO_BIG'],
      [['x', { replaceKey: 'k'.repeat(MiB + 1) }], 'ERR_MESSAGE_TOO_BIG'],
    ]) {
      await expect(send(...args)).rejects.toEqual(errorWith(code));
    }
    expect(await near.texts()).toEqual([]);
    await send('éé');
    expect(await peer.texts()).toEqual(['éé']);
  });
});

test('a topic and an id are strings, and a topic with its except has a limit', async () => {
  const { cluster } = await new TestCluster().node();
  for (const wrong of [7, undefined, null]) {
    for (const call of [cluster.publish(wrong, 'x'), cluster.sendTo(wrong, 'x'), cluster.locate(wrong)]) {
      await expect(call).rejects.toEqual(errorWith('ERR_INVALID_ARGUMENT', 'string'));
    }
  }
  const topic = 't'.repeat(MiB - 1);
  await cluster.publish(topic, 'x', { except: 'a' });
  await expect(cluster.publish(topic, 'x', { except: ['a', 'b'] })).rejects.toEqual(
    errorWith('ERR_MESSAGE_TOO_BIG'),
  );
});

test('each publisher’s order is kept, in a few envelopes of bounded size', async () => {
  const [a, b, c] = await new TestCluster().nodes(3);
  const peer = await c.connect(['news']);
  const numbers = Array.from({ length: 1000 }, (_, number) => `${number}`);
  for (const number of numbers) {
    a.cluster.publish('news', `a${number}`.padEnd(200));
    b.cluster.publish('news', `b${number}`.padEnd(200));
    if (number === '500') await settle();
  }
  const texts = await peer.texts();
  for (const name of 'ab') {
    expect(texts.filter((text) => text[0] === name).map((text) => text.slice(1).trim())).toEqual(numbers);
  }
  expect(c.transport.heard.length).toBeLessThan(20);
  for (const envelope of c.transport.heard) expect(envelope.length).toBeLessThan(64 * KiB);
});

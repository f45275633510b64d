// What every Registry and every Transport must do. `make` returns one, whose links share a broker.
import { randomBytes, randomUUID } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Cluster, memoryRegistry } from '../../src/cluster/index.js';
import { startClient, startServer } from '../support/endpoints.js';

const LONG_MS = 600_000;
const SHORT_MS = 30;
const PATIENCE = { timeout: 30_000, interval: 10 };
const ODD_RECORD = '{"text":"é 😀 \\" \r\n \0 %s"}';

/** Returns a function that opens links under a new prefix. They close with the test, and must report nothing. */
function openerOf(broker) {
  const base = `contract:${randomUUID()}`;
  return async (suffix, onEnvelope) => {
    const events = [];
    const options = {
      prefix: base + suffix,
      timeoutMs: 30_000,
      onError: (error) => events.push(error),
      onReconnect: () => events.push('reconnect'),
    };
    const link = await broker.open(options, onEnvelope);
    onTestFinished(async () => {
      await link.close();
      expect(events).toEqual([]);
    });
    return link;
  };
}

export function describeRegistry(name, make) {
  async function openLinks(...suffixes) {
    const open = openerOf(make());
    return Promise.all(suffixes.map((suffix) => open(suffix)));
  }

  describe(`the registry contract: ${name}`, () => {
    test('a new cluster is empty, and removing from it is harmless', async () => {
      const [link] = await openLinks('');
      await link.removeNode('a');
      await link.removeRoutes(['a', 'b']);
      expect(await link.listNodes()).toEqual([]);
      expect(await link.hasNode('a')).toBe(false);
      expect(await link.getRoutes(['a', 'b'])).toEqual([undefined, undefined]);
    });

    test("each link sees every node's latest record", async () => {
      const [one, other] = await openLinks('', '');
      await one.putNode('a', 'first', LONG_MS);
      await other.putNode('b', '17', LONG_MS);
      await one.putNode('a', ODD_RECORD, LONG_MS);
      for (const link of [one, other]) {
        expect((await link.listNodes()).sort()).toEqual(['17', ODD_RECORD]);
        expect(await Promise.all(['a', 'b', 'c'].map((id) => link.hasNode(id)))).toEqual([true, true, false]);
      }
    });

    test('putNode says whether the node was there', async () => {
      const [link] = await openLinks('');
      expect(await link.putNode('a', 'record', LONG_MS)).toBe(false);
      expect(await link.putNode('a', 'record', LONG_MS)).toBe(true);
      await link.removeNode('a');
      expect(await link.putNode('a', 'record', SHORT_MS)).toBe(false);
      await expect.poll(() => link.hasNode('a'), PATIENCE).toBe(false);
      expect(await link.putNode('a', 'record', LONG_MS)).toBe(false);
    });

    test('removeNode takes one node', async () => {
      const [one, other] = await openLinks('', '');
      await one.putNode('a', 'A', LONG_MS);
      await one.putNode('b', 'B', LONG_MS);
      await one.removeNode('a');
      expect(await other.listNodes()).toEqual(['B']);
      expect(await other.hasNode('a')).toBe(false);
    });

    test('a node expires by the time that it was last put with', async () => {
      const [link] = await openLinks('');
      await link.putNode('extended', 'extended', SHORT_MS);
      await link.putNode('extended', 'extended', LONG_MS);
      await link.putNode('shortened', 'shortened', LONG_MS);
      await link.putNode('shortened', 'shortened', SHORT_MS);
      await expect.poll(() => link.listNodes(), PATIENCE).toEqual(['extended']);
      expect(await link.hasNode('shortened')).toBe(false);
      expect(await link.hasNode('extended')).toBe(true);
    });

    test('routes are read in the order asked, replaced and removed', async () => {
      const [one, other] = await openLinks('', '');
      await one.putRoutes(new Map(Object.entries({ a: 'old', b: '17', c: 'C' })), LONG_MS);
      await one.putRoutes(new Map([['a', ODD_RECORD]]), LONG_MS);
      await one.removeRoutes(['c', 'unknown']);
      expect(await other.getRoutes(['b', 'c', 'a', 'b'])).toEqual(['17', undefined, ODD_RECORD, '17']);
    });

    test('500 routes go in one call', async () => {
      const [link] = await openLinks('');
      const routes = new Map(Array.from({ length: 500 }, (_, index) => [`id${index}`, `record ${index}`]));
      const ids = [...routes.keys()];
      await link.putRoutes(routes, LONG_MS);
      expect(await link.getRoutes(ids)).toEqual([...routes.values()]);
      await link.removeRoutes(ids);
      expect(await link.getRoutes(ids)).toEqual(ids.map(() => undefined));
    });

    test('a route expires by the time that it was last put with', async () => {
      const [link] = await openLinks('');
      await link.putRoutes(new Map([['extended', 'E']]), SHORT_MS);
      await link.putRoutes(new Map(Object.entries({ extended: 'E', shortened: 'S' })), LONG_MS);
      await link.putRoutes(new Map([['shortened', 'S']]), SHORT_MS);
      await expect.poll(() => link.getRoutes(['extended', 'shortened']), PATIENCE).toEqual(['E', undefined]);
    });

    test.each(['same', 'nodes', '__proto__'])('a node and a route may both be called %s', async (id) => {
      const [link] = await openLinks('');
      await link.putNode(id, 'node', LONG_MS);
      await link.putRoutes(new Map([[id, 'route']]), LONG_MS);
      expect(await link.getRoutes([id])).toEqual(['route']);
      await link.removeRoutes([id]);
      expect(await link.listNodes()).toEqual(['node']);
    });

    test.each(['x', ':x', ':route'])('a prefix that is longer by %s shares nothing', async (suffix) => {
      const [one, other] = await openLinks('', suffix);
      await one.putRoutes(new Map(Object.entries({ a: 'A', nodes: 'N' })), LONG_MS);
      await one.putNode('a', 'one', LONG_MS);
      expect(await other.putNode('a', 'other', LONG_MS)).toBe(false);
      expect(await other.getRoutes(['a'])).toEqual([undefined]);
      await other.removeRoutes(['a']);
      expect(await other.listNodes()).toEqual(['other']);
      expect(await one.listNodes()).toEqual(['one']);
      expect(await one.getRoutes(['a', 'nodes'])).toEqual(['A', 'N']);
    });

    test('closing a link leaves its records and the other links alone', async () => {
      const [one, other] = await openLinks('', '');
      await one.putNode('a', 'A', LONG_MS);
      await one.close();
      expect(await other.listNodes()).toEqual(['A']);
    });
  });
}

export function describeTransport(name, make) {
  async function openEnds(...suffixes) {
    const open = openerOf(make());
    return Promise.all(
      suffixes.map(async (suffix) => {
        const received = [];
        const link = await open(suffix, (envelope) => received.push(Buffer.from(envelope)));
        return { link, received, say: (channel, text) => link.publish(channel, Buffer.from(text)) };
      }),
    );
  }

  /** All that `listener` gets of what `speaker` has said: order holds across channels, so a last word ends it. */
  async function heard(listener, speaker) {
    const channel = `end:${randomUUID()}`;
    await listener.link.subscribe([channel]);
    await speaker.say(channel, channel);
    await expect.poll(() => listener.received.at(-1)?.toString('latin1', 0, 50), PATIENCE).toBe(channel);
    return listener.received.splice(0).slice(0, -1);
  }

  const textsHeard = async (listener, speaker) => (await heard(listener, speaker)).map(String);

  describe(`the transport contract: ${name}`, () => {
    test('an envelope reaches each subscribed link once, the sender too, and no other', async () => {
      const [a, b, c] = await openEnds('', '', '');
      await Promise.all([
        a.link.subscribe(['news']),
        b.link.subscribe(['news']),
        c.link.subscribe(['sport']),
      ]);
      expect(await a.say('news', 'hello')).toBe(true);
      expect(await textsHeard(a, a)).toEqual(['hello']);
      expect(await textsHeard(b, a)).toEqual(['hello']);
      expect(await textsHeard(c, a)).toEqual([]);
    });

    test('publish tells, for each envelope, whether a link is subscribed', async () => {
      const [a, b] = await openEnds('', '');
      await b.link.subscribe(['taken']);
      const wanted = Array.from({ length: 200 }, (_, index) => index % 3 === 0);
      expect(await Promise.all(wanted.map((is) => a.say(is ? 'taken' : 'empty', 'hello')))).toEqual(wanted);
    });

    test('nothing is kept for a later subscriber', async () => {
      const [a, b] = await openEnds('', '');
      await a.say('news', 'early');
      await b.link.subscribe(['news']);
      await a.say('news', 'late');
      expect(await textsHeard(b, a)).toEqual(['late']);
    });

    test('bytes arrive unchanged, from none to 8 MiB, and from a view', async () => {
      const [a, b] = await openEnds('', '');
      const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => byte);
      const sent = [new Uint8Array(0), everyByte, everyByte.subarray(200, 210), randomBytes(8 * 2 ** 20)];
      await b.link.subscribe(['news']);
      await Promise.all(sent.map((bytes) => a.link.publish('news', bytes)));
      const received = await heard(b, a);
      expect(received.map((bytes, index) => bytes.equals(sent[index]))).toEqual(sent.map(() => true));
    });

    test("one link's order holds across channels and sizes, without waiting", async () => {
      const [a, b] = await openEnds('', '');
      const channels = ['x', 'y', 'z'];
      const texts = Array.from({ length: 2000 }, (_, index) => `${index}`.padEnd(index % 100 ? 0 : 200_000));
      await b.link.subscribe(channels);
      await Promise.all(texts.map((text, index) => a.say(channels[index % 3], text)));
      expect((await textsHeard(b, a)).map(Number)).toEqual(texts.map(Number));
    });

    test('to subscribe twice is the same as once', async () => {
      const [a, b] = await openEnds('', '');
      await Promise.all([b.link.subscribe(['news', 'news']), b.link.subscribe(['news'])]);
      await b.link.subscribe(['news', 'sport']);
      await a.say('news', 'once');
      expect(await textsHeard(b, a)).toEqual(['once']);
      await b.link.unsubscribe(['news']);
      expect(await a.say('news', 'never')).toBe(false);
    });

    test('unsubscribe ends only the named channels of that link, and may name unknown ones', async () => {
      const [a, b] = await openEnds('', '');
      await b.link.unsubscribe(['unknown']);
      await a.link.subscribe(['x']);
      await b.link.subscribe(['x', 'y', 'z']);
      await b.link.unsubscribe(['x', 'unknown', 'z']);
      for (const channel of ['x', 'y', 'z']) await a.say(channel, channel);
      expect(await textsHeard(b, a)).toEqual(['y']);
      expect(await textsHeard(a, a)).toEqual(['x']);
    });

    test('a link can give up its last channel and take it again', async () => {
      const [a, b] = await openEnds('', '');
      await b.link.subscribe(['news']);
      await b.link.unsubscribe(['news']);
      await a.say('news', 'missed');
      await b.link.subscribe(['news']);
      await a.say('news', 'heard');
      expect(await textsHeard(b, a)).toEqual(['heard']);
    });

    test('channels match exactly', async () => {
      const [a, b] = await openEnds('', '');
      const printable = String.fromCharCode(...Array.from({ length: 95 }, (_, index) => 32 + index));
      const taken = ['*', '#', 'a.*', 'a?', '[ab]', 'News', '__proto__', printable, 'x'.repeat(200)];
      await b.link.subscribe(taken);
      for (const channel of ['a', 'ab', 'a.b', 'news', 'x'.repeat(199), ...taken])
        await a.say(channel, channel);
      expect(await textsHeard(b, a)).toEqual(taken);
    });

    test('links with different prefixes share nothing', async () => {
      const [a, b] = await openEnds('', ':x');
      await b.link.subscribe(['news']);
      for (const channel of ['news', 'x:news', ':xnews', 'x/news'])
        expect(await a.say(channel, 'a')).toBe(false);
      expect(await textsHeard(b, b)).toEqual([]);
    });

    test("closing a link ends its subscriptions and no other's", async () => {
      const [a, b, c] = await openEnds('', '', '');
      await Promise.all([b.link.subscribe(['news', 'own']), c.link.subscribe(['news'])]);
      await b.link.close();
      await a.say('news', 'hello');
      expect(await textsHeard(c, a)).toEqual(['hello']);
      await expect.poll(() => a.say('own', 'hello'), PATIENCE).toBe(false);
      expect(b.received).toEqual([]);
    });

    test('a sendTo without a receipt arrives, in order with the other sends of its node', async () => {
      const errors = [];
      const options = {
        registry: memoryRegistry(),
        transport: make(),
        prefix: `contract:${randomUUID()}`,
        timeoutMs: 30_000,
        onError: (error) => errors.push(error),
      };
      const [here, there] = [await startServer(), await startServer()];
      const { events } = await startClient(there.url);
      const { id } = await there.events.connect.next();
      const [a, b] = [await Cluster.join(here.server, options), await Cluster.join(there.server, options)];
      onTestFinished(async () => void (await Promise.all([a.leave(), b.leave()])));
      const results = await Promise.all([
        a.sendTo(id, '1', { receipt: false }),
        a.broadcast('2'),
        a.sendTo(id, '3', { receipt: false }),
        a.sendTo('nobody', 'x', { receipt: false }),
        a.sendTo(id, '4'),
      ]);
      expect(results).toEqual([true, undefined, true, false, true]);
      await expect.poll(() => events.message.all.map(String), PATIENCE).toEqual(['1', '2', '3', '4']);
      expect(errors).toEqual([]);
    });
  });
}

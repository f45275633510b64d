import { describe, expect, it, vi } from 'vitest';
import { defer } from '../../src/common/promises.js';
import { Op } from '../support/raw-frames.js';
import { PULL } from '../support/recorder.js';
import { refuse } from './gatekeepers.js';
import { sayAndLeave, startPair } from './reconnecting.js';
import { stopTheClock } from './support.js';

const MIB = 1024 * 1024;
const textsOf = (messages) => messages.map(String);
const nextText = async (loop) => (await loop.next()).value.text;

/** More than the operating system takes from a client whose server does not read. */
async function startStuckHandOver(options) {
  const pair = await startPair({ maxQueuedBytes: 64 * MIB, ...options });
  for (let index = 0; index < 48; index++) pair.client.send(Buffer.alloc(MIB, index));
  const peer = await pair.server.accept();
  peer.stopReading();
  await pair.events.connect.next();
  await new Promise(setImmediate);
  expect(pair.client.state).toBe('connecting');
  return { ...pair, peer };
}

describe('sending', () => {
  it('puts copies of the queue behind the login of onConnect, and sends nothing twice', async () => {
    const { server, client, retries } = await startPair({
      ...PULL,
      async onConnect(connection) {
        connection.send('login');
        await connection.receive();
      },
    });
    for (const round of ['1', '2']) {
      const reused = Buffer.from(round);
      client.send(reused);
      reused.fill(0);
      client.send('old', { replaceKey: 'k' });
      client.send('x');
      client.send('new', { replaceKey: 'k' });
      const peer = await server.accept();
      expect(await peer.readText()).toBe('login');
      peer.send(Op.text, 'welcome');
      await client.drain();
      client.send('live');
      expect((await peer.readFrames(4)).map(({ payload }) => String(payload))).toEqual([
        round,
        'new',
        'x',
        'live',
      ]);
      peer.end();
      await retries.next();
    }
  });

  it('bounds the queue, also for empty messages, and keeps what it took', async () => {
    const { client } = await startPair({ maxQueuedBytes: 512 });
    expect(() => client.send('', () => {})).toThrow('object of options');
    expect(() => client.send('', { binary: true })).toThrow('binary');
    expect(['', '', '', ''].map((text) => client.send(text))).toEqual([true, false, false, false]);
    expect(() => client.send('')).toThrow(expect.objectContaining({ code: 'ERR_QUEUE_FULL' }));
    expect((await client.close()).unsent).toEqual(['', '', '', '']);
  });

  it('keeps for the next connection what a broken one had not taken', async () => {
    const { server, client, peer } = await startStuckHandOver();
    client.send(Buffer.of(48));
    peer.reset();
    const next = await server.accept();
    const first = (await next.readFrame()).payload[0];
    expect(first).toBeGreaterThan(0);
    expect(first).toBeLessThan(48);
    for (let index = first + 1; index <= 48; index++) expect((await next.readFrame()).payload[0]).toBe(index);
  });

  it('returns the rest when it is closed during the hand-over', async () => {
    const { client, peer } = await startStuckHandOver({ closeTimeoutMs: 50_000 });
    const closed = client.close();
    peer.resumeReading();
    const { before } = await peer.readClose();
    peer.end();
    const all = [...before.map(({ payload }) => payload), ...(await closed).unsent];
    expect(all.map((bytes) => bytes[0])).toEqual([...Array(48).keys()]);
  });
});

describe('handlers', () => {
  it('finish with one connection before the next begins', async () => {
    const slow = defer();
    const { server, events, retries } = await startPair({ onMessage: () => slow.promise });
    await sayAndLeave(server, 'a', 'b');
    await retries.next();
    slow.resolve();
    await sayAndLeave(server, 'c');
    await events.disconnect.take(2);
    expect(events.order.join()).toBe('connect,message,message,disconnect,connect,message,disconnect');
  });

  it('may wait for the next connection, and keep their order past an onConnect that throws', async () => {
    let count = 0;
    const { server, client, events } = await startPair({
      onConnect(connection) {
        if (++count !== 2) return;
        connection.terminate();
        throw new Error('oops');
      },
      async onMessage(connection, { text }) {
        if (text !== 'a') return;
        await connection.closed;
        await (await client.ready()).closed;
      },
    });
    await sayAndLeave(server, 'a', 'b');
    await server.accept();
    await sayAndLeave(server, 'c');
    expect(textsOf(await events.message.take(3))).toEqual(['a', 'b', 'c']);
    expect(events.error.all).toHaveLength(1);
  });

  it('that are stuck end the client rather than fill the memory, and lose nothing', async () => {
    const stuck = defer();
    const { server, client, events, retries } = await startPair({ onMessage: () => stuck.promise });
    const texts = [...'abcdefghijklmnop'];
    for (const text of texts) {
      await sayAndLeave(server, text);
      await retries.next();
      client.drain();
    }
    expect((await client.closed).error.code).toBe('ERR_SLOW_READER');
    stuck.resolve();
    expect(textsOf(await events.message.take(16))).toEqual(texts);
  });
});

describe('a loop', () => {
  it('reads across connections, and throws when the client gives up', async () => {
    const { server, client } = await startPair(PULL);
    const texts = [];
    const done = (async () => {
      for await (const { text } of client) texts.push(text);
    })().catch((error) => error);
    await sayAndLeave(server, 'a', 'b');
    await sayAndLeave(server);
    await sayAndLeave(server, 'c');
    await refuse(server, 403);
    expect([(await done).status, texts]).toEqual([403, ['a', 'b', 'c']]);
  });

  it('may start during the hand-over', async () => {
    const { client, peer } = await startStuckHandOver(PULL);
    peer.send(Op.text, 'a');
    expect(await nextText(client[Symbol.asyncIterator]())).toBe('a');
  });

  it('goes on where the last one stopped, and ends after close()', async () => {
    const { server, client } = await startPair(PULL);
    const first = client[Symbol.asyncIterator]();
    const [text] = await Promise.all([nextText(first), sayAndLeave(server, 'a', 'b')]);
    await Promise.all([client.ready(), sayAndLeave(server, 'c')]);
    await client.close();
    await first.return();
    const texts = [text];
    for await (const message of client) texts.push(message.text);
    expect(texts).toEqual(['a', 'b', 'c']);
  });

  it('that is slow holds the next connection back', async () => {
    stopTheClock();
    const beforeConnect = vi.fn();
    const { server, client, events, retries } = await startPair({ ...PULL, beforeConnect });
    const loop = client[Symbol.asyncIterator]();
    const first = nextText(loop);
    for (const text of ['a', 'b']) {
      await Promise.all([sayAndLeave(server, text), retries.next(), events.disconnect.next()]);
      await vi.advanceTimersByTimeAsync(1);
    }
    expect(beforeConnect).toHaveBeenCalledTimes(2);
    expect([await first, await nextText(loop)]).toEqual(['a', 'b']);
    await sayAndLeave(server, 'c');
    expect(await nextText(loop)).toBe('c');
  });

  it('that starts late finds only the latest connection', async () => {
    const { server, client } = await startPair(PULL);
    await sayAndLeave(server, 'a');
    await sayAndLeave(server, 'b');
    expect(await nextText(client[Symbol.asyncIterator]())).toBe('b');
  });

  it.each([[{}], [PULL]])('cannot be a second consumer (%#)', async (options) => {
    const { client } = await startPair(options);
    if (options === PULL) client[Symbol.asyncIterator]().next();
    await expect(client[Symbol.asyncIterator]().next()).rejects.toMatchObject({
      code: 'ERR_SECOND_CONSUMER',
    });
  });
});

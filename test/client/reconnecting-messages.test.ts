import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { defer } from '../../src/common/promises.js';
import { liveBytes } from '../support/memory.js';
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

  it('bounds the queue when replaced values grow or keys are long, and still takes one that shrinks', async () => {
    const { client } = await startPair({ maxQueuedBytes: 10_000 });
    const send = (length, replaceKey) => client.send('x'.repeat(length), { replaceKey });
    for (const key of 'abc') send(2, key);
    send(10_000, 'a');
    expect(() => send(3, 'b')).toThrow('maxQueuedBytes');
    send(1, 'b');
    send(0, 'a');
    send(0, 'k'.repeat(10_000));
    expect(() => send(0, 'd')).toThrow('maxQueuedBytes');
    expect((await client.close()).unsent).toEqual(['', 'x', 'xx', '']);
  });

  it('keeps alive no more than it counts, and gives back buffers of their own', async () => {
    const { client } = await startPair();
    const before = await liveBytes();
    for (let index = 0; index < 500; index++) {
      const long = `${index}€`.padEnd(20_000);
      client.send(long.slice(0, 20), { replaceKey: long.slice(0, 30) });
      client.send(Buffer.from(long.slice(0, 1000)).subarray(0, 1));
      for (let filler = 0; filler < 2; filler++) Buffer.allocUnsafe(4000);
    }
    expect((await liveBytes()) - before).toBeLessThan(MIB);
    client.send(new Uint8Array(0));
    client.send(new Uint8Array(5000).fill(7).subarray(1));
    const { unsent } = await client.close();
    const buffers = [unsent[1], ...unsent.slice(-2)];
    expect([unsent[0], ...buffers]).toEqual([
      '0€'.padEnd(20),
      Buffer.from('0'),
      Buffer.of(),
      Buffer.alloc(4999, 7),
    ]);
    expect(buffers.map(({ buffer }) => buffer.byteLength)).toEqual([1, 0, 4999]);
  });

  it('refuses bytes that were transferred, and goes on', async () => {
    const { client } = await startPair();
    const bytes = new Uint8Array(8);
    structuredClone(bytes, { transfer: [bytes.buffer] });
    expect(() => client.send(bytes)).toThrow(/transferred/);
    client.send('next');
    expect((await client.close()).unsent).toEqual(['next']);
  });

  it('loses nothing that code woken by onConnect sends before it disposes of the client', async () => {
    const connected = defer();
    const { server, client } = await startPair({ onConnect: () => connected.resolve() });
    client.send('first');
    const disposed = connected.promise.then(() => {
      client.send('bye');
      return client[Symbol.asyncDispose]();
    });
    const peer = await server.accept();
    const { before, code } = await peer.readClose();
    expect([textsOf(before.map(({ payload }) => payload)), code]).toEqual([['first', 'bye'], 1000]);
    peer.end();
    await disposed;
    expect(client.state).toBe('closed');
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

  it('returns the rest when it is closed while the queue is being flushed', async () => {
    const { client, peer } = await startStuckHandOver({ closeTimeoutMs: 50_000 });
    const closed = client.close();
    peer.resumeReading();
    const { before } = await peer.readClose();
    peer.end();
    const all = [...before.map(({ payload }) => payload), ...(await closed).unsent];
    expect(all.map((bytes) => bytes[0])).toEqual([...Array(48).keys()]);
  });
});

it('receives under fake timers, and reconnects after they have gone with its pause', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { server, events, retries } = await startPair();
  const peer = await server.accept();
  peer.send(Op.text, 'a');
  expect((await events.message.next()).text).toBe('a');
  peer.end();
  await retries.next();
  vi.useRealTimers();
  await server.accept();
  await events.connect.take(2);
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

  it('may start while the queue is being flushed', async () => {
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

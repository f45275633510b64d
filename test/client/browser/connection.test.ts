import { describe, expect, it, onTestFinished, vi } from 'vitest';
import * as browser from '../../../src/browser.js';
import { defer } from '../../../src/common/promises.js';
import { NEVER_MS, startUndecidedServer, usageError } from '../../server/support.js';
import { ECHO, startServer } from '../../support/endpoints.js';
import { Op } from '../../support/raw-frames.js';
import { startRawServer, upgradeResponse } from '../../support/raw-peer.js';
import { PULL } from '../../support/recorder.js';
import { failureOf, stopTheClock } from '../support.js';
import { BUILDS, connectToRaw, textsOf, useGlobalWebSocket } from './support.js';

const MiB = 1024 * 1024;

useGlobalWebSocket();

async function sayAndClose(peer, ...texts) {
  await peer.write(...texts.map((text) => peer.frame(Op.text, text)));
  await peer.sendClose(4000, 'bye');
  await peer.readClose();
  peer.end();
}

describe.each(BUILDS)('%s', (_name, build) => {
  const { connect } = build;

  it('sends and receives text, bytes of every kind, and a Message', async () => {
    const { url } = await startServer({ ...ECHO, protocols: ['b'] });
    const connection = await connect(`${url}/a?b`, { protocols: ['a', 'b'], data: 7 });
    expect(connection).toMatchObject({
      url: `${url}/a?b`,
      protocol: 'b',
      extensions: '',
      state: 'open',
      data: 7,
    });
    const echo = (data) => connection.send(data) && connection.receive();
    const text = await echo('["é"]');
    expect([text.isText, text.json(), text.bytes.length, `${text}`]).toEqual([true, ['é'], 6, '["é"]']);
    const { buffer } = Uint8Array.of(0xef, 0xbb, 0xbf, 97);
    const bytes = await echo(buffer);
    expect([bytes.isText, bytes.text]).toEqual([false, '\ufeffa']);
    expect(() => bytes.json()).toThrow(expect.objectContaining({ code: 'ERR_INVALID_JSON' }));
    expect(JSON.stringify([await echo(text), await echo(new DataView(buffer, 3))])).toBe(
      JSON.stringify(['["é"]', Buffer.of(97)]),
    );
    expect((await echo(bytes)).isText).toBe(false);
    expect(() => connection.send({})).toThrow(usageError('ERR_INVALID_ARGUMENT', 'Only a string'));
    expect(() => connection.send('', { binary: true })).toThrow(usageError('ERR_INVALID_OPTION', 'binary'));
    await connection[Symbol.asyncDispose]();
    expect(await connection.closed).toEqual({ code: 1000, reason: '', wasClean: true });
    expect([connection.state, connection.send('late'), connection.bufferedBytes]).toEqual([
      'closed',
      false,
      0,
    ]);
  });

  it('calls onConnect before connect resolves, and onMessage only after', async () => {
    const server = await startRawServer();
    const order = [];
    const heard = defer();
    const connecting = connect(server.url, {
      onConnect: () => order.push('connect'),
      onMessage: () => heard.resolve(order.push('message')),
    });
    const peer = await server.peers.next();
    await peer.write(Buffer.from(upgradeResponse(await peer.readHead())), peer.frame(Op.text, 'early'));
    const connection = await connecting;
    order.push('resolved');
    await heard.promise;
    expect(order).toEqual(['connect', 'resolved', 'message']);
    connection.terminate();
  });

  it('holds messages and onDisconnect back while a handler is pending, but not closed', async () => {
    const [first, second] = [defer(), defer()];
    const handlers = { onConnect: () => first.promise, onMessage: () => second.promise };
    const { connection, peer, events } = await connectToRaw(build, handlers);
    await sayAndClose(peer, 'a', 'b');
    expect(await connection.closed).toEqual({ code: 4000, reason: 'bye', wasClean: true });
    expect(events.order).toEqual(['connect']);
    first.resolve();
    await events.message.next();
    await new Promise(setImmediate);
    expect(events.order).toEqual(['connect', 'message']);
    second.resolve();
    expect(await events.disconnect.next()).toBe(await connection.closed);
    expect(events.order).toEqual(['connect', 'message', 'message', 'disconnect']);
  });

  it('drops waiting messages and ends with 1011 when a handler throws', async () => {
    const fault = new Error('No');
    const { peer, events } = await connectToRaw(build, { onMessage: () => Promise.reject(fault) });
    await peer.write(peer.frame(Op.text, 'a'), peer.frame(Op.text, 'b'));
    await peer.readClose();
    peer.end();
    const error = { code: 'ERR_HANDLER_FAILED', cause: fault };
    expect(await events.disconnect.next()).toMatchObject({ code: 1011, wasClean: false, error });
    expect(events.order).toEqual(['connect', 'message', 'error', 'disconnect']);
  });

  it('logs what a handler throws, unless the end of the connection caused it', async () => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => logged.mockRestore());
    const { url } = await startServer({ onConnect: (connection) => void connection.close() });
    const ended = defer();
    const onDisconnect = () => {
      ended.resolve();
      throw new Error('A bug');
    };
    await connect(url, { onConnect: (connection) => connection.receive(), onDisconnect });
    await ended.promise;
    expect(logged.mock.calls.map(String)).toEqual([expect.stringContaining('A bug')]);
  });

  it('has one consumer, loses nothing to an abort, and lets a loop finish before onDisconnect', async () => {
    const { connection, peer, events } = await connectToRaw(build, PULL);
    const controller = new AbortController();
    const aborted = failureOf(connection.receive({ signal: controller.signal }));
    await expect(connection.receive()).rejects.toMatchObject({ code: 'ERR_SECOND_CONSUMER' });
    controller.abort('stop');
    const first = connection.receive();
    expect(await aborted).toBe('stop');
    await expect(connection.receive()).rejects.toMatchObject({ code: 'ERR_SECOND_CONSUMER' });
    await peer.write(peer.frame(Op.text, 'a'), peer.frame(Op.text, 'b'));
    expect((await first).text).toBe('a');
    for await (const { text } of connection) {
      if (text === 'b') await Promise.all([sayAndClose(peer, 'c', 'd'), connection.closed]);
      if (text === 'c') await new Promise(setImmediate);
      events.order.push(text);
    }
    await events.disconnect.next();
    expect(events.order).toEqual(['connect', 'b', 'c', 'd', 'disconnect']);
    await expect(connection.receive()).rejects.toMatchObject({ closeCode: 4000, wasClean: true });
  });

  it('refuses a pull beside onMessage', async () => {
    const { connection } = await connectToRaw(build);
    await expect(connection.receive()).rejects.toMatchObject({ code: 'ERR_SECOND_CONSUMER' });
  });

  it('throws from a loop after the messages, if the link breaks', async () => {
    const { connection, peer } = await connectToRaw(build, PULL);
    await peer.send(Op.text, 'a');
    peer.end();
    const seen = [];
    const loop = (async () => {
      for await (const message of connection) seen.push(message);
    })();
    await expect(loop).rejects.toMatchObject({ closeCode: 1006, cause: { code: 'ERR_CONNECTION_LOST' } });
    expect(textsOf(seen)).toEqual(['a']);
  });

  it('asks for drain, which waits for the peer and only for earlier sends', async () => {
    const { connection, peer } = await connectToRaw(build);
    peer.stopReading();
    expect(connection.send(new Uint8Array(16 * MiB))).toBe(false);
    expect(connection.bufferedBytes).toBeGreaterThan(0);
    const drained = connection.drain();
    connection.send(new Uint8Array(32 * MiB));
    const stranded = failureOf(connection.drain());
    peer.resumeReading();
    await peer.read(17 * MiB);
    peer.stopReading();
    await drained;
    connection.terminate();
    expect(await stranded).toMatchObject({ closeCode: 1006 });
    await expect(connection.drain()).rejects.toMatchObject({ code: 'ERR_CONNECTION_CLOSED' });
  });

  it('rejects a pending drain when a send finds maxBufferedBytes queued', async () => {
    const { connection, peer } = await connectToRaw(build, { maxBufferedBytes: MiB, closeTimeoutMs: 1 });
    peer.stopReading();
    connection.send(new Uint8Array(32 * MiB));
    const stranded = failureOf(connection.drain());
    expect(connection.send('more')).toBe(false);
    expect(await connection.closed).toMatchObject({
      code: 1008,
      error: { code: 'ERR_SLOW_READER', name: 'ProtocolError' },
    });
    expect(await stranded).toMatchObject({ closeCode: 1008 });
  });

  it('cuts a long reason, and does not wait beyond closeTimeoutMs', async () => {
    const { connection, peer } = await connectToRaw(build, { closeTimeoutMs: 50 });
    expect(() => connection.close(2000)).toThrow(usageError('ERR_INVALID_ARGUMENT', 'close code'));
    expect(() => connection.close(1000, 1)).toThrow(usageError('ERR_INVALID_ARGUMENT', 'reason'));
    const closed = connection.close(4001, 'é'.repeat(100));
    expect(connection.state).toBe('closing');
    expect(await peer.readClose()).toMatchObject({ code: 4001, reason: 'é'.repeat(61) });
    expect(await closed).toMatchObject({ code: 1006, wasClean: false, error: { code: 'ERR_CLOSE_TIMEOUT' } });
  });

  it('terminates without an error', async () => {
    const { connection, events } = await connectToRaw(build);
    connection.terminate();
    expect(await events.disconnect.next()).toEqual({ code: 1006, reason: '', wasClean: false });
  });

  it('gives up on an abort or a timeout, and calls no handler', async () => {
    const { url, upgrades } = await startUndecidedServer();
    const onDisconnect = vi.fn();
    const controller = new AbortController();
    const aborted = failureOf(connect(url, { signal: controller.signal, onDisconnect }));
    await upgrades.next();
    controller.abort('stop');
    expect(await aborted).toBe('stop');
    await expect(connect(url, { signal: controller.signal })).rejects.toBe('stop');
    const late = connect(url, { handshakeTimeoutMs: 5, onDisconnect });
    await expect(late).rejects.toMatchObject({ code: 'ERR_HANDSHAKE_TIMEOUT' });
    expect(onDisconnect).not.toHaveBeenCalled();
  });

  it('ends a silent connection, after a ping in Node and heartbeat.message in a browser', async () => {
    const heartbeat = { intervalMs: 10, timeoutMs: 10, message: 'there?' };
    const { connection, peer } = await connectToRaw(build, { heartbeat });
    expect((await peer.readFrame()).opcode).toBe(build === browser ? Op.text : Op.ping);
    expect(await connection.closed).toMatchObject({ code: 1006, error: { code: 'ERR_HEARTBEAT_TIMEOUT' } });
    await expect(connect('ws://127.0.0.1:0', { heartbeat: { message: {} } })).rejects.toEqual(
      usageError('ERR_INVALID_OPTION', 'heartbeat.message'),
    );
  });
});

describe('only in a browser', () => {
  /** Returns the way to fire `online`. */
  function stubWindow() {
    const window = new EventTarget();
    for (const name of ['addEventListener', 'removeEventListener'])
      vi.stubGlobal(name, window[name].bind(window));
    return () => window.dispatchEvent(new Event('online'));
  }

  it('sends a code that a page may not as a Close frame without one', async () => {
    const { url, events } = await startServer();
    const connection = await browser.connect(url.replace('//', '//ada:secret@'));
    expect(connection.url).toBe(`${url}/`);
    await connection.close(1001, 'leaving');
    expect(await events.disconnect.next()).toMatchObject({ code: 1005, wasClean: true });
  });

  it('ends at 64 MiB of unread messages, and still delivers them', async () => {
    const { connection, peer } = await connectToRaw(browser, { ...PULL, maxBufferedBytes: 1 });
    const frame = peer.frame(Op.binary, Buffer.alloc(16 * MiB));
    await peer.write(frame);
    await connection.receive();
    for (let count = 0; count < 5; count++) await peer.write(frame);
    expect(await connection.closed).toMatchObject({ code: 1008, error: { code: 'ERR_SLOW_READER' } });
    for (let count = 0; count < 4; count++) await connection.receive();
    await expect(connection.receive()).rejects.toMatchObject({ closeCode: 1008 });
  });

  it('lives for as long as heartbeat.message is answered, even if nobody reads', async () => {
    stopTheClock();
    const { connection, peer } = await connectToRaw(browser, { ...PULL, heartbeat: { message: 'there?' } });
    for (let beat = 0; beat < 3; beat++) {
      vi.advanceTimersByTime(beat === 0 ? 30_000 : 60_000);
      expect(await peer.readText()).toBe('there?');
      await peer.write(peer.frame(Op.text, 'yes'), peer.frame(Op.ping, ''));
      await peer.readFrame();
    }
    expect(connection.state).toBe('open');
    vi.advanceTimersByTime(90_000);
    expect(connection.state).toBe('closed');
  });

  it('asks at once when the browser comes online', async () => {
    const goOnline = stubWindow();
    const heartbeat = { intervalMs: NEVER_MS, timeoutMs: 1, message: 'there?' };
    const { connection, peer } = await connectToRaw(browser, { heartbeat });
    goOnline();
    expect(await peer.readText()).toBe('there?');
    expect((await connection.closed).error.code).toBe('ERR_HEARTBEAT_TIMEOUT');
  });

  it.each([
    ['is off by default', undefined, 'open'],
    ['waits its full time without a message, even after online', true, 'closed'],
  ])('the heartbeat %s', async (_name, heartbeat, lastState) => {
    const goOnline = stubWindow();
    stopTheClock();
    const { connection } = await connectToRaw(browser, { heartbeat });
    goOnline();
    vi.advanceTimersByTime(59_999);
    expect(connection.state).toBe('open');
    vi.advanceTimersByTime(1);
    expect(connection.state).toBe(lastState);
  });
});

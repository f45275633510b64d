import { createReadStream } from 'node:fs';
import { PassThrough } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { roles } from '../support/roles.js';
import { CLOG_BYTES, gate, isPending, KiB, MiB, noise, roundTrip, until } from '../support/traffic.js';
import { beginStream, CLOSED, DEFLATE, endlessSource, readFragments, settledValue } from './support.js';

const joined = (frames) => Buffer.concat(frames.map(({ payload }) => payload));

describe.each(roles)('sendStream, as a $name', (role) => {
  test.each([0, 4])('only the first frame has the opcode and RSV %i, and only the last FIN', async (rsv) => {
    const { connection, peer } = await role.withRawPeer({ compression: true }, DEFLATE);
    await connection.sendStream(['a', '', 'b'], { text: true, compress: rsv !== 0 });
    expect(await readFragments(peer)).toMatchObject([
      { opcode: Op.text, rsv, fin: false },
      { opcode: Op.continuation, rsv: 0, fin: false },
      { opcode: Op.continuation, rsv: 0, fin: true },
    ]);
  });

  test('joins a surrogate pair that two strings share', async () => {
    const { connection, peer } = await role.withRawPeer();
    connection.sendStream(['a\ud83d', '', '\ude00', '\ud83d'], { text: true });
    expect(joined(await readFragments(peer)).toString()).toBe('a😀\ufffd');
  });

  test('lets the source reuse its buffer', async () => {
    const { connection, peer } = await role.withRawPeer();
    const chunk = Buffer.alloc(2);
    connection.sendStream(
      (function* () {
        for (const letter of 'abc') yield chunk.fill(letter);
      })(),
    );
    expect(joined(await readFragments(peer)).toString()).toBe('aabbcc');
  });

  test.each([false, true])('pauses its source for a slow peer (compress: %s)', async (compress) => {
    const { connection, peer } = await role.withRawPeer({ compression: true }, DEFLATE);
    peer.stopReading();
    const source = endlessSource(noise(64 * KiB));
    connection.sendStream(source, { compress });
    await until(() => connection.isAwaitingPeer);
    const taken = await settledValue(() => source.takenBytes);
    expect(taken).toBeLessThan(CLOG_BYTES);
    expect(connection.bufferedBytes).toBeLessThan(MiB);
    peer.resumeReading();
    await until(() => source.takenBytes > taken + MiB);
  });

  test.each([0, 64 * KiB])('answers pings during endless chunks of %i bytes', async (length) => {
    const { connection, peer } = await role.withRawPeer();
    const sent = connection.sendStream(endlessSource(Buffer.alloc(length)));
    expect((await roundTrip(peer)).some(({ fin }) => fin)).toBe(false);
    connection.terminate();
    await expect(sent).rejects.toMatchObject(CLOSED);
  });

  test('a loop of short streams lets the event loop run', async () => {
    const { connection } = await role.withRawPeer();
    let hasTurned = false;
    setImmediate(() => {
      hasTurned = true;
    });
    for (let count = 0; count < 10; count++) await connection.sendStream(['x']);
    expect(hasTurned).toBe(true);
  });

  test('later sends, and a drain() behind them, wait for the stream', async () => {
    const { connection, peer } = await role.withRawPeer();
    const { source } = await beginStream(connection, peer);
    connection.send('second');
    connection.sendStream(['third']);
    connection.send('fourth');
    const drained = connection.drain();
    expect(await roundTrip(peer)).toEqual([]);
    expect(await isPending(drained)).toBe(true);
    source.end('rest');
    await drained;
    expect(connection.bufferedBytes).toBe(0);
    for (const text of ['rest', 'second', 'third', 'fourth']) {
      expect(joined(await readFragments(peer)).toString()).toBe(text);
    }
  });

  test('drain() does not wait for a stream that has nothing behind it', async () => {
    const { connection, peer } = await role.withRawPeer();
    const { sent } = await beginStream(connection, peer);
    await connection.drain();
    expect(await isPending(sent)).toBe(true);
  });

  test('maxBufferedBytes bounds what waits behind a stream, but not the stream', async () => {
    const { connection, peer } = await role.withRawPeer({ maxBufferedBytes: 8 * KiB });
    connection.sendStream([noise(MiB)]);
    expect(joined(await readFragments(peer)).equals(noise(MiB))).toBe(true);
    const { sent } = await beginStream(connection, peer);
    for (let count = 0; count < 3; count++) connection.send(noise(4 * KiB));
    expect(await peer.readClose()).toMatchObject({ code: 1008, before: [] });
    await expect(sent).rejects.toMatchObject(CLOSED);
  });

  test('a source that fails halfway gives 1011, and nothing ends or follows the message', async () => {
    const { connection, peer, events } = await role.withRawPeer();
    const { source, sent } = await beginStream(connection, peer);
    connection.send('behind');
    const drained = connection.drain();
    const cause = new Error('secret path');
    source.destroy(cause);
    expect(await peer.readClose()).toEqual({ code: 1011, reason: 'Internal error', before: [] });
    await expect(sent).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED', cause });
    await expect(drained).rejects.toMatchObject(CLOSED);
    peer.end();
    expect(await events.disconnect.next()).toMatchObject({
      code: 1011,
      error: { code: 'ERR_SOURCE_FAILED' },
    });
  });

  test.each([
    ['a byte that is not UTF-8', Buffer.of(0xff), 'ERR_INVALID_UTF8'],
    ['an end inside a character', Buffer.of(0xe2, 0x82), 'ERR_INVALID_UTF8'],
    ['a chunk that is not bytes', 42, 'ERR_INVALID_ARGUMENT'],
  ])('%s fails a text', async (_, chunk, code) => {
    const { connection, peer } = await role.withRawPeer();
    await expect(connection.sendStream(['a', chunk], { text: true })).rejects.toMatchObject({
      cause: { code },
    });
    const close = await peer.readClose();
    expect(close.code).toBe(1011);
    expect(close.before.some(({ fin }) => fin)).toBe(false);
  });

  test('a source that fails while it waits for its turn leaves the connection open', async () => {
    const { connection, peer } = await role.withRawPeer();
    const { source } = await beginStream(connection, peer);
    const missing = createReadStream(new URL('no-such-file', import.meta.url));
    const sent = connection.sendStream(missing);
    connection.send('next');
    await until(() => missing.closed);
    source.end();
    await expect(sent).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED', cause: { code: 'ENOENT' } });
    await readFragments(peer);
    expect(await peer.readText()).toBe('next');
  });

  test.each([['text'], [Buffer.alloc(1)], [null], [{}], [[], null], [[], () => {}]])(
    'rejects wrong arguments (%#)',
    async (...args) => {
      const { connection, peer } = await role.withRawPeer();
      await expect(connection.sendStream(...args)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
      expect(await roundTrip(peer)).toEqual([]);
    },
  );

  describe.each([
    ['close()', ({ connection }) => connection.close()],
    ['terminate()', ({ connection }) => connection.terminate()],
    ["the peer's Close frame", ({ peer }) => peer.sendClose()],
    ["the peer's FIN", ({ peer }) => peer.end()],
    ['a reset', ({ peer }) => peer.reset()],
  ])('%s', (_, end) => {
    test('rejects and cancels the current stream, those behind it and later ones', async () => {
      const { connection, peer } = await role.withRawPeer();
      const { source, sent } = await beginStream(connection, peer);
      const cancelled = gate();
      const behind = connection.sendStream(new ReadableStream({ cancel: cancelled.open }));
      connection.send('behind');
      end({ connection, peer });
      await expect(sent).rejects.toMatchObject(CLOSED);
      await expect(behind).rejects.toMatchObject(CLOSED);
      const late = new PassThrough();
      await expect(connection.sendStream(late)).rejects.toMatchObject(CLOSED);
      await cancelled.opened;
      await until(() => source.destroyed && late.destroyed);
      peer.end();
      const rest = await peer.readToEnd();
      expect(rest.length === 0 || rest[0] === (0x80 | Op.close)).toBe(true);
    });

    test('stops a stream that waits for a slow peer', async () => {
      const { connection, peer } = await role.withRawPeer({ closeTimeoutMs: 50 });
      peer.stopReading();
      const source = endlessSource();
      const sent = connection.sendStream(source);
      await until(() => source.takenBytes > 0);
      await settledValue(() => source.takenBytes);
      end({ connection, peer });
      await expect(sent).rejects.toMatchObject(CLOSED);
      await until(() => source.isCancelled);
      await connection.closed;
    });
  });

  test.each([false, true])('close() leaves no hole where a stream was (flushed: %s)', async (isFlushed) => {
    const { connection, peer } = await role.withRawPeer();
    connection.send('before');
    const sent = connection.sendStream(['never']);
    connection.send('behind');
    const drained = connection.drain();
    if (isFlushed) connection.flush();
    connection.close();
    await expect(sent).rejects.toMatchObject(CLOSED);
    await expect(drained).rejects.toMatchObject(CLOSED);
    expect(joined((await peer.readClose()).before).toString()).toBe('before');
  });

  test('a chunk that is transferred halfway fails the stream instead of ending it', async () => {
    const { connection, peer } = await role.withRawPeer();
    const chunk = Buffer.alloc(1024 * KiB);
    const sent = connection.sendStream([chunk]);
    await until(() => connection.bufferedBytes > 0 || peer.socket.bytesRead > 10 * KiB);
    structuredClone(chunk, { transfer: [chunk.buffer] });
    await expect(sent).rejects.toMatchObject({ code: 'ERR_SOURCE_FAILED' });
    expect((await peer.readClose()).code).toBe(1011);
  });
});

import { once } from 'node:events';
import { Duplex, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, test } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { startRawServer } from '../support/raw-peer.js';
import { CLOG_BYTES, isPending, noise, until } from '../support/traffic.js';
import { CLOSED, implementations, offline, summary } from './support.js';

describe.each(implementations)(
  'createWebSocketStream of $name',
  ({ WebSocket, roles, pair, serve, dial }) => {
    /** `ended` resolves at the stream's 'close', with its events. */
    function wrap(end, options) {
      const stream = WebSocket.createWebSocketStream(end.ws, options);
      const events = [];
      for (const name of ['end', 'finish']) stream.on(name, () => events.push(name));
      stream.on('error', (error) => events.push(summary(error)));
      return { ...end, stream, ended: new Promise((resolve) => stream.on('close', () => resolve(events))) };
    }
    const open = async (options) => wrap(await roles[0].open(), options);

    test('is a Duplex with the given options, but never writes objects', async () => {
      const { stream } = await open({ highWaterMark: 7, allowHalfOpen: false, objectMode: true });
      expect(stream).toBeInstanceOf(Duplex);
      expect(stream).toMatchObject({
        readableHighWaterMark: 7,
        allowHalfOpen: false,
        writableObjectMode: false,
      });
    });

    test('carries bytes through an echo', async () => {
      const { client, server } = await pair();
      const echo = wrap(server).stream;
      echo.pipe(echo);
      const { stream } = wrap(client);
      const data = noise(300_000);
      for (let at = 0; at < data.length; at += 10_000) stream.write(data.subarray(at, at + 10_000));
      const chunks = [];
      stream.on(
        'data',
        (chunk) => chunks.push(chunk) && Buffer.concat(chunks).length === data.length && stream.end(),
      );
      await once(stream, 'close');
      expect(Buffer.concat(chunks).equals(data)).toBe(true);
    });

    test('works in a pipeline that starts before the connection is open', async () => {
      const { url, peers } = await serve();
      const sent = pipeline(Readable.from(['a', 'b']), wrap(dial(url)).stream);
      const { messages, closed } = await peers.next();
      await sent;
      expect([await closed, messages.all]).toEqual([
        [1005, ''],
        [Buffer.from('a'), Buffer.from('b')],
      ]);
    });

    test('end() before the connection is open closes it afterwards', async () => {
      const { stream, closed, order } = wrap(dial((await serve()).url));
      stream.end();
      expect([await closed, order]).toEqual([
        [1005, ''],
        ['upgrade', 'open', 'close'],
      ]);
    });

    test('decodeStrings: false sends strings as text', async () => {
      const { stream, peer } = await open({ decodeStrings: false });
      stream.write('a');
      expect(await peer.readText()).toBe('a');
    });

    test.each([
      [{}, [Buffer.from('a'), Buffer.from('b')]],
      [{ readableObjectMode: true }, ['a', Buffer.from('b')]],
      [{ encoding: 'hex' }, ['61', '62']],
    ])('with %j, a text and a binary message are read as %j', async (options, expected) => {
      const { stream, peer } = await open(options);
      const chunks = [];
      stream.on('data', (chunk) => chunks.push(chunk));
      peer.write(peer.frame(Op.text, 'a'), peer.frame(Op.binary, 'b'));
      peer.end();
      await once(stream, 'end');
      expect(chunks).toEqual(expected);
    });

    test('end() closes, and reading goes on until the answer', async () => {
      const { stream, peer, ended } = await open();
      stream.end('a');
      expect((await peer.readClose()).before).toHaveLength(1);
      peer.write(peer.frame(Op.binary, 'late'), peer.frame(Op.close));
      peer.end();
      expect(`${await once(stream, 'data')}`).toBe('late');
      expect((await ended).sort()).toEqual(['end', 'finish']);
    });

    test("the peer's close ends the reading, and end() then closes the stream", async () => {
      const { stream, peer, ended } = await open();
      peer.sendClose();
      peer.end();
      await once(stream.resume(), 'end');
      expect(await isPending(ended)).toBe(true);
      stream.end();
      expect((await ended).slice(0, 1)).toEqual(['end']);
    });

    test('a reader that stalls pauses the WebSocket', async () => {
      const { ws, stream, peer } = await open({ highWaterMark: 10 });
      peer.send(Op.binary, 'more than ten bytes');
      await until(() => ws.isPaused);
      peer.write(peer.frame(Op.binary, ', and more'), peer.frame(Op.close));
      peer.end();
      expect(`${await buffer(stream)}`).toBe('more than ten bytes, and more');
    });

    test('a peer that stalls holds back the writer', async () => {
      const { stream, peer } = await open();
      peer.stopReading();
      expect(stream.write(Buffer.alloc(CLOG_BYTES))).toBe(false);
      const drained = once(stream, 'drain');
      expect(await isPending(drained)).toBe(true);
      peer.resumeReading();
      await drained;
    });

    test.each([
      [undefined, []],
      [new Error('mine'), ['Error: mine']],
    ])('destroy(%s) terminates', async (error, events) => {
      const { ws, stream, peer, ended } = await open();
      stream.destroy(error);
      expect([await ended, ws.readyState, (await peer.readToEnd()).length]).toEqual([events, CLOSED, 0]);
    });

    test('destroy() while connecting gives the error of the WebSocket', async () => {
      const { stream, ended } = wrap(dial('ws://host.test', offline()));
      stream.destroy();
      expect(await ended).toEqual(['Error: WebSocket was closed before the connection was established']);
    });

    test('destroy() after the close still closes the stream', async () => {
      const { ws, stream, closed, ended } = await open();
      ws.terminate();
      await closed;
      stream.destroy();
      expect(await ended).toEqual([]);
    });

    test('a fault destroys the stream, and the peer gets its code', async () => {
      const { peer, ended } = await open();
      peer.send(3);
      expect((await peer.readClose()).code).toBe(1002);
      peer.end();
      expect(await ended).toEqual([
        'RangeError: Invalid WebSocket frame: invalid opcode 3 (WS_ERR_INVALID_OPCODE)',
      ]);
    });

    test('a failed handshake destroys the stream', async () => {
      const { url, accept } = await startRawServer();
      const { stream, ended } = wrap(dial(url));
      stream.write('never sent');
      await accept({ Upgrade: 'other' });
      expect(await ended).toEqual(['Error: Invalid Upgrade header']);
    });

    test('a write after the close is an error', async () => {
      const { ws, stream, closed, ended } = await open();
      ws.terminate();
      await closed;
      stream.write('a');
      expect(await ended).toEqual(['Error: WebSocket is not open: readyState 3 (CLOSED)']);
    });
  },
);

// `_socket`, which is private in ws, but which many programs use.
import { once } from 'node:events';
import { Socket } from 'node:net';
import { describe, expect, test } from 'vitest';
import { buildFrame, hex, Op } from '../support/raw-frames.js';
import { Arrivals } from '../support/recorder.js';
import { isPending, noise, roundTrip, turns, until } from '../support/traffic.js';
import { callback, ends, OPEN } from './support.js';

// The drop-in changes how it reads and writes once a connection has had some traffic.
const cases = ends.flatMap((end) => [0, 10].map((roundTrips) => ({ ...end, roundTrips })));

describe.each(cases)(
  '$name as a $role, after $roundTrips round trips',
  ({ isClient, roundTrips, ...role }) => {
    async function open() {
      const end = await role.open();
      for (let count = 0; count < roundTrips; count++) await roundTrip(end.peer);
      return end;
    }

    test('is a net.Socket with the addresses', async () => {
      const { ws, peer, request } = await open();
      const { localPort, remotePort } = peer.socket;
      expect(ws._socket).toBeInstanceOf(Socket);
      expect([ws._socket.remoteAddress, ws._socket.remotePort]).toEqual(['127.0.0.1', localPort]);
      expect(ws._socket.address()).toEqual({ address: '127.0.0.1', family: 'IPv4', port: remotePort });
      expect(ws._socket === request?.socket).toBe(!isClient);
    });

    test('unref() lets go of the process', async () => {
      const { ws, peer } = await open();
      await roundTrip(peer);
      const count = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length;
      const before = count();
      ws._socket.unref();
      expect(count()).toBe(before - 1);
      ws._socket.ref();
      expect(count()).toBe(before);
    });

    test('pause() holds back messages until resume()', async () => {
      const { ws, peer, messages } = await open();
      ws._socket.pause();
      await peer.send(Op.text, 'a');
      const message = messages.next();
      expect([await isPending(message), ws._socket.isPaused()]).toEqual([true, true]);
      ws._socket.resume();
      expect(await message).toBe('a');
    });

    test("a listener of 'data' sees every byte, and may keep it", async () => {
      const { ws, peer, messages } = await open();
      const [chunks, copies] = [[], []];
      ws._socket.prependListener('data', (chunk) => copies.push(Buffer.from(chunk)));
      ws._socket.on('data', (chunk) => chunks.push(chunk));
      // With a masking key of zeros, unmasking in place changes nothing.
      const frames = ['first', 'other'].map((text) =>
        Buffer.concat([hex(isClient ? '81 05' : '81 85 00 00 00 00'), Buffer.from(text)]),
      );
      for (const frame of frames) await Promise.all([peer.write(frame), messages.next()]);
      expect([chunks, copies, messages.all]).toEqual([frames, frames, ['first', 'other']]);
    });

    test("a listener of 'data' that takes the place of the WebSocket's gets the bytes", async () => {
      const { ws, peer, messages } = await open();
      ws._socket.removeAllListeners('data');
      const data = once(ws._socket, 'data');
      peer.write('raw');
      expect([`${await data}`, messages.all]).toEqual(['raw', []]);
    });

    test('a wrapper of write() sees every frame, and may keep it', async () => {
      const { ws, peer } = await open();
      const { write } = ws._socket;
      const chunks = [];
      ws._socket.write = function (chunk, ...rest) {
        chunks.push(chunk);
        return write.call(this, chunk, ...rest);
      };
      for (const text of ['first', 'other']) await callback((done) => ws.send(text, done));
      const seen = Buffer.concat(chunks.map((chunk) => Buffer.from(chunk)));
      expect(await peer.read(isClient ? 22 : 14)).toEqual(seen);
    });

    test('bytesRead and bytesWritten count frames', async () => {
      const { ws, peer, messages } = await open();
      const { bytesRead, bytesWritten } = ws._socket;
      peer.send(Op.text, 'abc');
      await messages.next();
      await callback((done) => ws.send('abc', done));
      const counts = [ws._socket.bytesRead - bytesRead, ws._socket.bytesWritten - bytesWritten];
      expect(counts).toEqual(isClient ? [5, 9] : [9, 5]);
    });

    test.each([
      ['reading', ({ peer, messages }) => peer.send(Op.text).then(() => messages.next())],
      ['writing', ({ ws, peer }) => callback((done) => ws.send('', done)).then(() => peer.readFrame())],
    ])('setTimeout() counts %s as activity', async (_, work) => {
      const end = await open();
      // Timers of one length fire in the order of their start, and activity starts the socket's anew.
      let fired;
      for (let wasInTime = false; !wasInTime; ) {
        const calls = new Arrivals();
        end.ws._socket.setTimeout(20, () => calls.add('socket'));
        setTimeout(() => calls.add('other'), 20);
        await work(end);
        wasInTime = calls.all.length === 0;
        fired = await calls.take(2);
      }
      expect(fired).toEqual(['other', 'socket']);
      expect(end.ws.readyState).toBe(OPEN);
    });

    const frame = (text) => buildFrame(Op.text, text, { masked: isClient });

    test('write() keeps its place between sends', async () => {
      const { ws, peer } = await open();
      ws.send('a');
      ws._socket.write(frame('b'));
      ws.send('c');
      expect((await peer.readFrames(3)).map(({ payload }) => `${payload}`)).toEqual(['a', 'b', 'c']);
    });

    test.each([
      ['end()', (socket) => socket.end(), ''],
      ['end(bytes)', (socket) => socket.end('bytes'), 'bytes'],
      ['destroySoon()', (socket) => socket.destroySoon(), ''],
      ['destroy()', (socket) => socket.destroy(), ''],
      ['destroy(error)', (socket) => socket.destroy(new Error('mine')), ''],
    ])('%s straight after a send loses nothing', async (_, action, rest) => {
      const { ws, peer, closed, errors } = await open();
      ws.send('a');
      action(ws._socket);
      expect([await peer.readText(), `${await peer.readToEnd()}`]).toEqual(['a', rest]);
      peer.end();
      expect([await closed, errors.all]).toEqual([[1006, ''], []]);
    });

    test.each([
      ['write()', (socket) => socket.write(frame('b')), 'ab'],
      ['end()', (socket) => socket.end(frame('b')), 'ab'],
      ['destroy()', (socket) => socket.destroy(), 'a'],
    ])('%s follows a send also if the socket was taken before it', async (_, action, expected) => {
      const { ws, peer } = await open();
      const socket = ws._socket;
      ws.send('a');
      action(socket);
      expect((await peer.readFrames(expected.length)).map(({ payload }) => payload).join('')).toBe(expected);
    });

    test('cork() keeps the order', async () => {
      const { ws, peer } = await open();
      ws._socket.cork();
      ws._socket.write(frame('a'));
      ws.send('b');
      await turns(2);
      ws._socket.uncork();
      expect([await peer.readText(), await peer.readText()]).toEqual(['a', 'b']);
    });

    test("a peer that stalls shows in writableLength, and its return in 'drain'", async () => {
      const { ws, peer } = await open();
      peer.stopReading();
      const data = noise(20_000);
      let count = 0;
      for (; ws.bufferedAmount < 200_000; count++) {
        ws.send(data);
        await turns();
      }
      expect([ws._socket.writableLength > 0, ws._socket.writableNeedDrain]).toEqual([true, true]);
      const drained = once(ws._socket, 'drain');
      peer.resumeReading();
      expect((await peer.readFrames(count)).every(({ payload }) => payload.equals(data))).toBe(true);
      await drained;
    });

    test('a loop that sends until bufferedAmount grows comes to an end, and loses nothing', async () => {
      const { ws, peer } = await open();
      let count = 0;
      while (ws.bufferedAmount === 0 && count < 10_000) ws.send(`${count++}`.padEnd(10_000));
      expect(count).toBeLessThan(10_000);
      ws.close();
      const { before } = await peer.readClose();
      expect(before.map(({ payload }) => Number(`${payload}`))).toEqual([...Array(count).keys()]);
    });

    test.each([
      ['end', ['end', 'close']],
      ['reset', ['error', 'close']],
    ])("the peer's %s is emitted as %j, before the WebSocket closes", async (method, expected) => {
      const { ws, peer, closed } = await open();
      const events = [];
      for (const name of ['end', 'error', 'close']) ws._socket.on(name, () => events.push(name));
      peer[method]();
      expect([await closed, events]).toEqual([[1006, ''], expected]);
    });

    test('what a paused socket has read is delivered at terminate()', async () => {
      const { ws, peer, messages, closed } = await open();
      ws.pause();
      const { bytesRead } = ws._socket;
      peer.send(Op.text, 'held');
      await until(() => ws._socket.bytesRead > bytesRead);
      ws.terminate();
      expect([await closed, messages.all]).toEqual([[1006, ''], ['held']]);
    });

    test('a send after destroy() gets an error', async () => {
      const { ws, closed } = await open();
      ws._socket.destroy();
      expect(await callback((done) => ws.send('a', done))).toBeInstanceOf(Error);
      expect(await closed).toEqual([1006, '']);
    });
  },
);

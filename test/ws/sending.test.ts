import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { Arrivals } from '../support/recorder.js';
import { CLOG_BYTES, noise, roundTrip, until } from '../support/traffic.js';
import {
  CLOSED,
  callback,
  ends,
  implementations,
  offline,
  summary,
  thrownBy,
  withDeflate,
} from './support.js';

const METHODS = ['send', 'ping', 'pong'];
const outline = ({ opcode, fin, payload }) => [opcode, fin, `${payload}`];
const abcd = () => new Uint8Array([97, 98, 99, 100]);

class BrokenBlob extends Blob {
  arrayBuffer = () => Promise.reject(new Error('unreadable'));
}

describe.each(ends)('$name as a $role', ({ open, isClient }) => {
  test.each([
    ['a string', 'é€😀', Op.text, 'é€😀'],
    ['an empty string', '', Op.text, ''],
    ['a lone surrogate', '\ud800', Op.text, '\ufffd'],
    ['a number', -1.5, Op.text, '-1.5'],
    ['zero', 0, Op.text, '0'],
    ['undefined', undefined, Op.binary, ''],
    ['null', null, Op.binary, ''],
    ['false', false, Op.binary, ''],
    ['a Buffer', Buffer.from('abcd'), Op.binary, 'abcd'],
    ['an ArrayBuffer', abcd().buffer, Op.binary, 'abcd'],
    ['a SharedArrayBuffer', new SharedArrayBuffer(2), Op.binary, '\0\0'],
    ['a part of a Uint8Array', abcd().subarray(1, 3), Op.binary, 'bc'],
    ['a Uint16Array', new Uint16Array(abcd().buffer, 2, 1), Op.binary, 'cd'],
    ['a DataView', new DataView(abcd().buffer, 1, 2), Op.binary, 'bc'],
    ['an array', [97, 98], Op.binary, 'ab'],
    ['a String object', Object('ab'), Op.binary, 'ab'],
    ["a Buffer's JSON", Buffer.from('ab').toJSON(), Op.binary, 'ab'],
    ['a Blob', new Blob(['ab', 'cd']), Op.binary, 'abcd'],
    ['an empty Blob', new Blob([]), Op.binary, ''],
  ])('send, ping and pong take %s', async (_, data, opcode, text) => {
    const { ws, peer } = await open();
    for (const method of METHODS) expect(ws[method](data)).toBe(undefined);
    expect((await peer.readFrames(3)).map(outline)).toEqual(
      [opcode, Op.ping, Op.pong].map((op) => [op, true, text]),
    );
  });

  test.each([{}, true, 1n])('%o is not data, and the connection goes on', async (data) => {
    const { ws, peer } = await open();
    for (const method of METHODS)
      expect(thrownBy(() => ws[method](data))).toMatch(/^TypeError.*INVALID_ARG_TYPE/);
    ws.send('next');
    expect(await peer.readText()).toBe('next');
  });

  test("every size arrives whole, and the caller's bytes stay as they were", async () => {
    const { ws, peer } = await open();
    for (const size of [1, 125, 126, 4096, 65_535, 65_536, 300_000]) {
      const data = noise(size);
      ws.send(data);
      expect((await peer.readFrame()).payload.equals(noise(size))).toBe(true);
      expect(data.equals(noise(size))).toBe(true);
    }
  });

  test('binary overrides the type of the data', async () => {
    const { ws, peer } = await open();
    ws.send('a', { binary: true });
    ws.send(Buffer.from('b'), { binary: false });
    ws.send(new Blob(['c']), { binary: false });
    ws.send('d', null);
    expect((await peer.readFrames(4)).map(({ opcode }) => opcode)).toEqual([
      Op.binary,
      Op.text,
      Op.text,
      Op.text,
    ]);
  });

  test('mask overrides the role', async () => {
    const { ws, peer } = await open();
    peer.isClient = isClient;
    ws.send('a', { mask: !isClient });
    ws.ping('b', !isClient);
    ws.pong('c', !isClient);
    expect((await peer.readFrames(3)).map(({ payload }) => `${payload}`)).toEqual(['a', 'b', 'c']);
  });

  test('fin: false sends fragments of the first type, with control frames between', async () => {
    const { ws, peer } = await open();
    ws.send('a', { fin: false });
    ws.ping('p');
    ws.send(Buffer.from('b'), { fin: false });
    ws.send(new Blob(['c']), { fin: false });
    ws.send('');
    ws.send(Buffer.from('d'));
    expect((await peer.readFrames(6)).map(outline)).toEqual([
      [Op.text, false, 'a'],
      [Op.ping, true, 'p'],
      [Op.continuation, false, 'b'],
      [Op.continuation, false, 'c'],
      [Op.continuation, true, ''],
      [Op.binary, true, 'd'],
    ]);
  });

  test('a ping is answered in the middle of a fragmented message', async () => {
    const { ws, peer } = await open();
    ws.send('a', { fin: false });
    expect((await roundTrip(peer)).map(outline)).toEqual([[Op.text, false, 'a']]);
  });

  test('what follows a Blob waits for it, a close too', async () => {
    const { ws, peer } = await open();
    ws.send(new Blob(['a']));
    ws.send('b');
    ws.ping(new Blob(['c']));
    ws.send(new Blob(['d']));
    expect(ws.bufferedAmount).toBeGreaterThanOrEqual(4);
    ws.close(1000);
    expect((await peer.readClose()).before.map(({ payload }) => payload).join('')).toBe('abcd');
  });

  test('a Blob that cannot be read fails the sends behind it, and the connection', async () => {
    const { ws, peer, errors, closed } = await open();
    const sends = [new BrokenBlob(['a']), 'b'].map((data) => callback((done) => ws.send(data, done)));
    const failures = [...(await Promise.all(sends)), await errors.next()];
    expect(failures.map(summary)).toEqual(Array(3).fill('Error: unreadable'));
    expect(await peer.readToEnd()).toHaveLength(0);
    peer.end();
    expect(await closed).toEqual([1006, '']);
  });

  test('terminate() fails a Blob that is being read, and the sends behind it', async () => {
    const { ws } = await open();
    const sends = [new Blob(['a']), 'b'].map((data) => callback((done) => ws.send(data, done)));
    ws.terminate();
    expect((await Promise.all(sends)).map(summary)).toEqual(
      Array(2).fill('Error: The socket was closed while the blob was being read'),
    );
  });

  test.each(['ping', 'pong'])('%s takes 125 bytes at most, and a callback in any place', async (method) => {
    const { ws, peer } = await open();
    for (const data of ['é'.repeat(63), Buffer.alloc(126), new Blob([Buffer.alloc(126)])]) {
      expect(thrownBy(() => ws[method](data))).toBe(
        'RangeError: The data size must not be greater than 125 bytes',
      );
    }
    for (const args of [[], ['a'], ['b'.repeat(125), undefined]]) {
      expect(await callback((done) => ws[method](...args, done))).toBeFalsy();
      expect(outline(await peer.readFrame())).toEqual([Op[method], true, args[0] ?? '']);
    }
  });

  describe.each([
    ['plain', []],
    ['compressed', withDeflate()],
  ])('callbacks of %s sends', (_, args) => {
    test('come later, in order, once and without an error', async () => {
      const { ws, peer } = await open(...args);
      const calls = new Arrivals();
      const all = ['a', noise(300_000), '', new Blob(['b']), 'c'];
      for (const [index, data] of all.entries()) ws.send(data, (error) => calls.add(error ?? index));
      ws.ping((error) => calls.add(error ?? 5));
      ws.send('d', { fin: false }, (error) => calls.add(error ?? 6));
      expect(calls.all).toEqual([]);
      await calls.take(7);
      await roundTrip(peer);
      expect([calls.all, ws.bufferedAmount]).toEqual([[0, 1, 2, 3, 4, 5, 6], 0]);
    });

    test('may send the next message', async () => {
      const { ws, peer } = await open(...args);
      const sendFrom = (count) => (count < 20 ? ws.send('a', () => sendFrom(count + 1)) : ws.close());
      sendFrom(0);
      expect((await peer.readClose()).before).toHaveLength(20);
    });

    test('come although a close follows', async () => {
      const { ws } = await open(...args);
      const sent = callback((done) => ws.send('a', done));
      ws.close();
      expect(await sent).toBeFalsy();
    });

    test.each([
      ['terminate()', ({ ws }) => ws.terminate()],
      ['a reset', ({ peer }) => peer.reset()],
    ])('get an error if %s comes first', async (_, action) => {
      const end = await open(...args);
      end.peer.stopReading();
      end.ws.send(Buffer.alloc(CLOG_BYTES), { compress: false, mask: false });
      const sent = callback((done) => end.ws.send('behind', done));
      action(end);
      expect(await sent).toBeInstanceOf(Error);
      expect([await end.closed, end.errors.all]).toEqual([[1006, ''], []]);
    });
  });

  test("a callback runs in the sender's async context", async () => {
    const storage = new AsyncLocalStorage();
    const { ws } = await open();
    for (const name of ['first', 'second']) {
      const store = callback((done) => storage.run(name, () => ws.send('a', () => done(storage.getStore()))));
      expect(await store).toBe(name);
    }
    storage.disable();
  });

  test('bufferedAmount and the callback wait for a peer that does not read', async () => {
    const { ws, peer, pings } = await open({ autoPong: false });
    peer.stopReading();
    const calls = new Arrivals();
    ws.send(Buffer.alloc(CLOG_BYTES), () => calls.add('big'));
    peer.send(Op.ping);
    await pings.next();
    const before = ws.bufferedAmount;
    expect(before).toBeGreaterThan(0);
    ws.send('abc', () => calls.add(ws.bufferedAmount));
    expect([ws.bufferedAmount - before, calls.all]).toEqual([isClient ? 9 : 5, []]);
    peer.resumeReading();
    expect(await calls.take(2)).toEqual(['big', 0]);
  });

  test('bufferedAmount falls to 0 without a callback', async () => {
    const { ws, peer } = await open();
    ws.send(noise(300_000));
    await peer.readFrame();
    await until(() => ws.bufferedAmount === 0);
    expect(await roundTrip(peer)).toEqual([]);
  });

  test.each(METHODS)('%s after a close sends nothing, and counts its data as buffered', async (method) => {
    const { ws, peer, closed, errors } = await open();
    ws.close();
    const closing = await callback((done) => ws[method]('é', done));
    expect(summary(closing)).toBe('Error: WebSocket is not open: readyState 2 (CLOSING)');
    await peer.readClose();
    peer.end();
    await closed;
    expect([ws.readyState, ws.bufferedAmount]).toEqual([CLOSED, 2]);
    ws[method](new Blob(['abc']));
    ws[method]();
    const calls = new Arrivals();
    ws[method](Buffer.alloc(4), (error) => calls.add(summary(error)));
    expect([ws.bufferedAmount, calls.all]).toEqual([9, []]);
    expect(await calls.next()).toBe('Error: WebSocket is not open: readyState 3 (CLOSED)');
    expect([(await peer.readToEnd()).length, errors.all]).toEqual([0, []]);
  });
});

describe.each(implementations)('$name', ({ dial, roles: [server, client] }) => {
  test.each([
    ['short', 10, []],
    ['long', 100_000, []],
    ['compressed', 2000, withDeflate({}, '; server_no_context_takeover')],
  ])(
    'a loop over connections sends the same %s Buffer with any options, and after a change',
    async (_, size, args) => {
      const all = [await server.open(...args), await server.open(...args), await server.open(...args)];
      const data = Buffer.alloc(size);
      const rounds = [];
      for (const letter of 'ab') {
        data.fill(letter);
        const sends = [{}, { binary: false }, { fin: false }, {}].flatMap((options) =>
          all.map(({ ws }) => callback((done) => ws.send(data, options, done))),
        );
        await Promise.all(sends);
        rounds.push(await Promise.all(all.map(({ peer }) => peer.readFrames(4))));
      }
      for (const [frames, ...others] of rounds) {
        expect(frames.map(({ opcode, fin }) => `${opcode} ${fin}`)).toEqual([
          '2 true',
          '1 true',
          '2 false',
          '0 true',
        ]);
        for (const other of others) expect(other.map(outline)).toEqual(frames.map(outline));
      }
      expect(rounds[0][0][0].payload.equals(rounds[1][0][0].payload)).toBe(false);
    },
  );

  test.each(METHODS)('%s throws while connecting, even with a callback', (method) => {
    const { ws } = dial('ws://host.test', offline());
    expect(thrownBy(() => ws[method]('a', () => {}))).toBe(
      'Error: WebSocket is not open: readyState 0 (CONNECTING)',
    );
  });

  test.each(METHODS)('%s after a failed handshake counts its data as buffered', async (method) => {
    const { ws, closed } = dial('ws://host.test', offline());
    ws.terminate();
    await closed;
    expect((await callback((done) => ws[method]('abc', done))).message).toContain('(CLOSED)');
    expect(ws.bufferedAmount).toBe(3);
  });

  test('each frame has a new masking key', async () => {
    const { ws, peer } = await client.open();
    for (let count = 0; count < 5; count++) ws.send('same');
    expect(new Set((await peer.readFrames(5)).map(({ maskKey }) => maskKey.readInt32BE())).size).toBe(5);
  });

  test('generateMask makes the key of every frame', async () => {
    let next = 0;
    const { ws, peer } = await client.open({ generateMask: (key) => key.fill(next++) });
    for (const method of METHODS) ws[method]('a');
    const frames = await peer.readFrames(3);
    peer.send(Op.ping, 'a');
    frames.push(await peer.readFrame());
    ws.close(1000);
    frames.push(await peer.readFrame());
    expect(frames.map(({ maskKey }) => [...maskKey])).toEqual(
      [0, 1, 2, 3, 4].map((byte) => Array(4).fill(byte)),
    );
    expect(frames.slice(0, 4).map(({ payload }) => `${payload}`)).toEqual(Array(4).fill('a'));
  });
});

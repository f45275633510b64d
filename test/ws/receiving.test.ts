import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { closePayload, hex, Op } from '../support/raw-frames.js';
import { dialRaw, upgradeRequest } from '../support/raw-peer.js';
import { isPending, noise, roundTrip, turns } from '../support/traffic.js';
import { CLOSING, ends, implementations, offline, summary } from './support.js';

const MORE = { fin: false };
const NOT_UTF8 = hex('61 ff');
const invalid = (what, code, type = 'RangeError') =>
  `${type}: Invalid WebSocket frame: ${what} (WS_ERR_${code})`;
const BAD_UTF8 = invalid('invalid UTF-8 sequence', 'INVALID_UTF8', 'Error');
const TOO_BIG = 'RangeError: Max payload size exceeded (WS_ERR_UNSUPPORTED_MESSAGE_LENGTH)';
const TOO_MANY = (what) => `RangeError: Too many ${what} (WS_ERR_TOO_MANY_BUFFERED_PARTS)`;

const write = (peer, frames) => peer.write(...frames.map((frame) => peer.frame(...frame)));

describe.each(ends)('$name as a $role', ({ open, isClient }) => {
  test("'message' has a Buffer, and says whether it is binary", async () => {
    const { ws, peer } = await open();
    const calls = [];
    ws.on('message', function (...args) {
      calls.push([this === ws, ...args]);
    });
    write(peer, [[Op.text, '\ufeffé'], [Op.binary, NOT_UTF8], [Op.text], [Op.binary]]);
    await roundTrip(peer);
    expect(calls).toStrictEqual([
      [true, Buffer.from('\ufeffé'), false],
      [true, NOT_UTF8, true],
      [true, Buffer.alloc(0), false],
      [true, Buffer.alloc(0), true],
    ]);
  });

  test('fragments are joined, however the bytes are cut', async () => {
    const { peer, messages, order } = await open();
    const frames = [[Op.text, hex('e2'), MORE], [Op.pong], [0, '', MORE], [0, hex('82 ac')]];
    await peer.writeInPieces(Buffer.concat(frames.map((frame) => peer.frame(...frame))));
    expect([await messages.next(), order.slice(-2)]).toEqual(['€', ['pong', 'message']]);
  });

  test('messages, pings and pongs keep their bytes after later reads', async () => {
    const { peer, messages, pings, pongs } = await open();
    const sent = [1, 100, 5000, 70_000, 300_000, 100].map((size, seed) => noise(size, seed));
    for (const data of sent) {
      write(peer, [
        [Op.ping, data.subarray(0, 125)],
        [Op.pong, data.subarray(0, 125)],
        [Op.binary, data],
      ]);
      await messages.next();
    }
    expect(messages.all.map((data, index) => data.equals(sent[index]))).toEqual(sent.map(() => true));
    for (const { all } of [pings, pongs]) expect(all).toEqual(sent.map((data) => data.subarray(0, 125)));
  });

  describe('binaryType', () => {
    const bytes = (...texts) => texts.map((text) => Buffer.from(text));
    const buffers = (...texts) => texts.map((text) => new TextEncoder().encode(text).buffer);
    test.each([
      ['nodebuffer', bytes('abc', 'd', '')],
      ['arraybuffer', buffers('abc', 'd', '')],
      ['fragments', [bytes('a', 'bc'), bytes('d'), []]],
      ['blob', ['Blob abc', 'Blob d', 'Blob ']],
    ])('%s shapes binary messages alone', async (type, expected) => {
      const { ws, peer, messages, pings } = await open();
      ws.binaryType = type;
      ws.binaryType = 'unknown';
      expect(ws.binaryType).toBe(type);
      write(peer, [[Op.binary, 'a', MORE], [0, '', MORE], [0, 'bc'], [Op.binary, 'd'], [Op.binary]]);
      const read = async (data) => (data instanceof Blob ? `Blob ${await data.text()}` : data);
      expect(await Promise.all((await messages.take(3)).map(read))).toStrictEqual(expected);
      write(peer, [
        [Op.ping, 'p'],
        [Op.text, 'e', MORE],
        [0, 'f'],
      ]);
      expect([(await once(ws, 'message'))[0], await pings.next()]).toStrictEqual(bytes('ef', 'p'));
    });

    test('applies from the next message on', async () => {
      const { ws, peer, messages } = await open();
      ws.once('message', () => Object.assign(ws, { binaryType: 'arraybuffer' }));
      write(peer, [
        [Op.binary, 'a'],
        [Op.binary, 'b'],
      ]);
      expect(await messages.take(2)).toStrictEqual([...bytes('a'), ...buffers('b')]);
    });
  });

  test.each([
    [{}, 'message ping pong message task task task task'],
    [{ allowSynchronousEvents: false }, 'message task ping task pong task message task'],
  ])('with %j, microtasks and events of one read run as: %s', async (options, expected) => {
    const { ws, peer, closed } = await open(options);
    const log = [];
    for (const name of ['message', 'ping', 'pong']) {
      ws.on(name, () => {
        log.push(name);
        queueMicrotask(() => log.push('task'));
      });
    }
    write(peer, [[Op.text], [Op.ping], [Op.pong], [Op.binary], [Op.close, closePayload(1000)]]);
    peer.end();
    expect([await closed, log.join(' ')]).toEqual([[1000, ''], expected]);
  });

  describe('pause()', () => {
    test('holds back events until resume(), and not sending', async () => {
      const { ws, peer, messages, pings } = await open();
      ws.pause();
      ws.pause();
      expect(ws.isPaused).toBe(true);
      await write(peer, [[Op.text, 'a'], [Op.ping], [Op.text, 'b']]);
      ws.send('out');
      expect(await peer.readText()).toBe('out');
      await turns(10);
      expect([messages.all, pings.all]).toEqual([[], []]);
      ws.resume();
      expect([ws.isPaused, await messages.take(2)]).toEqual([false, ['a', 'b']]);
    });

    test('in each listener loses nothing', async () => {
      const { ws, peer, messages, closed } = await open();
      ws.on('message', () => {
        ws.pause();
        setImmediate(() => ws.resume());
      });
      const sent = Array.from({ length: 100 }, (_, index) => `${index}`.padEnd(5000));
      write(peer, [...sent.map((text) => [Op.text, text]), [Op.close, closePayload(1000)]]);
      peer.end();
      expect([await closed, messages.all]).toEqual([[1000, ''], sent]);
    });

    test("holds back the peer's Close frame", async () => {
      const { ws, peer, closed } = await open();
      ws.pause();
      await peer.sendClose(1001);
      peer.end();
      expect(await isPending(closed)).toBe(true);
      ws.resume();
      expect(await closed).toEqual([1001, '']);
    });

    test('does nothing once closed', async () => {
      const { ws, closed } = await open();
      ws.terminate();
      await closed;
      ws.pause();
      expect(ws.isPaused).toBe(false);
    });
  });

  describe('a fault', () => {
    const opcode = (value) => invalid(`invalid opcode ${value}`, 'INVALID_OPCODE');
    const length = (value) => invalid(`invalid payload length ${value}`, 'INVALID_CONTROL_PAYLOAD_LENGTH');
    const RSV1 = invalid('RSV1 must be clear', 'UNEXPECTED_RSV_1');
    const RSV23 = invalid('RSV2 and RSV3 must be clear', 'UNEXPECTED_RSV_2_3');
    const MASK = isClient
      ? invalid('MASK must be clear', 'UNEXPECTED_MASK')
      : invalid('MASK must be set', 'EXPECTED_MASK');
    test.each([
      ['RSV1', [[Op.text, '', { rsv: 4 }]], 1002, RSV1],
      ['RSV2', [[Op.text, '', { rsv: 2 }]], 1002, RSV23],
      ['RSV3', [[Op.ping, '', { rsv: 1 }]], 1002, RSV23],
      ['all RSV bits and a bad opcode', [[3, '', { rsv: 7 }]], 1002, RSV23],
      ['opcode 3', [[3]], 1002, opcode(3)],
      ['opcode 11 without FIN', [[11, '', MORE]], 1002, opcode(11)],
      ['a stray continuation', [[0]], 1002, opcode(0)],
      ['a message inside another', [[Op.text, 'a', MORE], [Op.binary]], 1002, opcode(2)],
      ['a fragmented ping', [[Op.ping, '', MORE]], 1002, invalid('FIN must be set', 'EXPECTED_FIN')],
      ['a long ping', [[Op.ping, Buffer.alloc(200)]], 1002, length(126)],
      ['a very long pong', [[Op.pong, '', { length: 70_000 }]], 1002, length(127)],
      ['a Close frame of one byte', [[Op.close, 'a']], 1002, length(1)],
      ['the wrong masking', [[Op.text, 'a', { masked: isClient }]], 1002, MASK],
      ...[0, 999, 1004, 1005, 1006, 1015, 2999, 5000].map((code) => [
        `close code ${code}`,
        [[Op.close, closePayload(code)]],
        1002,
        invalid(`invalid status code ${code}`, 'INVALID_CLOSE_CODE'),
      ]),
      ['text that is not UTF-8', [[Op.text, NOT_UTF8]], 1007, BAD_UTF8],
      [
        'text that ends inside a character',
        [
          [Op.text, 'a', MORE],
          [0, hex('e2 82')],
        ],
        1007,
        BAD_UTF8,
      ],
      ['a reason that is not UTF-8', [[Op.close, closePayload(1000, NOT_UTF8)]], 1007, BAD_UTF8],
      [
        'a length of 2^53',
        [[Op.binary, '', { length: 2n ** 53n }]],
        1009,
        'RangeError: Unsupported WebSocket frame: payload length > 2^53 - 1 (WS_ERR_UNSUPPORTED_DATA_PAYLOAD_LENGTH)',
      ],
      ['a length of 2^53 - 1', [[Op.binary, '', { length: 2n ** 53n - 1n }]], 1009, TOO_BIG],
      ['a length above 100 MiB', [[Op.binary, '', { length: 104_857_601 }]], 1009, TOO_BIG],
      ['a frame above maxPayload', [[Op.text, '1234567']], 1009, TOO_BIG, { maxPayload: 6 }],
      [
        'fragments above maxPayload',
        [
          [Op.text, '1234', MORE],
          [0, '567'],
        ],
        1009,
        TOO_BIG,
        { maxPayload: 6 },
      ],
      [
        'more than maxFragments',
        [
          [Op.text, 'a', MORE],
          [0, 'b', MORE],
          [0, 'c'],
        ],
        1008,
        TOO_MANY('message fragments'),
        { maxFragments: 2 },
      ],
      [
        'more than maxFragments, all empty',
        [
          [Op.text, '', MORE],
          [0, '', MORE],
          [0, ''],
        ],
        1008,
        TOO_MANY('message fragments'),
        { maxFragments: 2 },
      ],
    ])('such as %s ends the connection', async (_, frames, code, error, options = {}) => {
      const { ws, peer, errors, closed, order } = await open(options);
      const states = [];
      ws.on('error', () => states.push(ws.readyState));
      order.length = 0;
      write(peer, [[Op.text, 'before'], ...frames, [Op.text, 'after'], [Op.close]]);
      expect(summary(await errors.next())).toBe(error);
      expect(await peer.readClose()).toEqual({ code, reason: '', before: [] });
      await peer.ended;
      peer.end();
      expect([await closed, order, states]).toEqual([[1006, ''], ['message', 'error', 'close'], [CLOSING]]);
    });
  });

  test.each([
    [{ maxPayload: 4 }],
    [{ maxFragments: 2 }],
    [{ maxPayload: 0, maxFragments: 0, maxBufferedChunks: 0 }],
    [{ maxPayload: undefined }],
    [{ maxPayload: Number.POSITIVE_INFINITY }],
    [{ maxPayload: 2 ** 32 }],
    [{ maxPayload: -1 }],
    [{ maxPayload: '4' }],
  ])('%o admits messages of four bytes in two fragments, and longer pings', async (options) => {
    const { peer, messages } = await open(options);
    const message = [
      [Op.text, 'ab', MORE],
      [Op.ping, 'longer'],
      [0, 'cd'],
    ];
    write(peer, [...message, ...message]);
    expect(await messages.take(2)).toEqual(['abcd', 'abcd']);
  });

  test('maxBufferedChunks ends a frame that comes in too many reads', async () => {
    const { peer, errors } = await open({ maxBufferedChunks: 3 });
    await peer.writeInPieces(peer.frame(Op.binary, Buffer.alloc(100)));
    expect(errors.all.map(summary)).toEqual([TOO_MANY('buffered chunks')]);
    expect((await peer.readClose()).code).toBe(1008);
  });

  test('skipUTF8Validation admits any text and reason', async () => {
    const { ws, peer } = await open({ skipUTF8Validation: true });
    const events = Promise.all([once(ws, 'message'), once(ws, 'close')]);
    write(peer, [
      [Op.text, NOT_UTF8],
      [Op.close, closePayload(1000, NOT_UTF8)],
    ]);
    peer.end();
    expect((await events).flat()).toEqual([NOT_UTF8, false, 1000, NOT_UTF8]);
  });
});

describe.each(implementations)('$name', ({ dial, isDropIn, pair, serve, connect }) => {
  test("pause() in 'connection' holds back what came with the request", async () => {
    const { wss, port, peers } = await serve();
    wss.on('connection', (ws) => ws.pause());
    const peer = await dialRaw(port);
    peer.write(upgradeRequest(), peer.frame(Op.text, 'early'));
    const { ws, messages } = await peers.next();
    const message = messages.next();
    expect(await isPending(message)).toBe(true);
    ws.resume();
    expect(await message).toBe('early');
  });

  test("a client's messages come in the async context that made it", async () => {
    const storage = new AsyncLocalStorage();
    const { wss, url } = await serve();
    wss.on('connection', (ws) => ws.on('message', (data) => ws.send(data)));
    const { ws, messages } = await storage.run('mine', () => connect(url));
    const stores = [];
    ws.on('message', () => stores.push(storage.getStore()));
    for (let count = 0; count < 10; count++) {
      ws.send('a');
      await messages.next();
    }
    storage.disable();
    expect(stores).toEqual(Array(10).fill('mine'));
  });

  test('pause() does nothing while connecting', () => {
    const { ws } = dial('ws://host.test', offline());
    ws.pause();
    expect(ws.isPaused).toBe(false);
  });

  test.runIf(isDropIn).each([false, true])(
    "a Buffer's memory shows nothing of another connection, with perMessageDeflate %j",
    async (perMessageDeflate) => {
      const pairs = [await pair({ perMessageDeflate }), await pair({ perMessageDeflate })];
      // Bytes that are not in Node's own pool, from which any small Buffer of the process comes.
      const fill = (size, index) => new Uint8Array(size).fill(0xf1 + index);
      const received = [[], []];
      for (const size of [16, 125, 3000, 20_000, 100_000, 16]) {
        for (const [index, { client, server }] of pairs.entries()) {
          for (const [from, to] of [
            [client, server],
            [server, client],
          ]) {
            from.ws.ping(fill(16, index));
            from.ws.send(fill(size, index));
            received[index].push(await to.pings.next(), await to.messages.next(), await from.pongs.next());
          }
        }
      }
      for (const [index, all] of received.entries()) {
        const leaks = all.filter(({ buffer }) => Buffer.from(buffer).includes(fill(16, 1 - index)));
        expect(leaks.map(({ length }) => length)).toEqual([]);
      }
    },
  );
});

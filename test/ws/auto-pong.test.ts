import { describe, expect, test } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { CLOG_BYTES } from '../support/traffic.js';
import { CLOSING, ends, OPEN } from './support.js';

const textsOf = (frames) => frames.map(({ opcode, payload }) => opcode === Op.pong && `${payload}`);
const numbers = (length) => Array.from({ length }, (_, index) => `${index}`);
const ping = (peer, texts) => peer.write(Buffer.concat(texts.map((text) => peer.frame(Op.ping, text))));

describe.each(ends)('$name as a $role', ({ open }) => {
  test.each([
    [{}, ['a', '', 'b', 'mine']],
    [{ autoPong: false, maxPendingAutoPongs: 1 }, ['mine']],
  ])('with %j, the pongs for three pings are %j', async (options, expected) => {
    const { ws, peer, pings } = await open(options);
    ping(peer, ['a', '', 'b']);
    expect((await pings.take(3)).map(String)).toEqual(['a', '', 'b']);
    ws.pong('mine');
    expect(textsOf(await peer.readFrames(expected.length))).toEqual(expected);
  });

  test.each([
    [{}, 60],
    [{ maxPendingAutoPongs: 2 }, 2],
  ])('with %j, a peer that does not read is dropped after %i pongs', async (options, limit) => {
    const { ws, peer, pings, errors, closed } = await open(options);
    peer.stopReading();
    ws.send(Buffer.alloc(CLOG_BYTES));
    ws.pong('not automatic');
    for (const text of numbers(limit)) {
      ping(peer, [text]);
      await pings.next();
    }
    expect(ws.readyState).toBe(OPEN);
    ping(peer, ['too many']);
    expect([await closed, errors.all]).toEqual([[1006, ''], []]);
  });

  test('pings that come in one read all count, and are all emitted', async () => {
    const { ws, peer, closed } = await open({ maxPendingAutoPongs: 2 });
    const states = [];
    ws.on('ping', () => states.push(ws.readyState));
    ping(peer, numbers(4));
    expect([await closed, states]).toEqual([
      [1006, ''],
      [OPEN, OPEN, CLOSING, CLOSING],
    ]);
    expect(textsOf(await peer.readFrames(2))).toEqual(numbers(2));
  });

  test('a pong is written before the ping event, and then no longer counts', async () => {
    const { ws, peer } = await open({ maxPendingAutoPongs: 1 });
    const counts = [ws._socket.bytesWritten];
    ws.on('ping', () => counts.push(ws._socket.bytesWritten));
    for (const text of numbers(3)) {
      ping(peer, [text]);
      expect(textsOf(await peer.readFrames(1))).toEqual([text]);
    }
    expect(new Set(counts).size).toBe(4);
  });

  test.each([0, undefined])('maxPendingAutoPongs: %s is no limit', async (maxPendingAutoPongs) => {
    const { peer } = await open({ maxPendingAutoPongs });
    ping(peer, numbers(200));
    expect(textsOf(await peer.readFrames(200))).toEqual(numbers(200));
  });
});

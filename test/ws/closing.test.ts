import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { closePayload, Op } from '../support/raw-frames.js';
import { CLOG_BYTES, isPending, noise } from '../support/traffic.js';
import { CLOSED, CLOSING, ends, implementations, thrownBy } from './support.js';

describe.each(ends)('$name as a $role', ({ open }) => {
  describe('close()', () => {
    test.each([
      [[], undefined, ''],
      [[undefined, 'ignored'], undefined, ''],
      [[1000], 1000, ''],
      [[1014, 'é'], 1014, 'é'],
      [[3000, Buffer.from('bytes')], 3000, 'bytes'],
      [[3000, new Uint8Array([97])], 3000, 'a'],
      [[4999, 'a'.repeat(123)], 4999, 'a'.repeat(123)],
    ])("sends %j, and 'close' has the peer's answer", async (args, code, reason) => {
      const { ws, peer } = await open();
      ws.close(...args);
      expect(ws.readyState).toBe(CLOSING);
      expect(await peer.readClose()).toEqual({ code, reason, before: [] });
      peer.sendClose(4000, 'answer');
      await peer.ended;
      peer.end();
      expect(await once(ws, 'close')).toStrictEqual([4000, Buffer.from('answer')]);
      expect(ws.readyState).toBe(CLOSED);
    });

    const BAD_CODE = 'TypeError: First argument must be a valid error code number';
    test.each([
      ...[0, 999, 1004, 1005, 1006, 1015, 2999, 5000, '1000', null].map((code) => [[code], BAD_CODE]),
      [[1000, 'é'.repeat(62)], 'RangeError: The message must not be greater than 123 bytes'],
      [[1000, new Float32Array(2)], 'TypeError: Second argument must be a string or a Uint8Array'],
    ])('throws at %j', async (args, expected) => {
      const { ws } = await open();
      expect(thrownBy(() => ws.close(...args))).toBe(expected);
    });

    test('follows what was sent, and sends one frame', async () => {
      const { ws, peer } = await open();
      ws.send(noise(300_000));
      ws.send('last');
      ws.close(1001);
      ws.close(1002);
      const { code, before } = await peer.readClose();
      expect([code, before.map(({ payload }) => payload.length)]).toEqual([1001, [300_000, 4]]);
      peer.sendClose();
      expect(await peer.readToEnd()).toHaveLength(0);
    });

    test('goes on receiving until the answer, but sends no pong', async () => {
      const { ws, peer, messages, pings, closed } = await open();
      ws.once('message', () => ws.close());
      peer.write(peer.frame(Op.text, 'a'), peer.frame(Op.text, 'b'));
      await peer.readClose();
      peer.write(peer.frame(Op.ping), peer.frame(Op.text, 'c'), peer.frame(Op.close));
      expect(await peer.readToEnd()).toHaveLength(0);
      peer.end();
      expect([await closed, messages.all, pings.all.length]).toEqual([[1005, ''], ['a', 'b', 'c'], 1]);
    });

    test('reports a fault in the answer', async () => {
      const { ws, peer, errors, closed } = await open();
      ws.close(1000);
      await peer.readClose();
      peer.send(3);
      expect((await errors.next()).code).toBe('WS_ERR_INVALID_OPCODE');
      expect(await peer.readToEnd()).toHaveLength(0);
      peer.end();
      expect(await closed).toEqual([1006, '']);
    });
  });

  describe('the peer', () => {
    test.each([
      [closePayload(4000, 'é'), [4000, 'é'], { code: 4000, reason: 'é' }],
      ['', [1005, ''], { code: undefined, reason: '' }],
    ])('has its Close frame echoed, and what follows it is ignored', async (payload, expected, echo) => {
      const { ws, peer, closed, messages, errors } = await open();
      ws.on('message', () => ws.send('reply'));
      peer.write(
        peer.frame(Op.text, 'a'),
        peer.frame(Op.close, payload),
        peer.frame(Op.text, 'b'),
        peer.frame(3),
      );
      expect(await peer.readText()).toBe('reply');
      expect(await peer.readClose()).toEqual({ ...echo, before: [] });
      await peer.ended;
      expect(ws.readyState).toBe(CLOSING);
      peer.end();
      expect([await closed, messages.all, errors.all]).toEqual([expected, ['a'], []]);
    });

    test.each(['end', 'reset'])('causes 1006 and no error by an %s inside a frame', async (method) => {
      const { peer, closed, messages, errors } = await open();
      peer.write(peer.frame(Op.text, 'a'), peer.frame(Op.text, 'b', { length: 9 }));
      await messages.next();
      peer[method]();
      expect([await closed, messages.all, errors.all]).toEqual([[1006, ''], ['a'], []]);
    });

    test('gets what was sent before its FIN', async () => {
      const { ws, peer, closed } = await open();
      ws.send(Buffer.alloc(CLOG_BYTES), { mask: false });
      peer.end();
      expect([await closed, (await peer.readToEnd()).length]).toEqual([[1006, ''], CLOG_BYTES + 10]);
    });
  });

  describe('closeTimeout', () => {
    test.each([
      ['does not answer', ({ ws }) => ws.close(1000), 1006],
      ['sends no FIN', ({ peer }) => peer.sendClose(1001), 1001],
      ['sends no FIN after a fault', ({ peer }) => peer.send(3), 1006],
      [
        'does not read',
        ({ ws, peer }) => {
          peer.stopReading();
          ws.send(Buffer.alloc(CLOG_BYTES), { mask: false });
          ws.close(1000);
        },
        1006,
      ],
    ])('ends a connection whose peer %s', async (_, action, code) => {
      const end = await open({ closeTimeout: 10 });
      action(end);
      expect(await end.closed).toEqual([code, '']);
    });

    test('is 30 s, also on a fake clock', async () => {
      const { ws, peer, closed } = await open();
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      onTestFinished(() => void vi.useRealTimers());
      ws.close();
      await peer.readClose();
      vi.advanceTimersByTime(29_999);
      expect(await isPending(closed)).toBe(true);
      vi.advanceTimersByTime(1);
      expect(await closed).toEqual([1006, '']);
    });
  });

  describe('terminate()', () => {
    test('sends no Close frame, but what was sent before it', async () => {
      const { ws, peer, closed, order } = await open();
      order.length = 0;
      ws.send('last');
      ws.terminate();
      expect([ws.readyState, order]).toEqual([CLOSING, []]);
      expect([await peer.readText(), (await peer.readToEnd()).length]).toEqual(['last', 0]);
      expect([await closed, order]).toEqual([[1006, ''], ['close']]);
    });

    test('cuts a close short, after its frame', async () => {
      const { ws, peer, closed } = await open();
      ws.close(4000);
      ws.terminate();
      expect([(await peer.readClose()).code, await closed]).toEqual([4000, [1006, '']]);
    });

    test('keeps the code that the peer has sent', async () => {
      const { ws, peer, closed } = await open();
      peer.sendClose(4000, 'a');
      await peer.readClose();
      ws.terminate();
      expect(await closed).toEqual([4000, 'a']);
    });

    test('in a listener lets the rest of the read through', async () => {
      const { ws, peer, messages, closed } = await open();
      ws.on('message', () => ws.terminate());
      peer.write(peer.frame(Op.text, 'a'), peer.frame(Op.text, 'b'));
      expect([await closed, messages.all]).toEqual([
        [1006, ''],
        ['a', 'b'],
      ]);
    });

    test('ends a paused connection', async () => {
      const { ws, closed } = await open();
      ws.pause();
      ws.terminate();
      expect(await closed).toEqual([1006, '']);
    });

    test('and close() do nothing once closed', async () => {
      const { ws, closed, order } = await open();
      order.length = 0;
      ws.terminate();
      ws.close();
      await closed;
      ws.terminate();
      ws.close('not even checked');
      expect(await isPending(once(ws, 'close'))).toBe(true);
      expect([ws.readyState, order]).toEqual([CLOSED, ['close']]);
    });
  });
});

describe.each(implementations)('$name', ({ pair, serve, dial }) => {
  test('both ends may close at once', async () => {
    const { client, server } = await pair();
    client.ws.close(4001, 'client');
    server.ws.close(4002, 'server');
    expect([await client.closed, await server.closed]).toEqual([
      [4002, 'server'],
      [4001, 'client'],
    ]);
  });

  test("a server may send and close in 'connection'", async () => {
    const { wss, url } = await serve();
    wss.on('connection', (ws) => {
      ws.send('no');
      ws.close(1008);
    });
    const { closed, order } = dial(url);
    expect([await closed, order]).toEqual([
      [1008, ''],
      ['upgrade', 'open', 'message', 'close'],
    ]);
  });

  test("a server may terminate in 'connection'", async () => {
    const { wss, url } = await serve();
    wss.on('connection', (ws) => ws.terminate());
    const { closed, order } = dial(url);
    expect([await closed, order]).toEqual([
      [1006, ''],
      ['upgrade', 'open', 'close'],
    ]);
  });
});

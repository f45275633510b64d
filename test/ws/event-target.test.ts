// The browser's interface: the on* attributes and addEventListener.
import { describe, expect, test, vi } from 'vitest';
import { closePayload, Op } from '../support/raw-frames.js';
import { startRawServer } from '../support/raw-peer.js';
import { implementations, offline } from './support.js';

const TYPES = ['open', 'message', 'error', 'close'];

describe.each(implementations)('$name', ({ dial, roles: [server] }) => {
  const idle = () => dial('ws://host.test', offline()).ws;

  describe.each([
    ['an attribute', (ws, type, listener) => Object.assign(ws, { [`on${type}`]: listener })],
    ['addEventListener', (ws, type, listener) => ws.addEventListener(type, listener)],
  ])('%s', (_, listen) => {
    test('gets an event object of each type', async () => {
      const { url, accept } = await startRawServer();
      const { ws, closed } = dial(url);
      const events = [];
      for (const type of TYPES) {
        listen(ws, type, function (event, ...rest) {
          const { target, type, data, error, message, code, reason, wasClean } = event;
          const isBound = this === ws && target === ws && rest.length === 0;
          events.push({
            isBound,
            class: event.constructor.name,
            type,
            data,
            error,
            message,
            code,
            reason,
            wasClean,
          });
        });
      }
      const peer = await accept();
      peer.write(peer.frame(Op.text, 'é'), peer.frame(Op.binary, 'b'), peer.frame(3));
      peer.end();
      await closed;
      const message = 'Invalid WebSocket frame: invalid opcode 3';
      expect(events).toEqual(
        [
          { class: 'Event', type: 'open' },
          { class: 'MessageEvent', type: 'message', data: 'é' },
          { class: 'MessageEvent', type: 'message', data: Buffer.from('b') },
          { class: 'ErrorEvent', type: 'error', error: expect.any(RangeError), message },
          { class: 'CloseEvent', type: 'close', code: 1006, reason: '', wasClean: false },
        ].map((event) => ({ isBound: true, ...event })),
      );
    });

    test.each([
      [closePayload(4000, 'é'), 4000, 'é'],
      ['', 1005, ''],
    ])('sees a closing handshake as clean', async (payload, code, reason) => {
      const { ws, peer } = await server.open();
      const closed = new Promise((resolve) => listen(ws, 'close', resolve));
      peer.send(Op.close, payload);
      await peer.readClose();
      peer.end();
      const event = await closed;
      expect([event.code, event.reason, event.wasClean]).toEqual([code, reason, true]);
    });

    test('hears emit(), and is removed by removeAllListeners()', () => {
      const ws = idle();
      const seen = [];
      listen(ws, 'message', ({ data }) => seen.push(data));
      ws.emit('message', Buffer.from('a'), false);
      ws.removeAllListeners('message');
      ws.emit('message', Buffer.from('b'), false);
      expect([seen, ws.onmessage]).toEqual([['a'], null]);
    });
  });

  test.each(TYPES)('on%s holds one function, and anything else clears it', (type) => {
    const ws = idle();
    const [name, before, second] = [`on${type}`, ws.listenerCount(type), () => {}];
    ws[name] = () => {};
    ws[name] = second;
    expect([ws[name], ws.listenerCount(type) - before]).toEqual([second, 1]);
    ws[name] = 'text';
    expect([ws[name], ws.listenerCount(type) - before]).toEqual([null, 0]);
  });

  test('the three ways to listen run in order, and do not remove each other', () => {
    const ws = idle();
    const listener = vi.fn();
    const calls = () => {
      listener.mockClear();
      ws.emit('open');
      return listener.mock.calls.map((args) => args.length);
    };
    ws.addEventListener('open', listener);
    expect(ws.onopen).toBe(null);
    ws.on('open', listener);
    ws.onopen = listener;
    ws.addEventListener('open', listener);
    expect(calls()).toEqual([1, 0, 1]);
    ws.removeEventListener('open', listener);
    ws.removeEventListener('open', listener);
    expect(calls()).toEqual([0, 1]);
    ws.onopen = null;
    expect(calls()).toEqual([0]);
  });

  test('addEventListener takes once, and an object with handleEvent', () => {
    const ws = idle();
    const [single, object] = [vi.fn(), { handleEvent: vi.fn() }];
    ws.addEventListener('open', single, { once: true });
    ws.addEventListener('open', object);
    ws.emit('open');
    ws.emit('open');
    ws.removeEventListener('open', object);
    ws.emit('open');
    expect(single).toHaveBeenCalledOnce();
    expect(object.handleEvent.mock.contexts).toEqual([object, object]);
  });

  test('addEventListener ignores other types', () => {
    const ws = idle();
    const listener = vi.fn();
    ws.addEventListener('ping', listener);
    ws.emit('ping', Buffer.alloc(0));
    expect(listener).not.toHaveBeenCalled();
  });

  test("an event's fields are enumerable, and cannot be set", () => {
    const ws = idle();
    const fields = [];
    ws.onmessage = (event) => {
      for (const name in event) fields.push([name, Reflect.set(event, name, 1)]);
    };
    ws.emit('message', Buffer.from('a'), false);
    expect(Object.fromEntries(fields)).toEqual({ data: false, target: false, type: false });
  });
});

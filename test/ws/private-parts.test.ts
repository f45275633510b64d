// What ws does not document, but popular packages use.
import { once } from 'node:events';
import { Duplex, Writable } from 'node:stream';
import { describe, expect, test, vi } from 'vitest';
import { buildFrame, closePayload, Op, parseFrame } from '../support/raw-frames.js';
import { Arrivals } from '../support/recorder.js';
import { noise } from '../support/traffic.js';
import { CONNECTING, callback, implementations, OPEN, summary, thrownBy, watch } from './support.js';

/** Two streams, of which each reads what the other writes. */
function streamPair() {
  const streams = [1, 0].map(
    (other) =>
      new Duplex({
        read() {},
        write(chunk, _encoding, done) {
          setImmediate(() => done(void streams[other].push(chunk)));
        },
        final: (done) => done(void streams[other].push(null)),
      }),
  );
  return streams;
}

describe.each(implementations)('$name', ({ WebSocket, roles: [server], track }) => {
  const { Sender, Receiver, PerMessageDeflate, extension, subprotocol } = WebSocket;
  const TEXT = { readOnly: false, mask: false, rsv1: false, opcode: 1, fin: true };

  describe('Sender.frame', () => {
    test.each([
      [0, {}],
      [125, { opcode: 2, fin: false }],
      [126, { rsv1: true }],
      [65_536, {}],
      [10, { mask: true }],
      [200, { mask: true, readOnly: true }],
    ])('frames %d bytes with %j', async (size, change) => {
      const options = { ...TEXT, ...change };
      const data = noise(size);
      let bytes = Buffer.concat(Sender.frame(data, options));
      const { fin, rsv, opcode, maskKey, payload } = await parseFrame((count) => {
        const taken = bytes.subarray(0, count);
        bytes = bytes.subarray(count);
        return taken;
      });
      expect({ fin, rsv1: rsv === 4, opcode, mask: !!maskKey, readOnly: options.readOnly }).toEqual(options);
      expect([payload.equals(noise(size)), bytes.length]).toEqual([true, 0]);
      if (options.readOnly) expect(data).toEqual(noise(size));
    });

    test.each([3, 100_000])('one frame of %d bytes goes to many, in order with sends', async (size) => {
      const text = 'é'.repeat(size);
      const list = Sender.frame(Buffer.from(text), TEXT);
      for (const { ws, peer } of [await server.open(), await server.open()]) {
        const calls = new Arrivals();
        ws.send('a', () => calls.add('a'));
        ws._sender.sendFrame(list, (error) => calls.add(error ?? 'frame'));
        ws._sender.sendFrame(list);
        ws.send('b', () => calls.add('b'));
        expect((await peer.readFrames(4)).map(({ payload }) => `${payload}`)).toEqual(['a', text, text, 'b']);
        expect(await calls.take(3)).toEqual(['a', 'frame', 'b']);
      }
    });

    test('sendFrame on a closed connection calls back with an error', async () => {
      const { ws, closed } = await server.open();
      ws.terminate();
      await closed;
      const list = Sender.frame(Buffer.from('a'), TEXT);
      expect(await callback((done) => ws._sender.sendFrame(list, done))).toBeInstanceOf(Error);
    });
  });

  describe('setSocket on a stream', () => {
    // Without an address, ws has no default for this.
    const closeTimeout = 30_000;

    /** A server that is given a plain object as the request, and the stream on which it answered. */
    async function inject(options, headers) {
      const [near, far] = streamPair();
      const { wss, peers } = track(new WebSocket.Server({ noServer: true, ...options }));
      const handshake = {
        upgrade: 'websocket',
        'sec-websocket-version': '13',
        'sec-websocket-key': `${'A'.repeat(22)}==`,
      };
      const request = { method: 'GET', url: '/', headers: { ...handshake, ...headers } };
      wss.handleUpgrade(request, far, Buffer.alloc(0), (ws) => wss.emit('connection', ws, request));
      const [answer] = await once(near, 'data');
      return { stream: near, answer: `${answer}`, server: await peers.next() };
    }

    async function converse(client, server) {
      const text = 'text '.repeat(20_000);
      for (const [from, to] of [
        [client, server],
        [server, client],
      ]) {
        from.ws.send(text);
        from.ws.send('short');
        expect(await to.messages.take(2)).toEqual([text, 'short']);
      }
      client.ws.close(4000, 'done');
      expect([await client.closed, await server.closed]).toEqual(Array(2).fill([4000, 'done']));
    }

    test('makes a client, as @fastify/websocket does', async () => {
      const { stream, answer, server } = await inject();
      expect(answer).toMatch(/^HTTP\/1.1 101 Switching Protocols\r\n.*\r\n\r\n$/s);
      const client = watch(new WebSocket(null, undefined, { isServer: false, closeTimeout }));
      expect(client.ws.readyState).toBe(CONNECTING);
      client.ws._isServer = false;
      client.ws.setSocket(stream, Buffer.alloc(0), { maxPayload: 0 });
      expect([client.ws.readyState, client.order]).toEqual([OPEN, ['open']]);
      await converse(client, server);
    });

    test.each([true, { serverNoContextTakeover: true, clientMaxWindowBits: 10 }])(
      'makes a client that compresses with %j, as mockttp does',
      async (perMessageDeflate) => {
        const offer = { 'sec-websocket-extensions': 'permessage-deflate; client_max_window_bits' };
        const { stream, answer, server } = await inject({ perMessageDeflate }, offer);
        const name = PerMessageDeflate.extensionName;
        const deflate = new PerMessageDeflate({}, false);
        deflate.accept(extension.parse(answer.match(/Extensions: (.*)/)[1])[name]);
        const client = watch(new WebSocket(null, undefined, { maxPayload: 0, closeTimeout }));
        Object.assign(client.ws, { _isServer: false, _extensions: { [name]: deflate } });
        client.ws.setSocket(stream, Buffer.alloc(0), {
          allowSynchronousEvents: true,
          skipUTF8Validation: true,
        });
        expect(client.ws.extensions).toBe('permessage-deflate');
        const write = vi.spyOn(stream, '_write');
        await converse(client, server);
        expect(Buffer.concat(write.mock.calls.map(([chunk]) => chunk)).length).toBeLessThan(5000);
      },
    );

    test('makes a server by default, reads the head later, and takes limits', async () => {
      const [near, far] = streamPair();
      const { ws, messages, errors, closed } = watch(new WebSocket(null, undefined, {}));
      ws.setSocket(near, buildFrame(Op.text, 'head', { masked: true }), { maxPayload: 4 });
      expect(messages.all).toEqual([]);
      far.resume().end(buildFrame(Op.text, 'longer', { masked: true }));
      await closed;
      expect([messages.all, errors.all[0].code]).toEqual([['head'], 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH']);
    });
  });

  describe('Receiver', () => {
    test.each([false, true])(
      'is a Writable that emits what it parses, with isServer %j',
      async (isServer) => {
        const receiver = new Receiver({ isServer });
        expect(receiver).toBeInstanceOf(Writable);
        const events = [];
        for (const name of ['message', 'ping', 'pong', 'conclude']) {
          receiver.on(name, (...args) => events.push([name, ...args].join(' ')));
        }
        const frames = [
          [Op.text, 'a'],
          [Op.ping, 'b'],
          [Op.pong, 'c'],
          [Op.binary, 'd'],
          [Op.close, closePayload(1000, 'e')],
        ];
        const bytes = Buffer.concat(
          frames.map(([opcode, data]) => buildFrame(opcode, data, { masked: isServer })),
        );
        for (const byte of bytes) receiver.write(Buffer.of(byte));
        expect(events).toEqual(['message a false', 'ping b', 'pong c', 'message d true', 'conclude 1000 e']);
      },
    );

    test('takes binaryType, and no options', async () => {
      const messages = [new Receiver(), new Receiver({ binaryType: 'fragments' })].map((receiver) => {
        const message = once(receiver, 'message');
        receiver.write(buildFrame(Op.binary, 'a'));
        return message;
      });
      expect(await Promise.all(messages)).toEqual([
        [Buffer.from('a'), true],
        [[Buffer.from('a')], true],
      ]);
    });

    test("emits 'error' at a fault", async () => {
      const receiver = new Receiver({ maxPayload: 1 });
      receiver.write(buildFrame(Op.text, 'ab'));
      expect(summary((await once(receiver, 'error'))[0])).toBe(
        'RangeError: Max payload size exceeded (WS_ERR_UNSUPPORTED_MESSAGE_LENGTH)',
      );
    });
  });

  describe('header parsers', () => {
    test('subprotocol.parse gives a Set', () => {
      expect(subprotocol.parse('a,b.c ,\t d')).toEqual(new Set(['a', 'b.c', 'd']));
    });

    test.each([
      ['a', { a: [{}] }, 'a'],
      ['a;b ; c=1;c="2", d,a', { a: [{ b: [true], c: ['1', '2'] }, {}], d: [{}] }, 'a; b; c=1; c=2, a, d'],
      ['a; b="\\c"', { a: [{ b: ['c'] }] }, 'a; b=c'],
      ['constructor; toString', { constructor: [{ toString: [true] }] }, 'constructor; toString'],
    ])('extension.parse reads %j, and format writes it', (text, parsed, formatted) => {
      expect(JSON.stringify(extension.parse(text))).toBe(JSON.stringify(parsed));
      expect(extension.format(extension.parse(text))).toBe(formatted);
    });

    test('extension.format takes single values too', () => {
      expect(extension.format({ a: { b: true, c: 10 } })).toBe('a; b; c=10');
    });

    test.each([
      ['subprotocol', '', 'Unexpected end of input'],
      ['subprotocol', 'a,', 'Unexpected end of input'],
      ['subprotocol', 'a,,b', 'Unexpected character at index 2'],
      ['subprotocol', 'a;b', 'Unexpected character at index 1'],
      ['subprotocol', 'a, a', 'The "a" subprotocol is duplicated'],
      ['extension', '', 'Unexpected end of input'],
      ['extension', 'a; b="c', 'Unexpected end of input'],
      ['extension', 'a;;', 'Unexpected character at index 2'],
      ['extension', 'a; b="c d"', 'Unexpected character at index 7'],
    ])('%s.parse throws at %j', (parser, text, message) => {
      expect(thrownBy(() => WebSocket[parser].parse(text))).toBe(`SyntaxError: ${message}`);
    });
  });
});

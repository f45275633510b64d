import { constants, deflateRawSync, inflateRawSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { closePayload, hex, Op } from '../support/raw-frames.js';
import { connectRaw } from '../support/raw-peer.js';
import { noise } from '../support/traffic.js';
import { callback, ends, implementations, offline, summary, withDeflate } from './support.js';

const RSV1 = { rsv: 4 };
const FLUSH = { finishFlush: constants.Z_SYNC_FLUSH };
const NO_TAKEOVER = '; server_no_context_takeover; client_no_context_takeover';

const deflate = (data, options) => deflateRawSync(data, { ...FLUSH, ...options }).subarray(0, -4);
const inflate = (payloads, options) =>
  inflateRawSync(Buffer.concat([...payloads, hex('00 00 ff ff')]), { ...FLUSH, ...options });

/** Writes `c` and `s` for `client` and `server`, `bits` for `max_window_bits` and `reset` for `no_context_takeover`. */
function header(short) {
  const words = { c: 'client_', s: 'server_', bits: 'max_window_bits', reset: 'no_context_takeover' };
  const expand = (offer) =>
    offer.replace(/\b([cs])-(bits|reset)/g, (_, end, name) => words[end] + words[name]);
  const offers = short.split(',').map((offer) => ['permessage-deflate', ...expand(offer).split(' ')]);
  return offers.map((parts) => parts.filter(Boolean).join('; ')).join(', ');
}
const sorted = (value) => value?.split('; ').sort();

describe.each(implementations)('$name', ({ serve, dial, pair }) => {
  test.each([
    [{}, 'c-bits'],
    [{ serverNoContextTakeover: true, clientNoContextTakeover: true }, 's-reset c-reset c-bits'],
    [{ serverMaxWindowBits: 10, clientMaxWindowBits: 11 }, 's-bits=10 c-bits=11'],
    [{ clientMaxWindowBits: true }, 'c-bits'],
    [{ clientMaxWindowBits: false, serverNoContextTakeover: false }, ''],
  ])('a client with %j offers "%s"', (perMessageDeflate, offer) => {
    const { agent } = offline();
    dial('ws://host.test', { agent, perMessageDeflate });
    expect(agent.request.getHeader('sec-websocket-extensions')).toBe(header(offer));
  });

  test.each([
    [false, '', undefined],
    [true, '', ''],
    [true, 'c-bits', ''],
    [true, 's-reset c-reset s-bits=10 c-bits=11', 's-reset c-reset s-bits=10 c-bits=11'],
    [true, 's-bits="8"', 's-bits=8'],
    [true, 's-bits=9,s-bits=10', 's-bits=9'],
    [{ serverNoContextTakeover: true, clientNoContextTakeover: true }, '', 's-reset c-reset'],
    [{ serverMaxWindowBits: 10 }, '', 's-bits=10'],
    [{ serverMaxWindowBits: 10 }, 's-bits=12', 's-bits=10'],
    [{ serverMaxWindowBits: 10 }, 's-bits=9,s-bits=11 c-reset', 's-bits=10 c-reset'],
    [{ clientMaxWindowBits: 10 }, 'c-bits', 'c-bits=10'],
    [{ clientMaxWindowBits: 10 }, 'c-bits=12', 'c-bits=10'],
    [{ clientMaxWindowBits: false }, 'c-bits=12', ''],
    [{ serverNoContextTakeover: false }, 's-reset,c-reset', 'c-reset'],
  ])('a server with %j answers "%s" with %j', async (perMessageDeflate, offer, answer) => {
    const { port, peers } = await serve({ perMessageDeflate });
    const headers = { 'Sec-WebSocket-Extensions': `other; a=1, ${header(offer)}` };
    const { head } = await connectRaw(port, { headers });
    const isAgreed = answer !== undefined;
    expect(sorted(head.headers['sec-websocket-extensions'])).toEqual(
      isAgreed ? sorted(header(answer)) : undefined,
    );
    expect((await peers.next()).ws.extensions).toBe(isAgreed ? 'permessage-deflate' : '');
  });

  test.each([
    [true, 's-bits'],
    [true, 's-bits=7'],
    [true, 'c-bits=16'],
    [true, 's-reset=1'],
    [true, 'c-reset c-reset'],
    [true, ',s-bits=7'],
    [{ serverNoContextTakeover: false }, 's-reset'],
    [{ serverMaxWindowBits: false }, 's-bits=10'],
    [{ serverMaxWindowBits: 11 }, 's-bits=10'],
    [{ clientMaxWindowBits: 10 }, ''],
    [{ clientMaxWindowBits: 10 }, 'c-bits=9'],
  ])('a server with %j refuses "%s"', async (perMessageDeflate, offer) => {
    const { port } = await serve({ perMessageDeflate });
    const headers = { 'Sec-WebSocket-Extensions': header(offer) };
    await expect(connectRaw(port, { headers })).rejects.toThrow('400 Bad Request');
  });

  test.each([
    [true, true, 'permessage-deflate'],
    [true, false, ''],
    [false, true, ''],
  ])('a server with %j and a client with %j have the extensions %j', async (ours, theirs, expected) => {
    const { client, server } = await pair({ perMessageDeflate: ours }, { perMessageDeflate: theirs });
    expect([client.ws.extensions, server.ws.extensions]).toEqual([expected, expected]);
  });
});

describe.each(ends)('$name as a $role', ({ open, role, isDropIn }) => {
  describe('sending', () => {
    test.each([
      [true, '', 1, {}, true],
      [true, '', 5000, { compress: false }, false],
      [{ threshold: 100 }, '', 1, {}, true],
      [true, NO_TAKEOVER, 1023, {}, false],
      [true, NO_TAKEOVER, 1023, { compress: true }, false],
      [true, NO_TAKEOVER, 1024, {}, true],
      [{ threshold: 10 }, `; ${role}_no_context_takeover`, 9, {}, false],
      [{ threshold: 10 }, `; ${role}_no_context_takeover`, 10, {}, true],
      [{ threshold: 0 }, NO_TAKEOVER, 0, {}, true],
    ])(
      'with %j and "%s", %d bytes with %j are compressed: %j',
      async (perMessageDeflate, agreed, size, options, is) => {
        const { ws, peer } = await open(...withDeflate({ perMessageDeflate }, agreed));
        ws.send('a'.repeat(size), options);
        const { rsv, payload } = await peer.readFrame();
        expect([rsv, `${is ? inflate([payload]) : payload}`]).toEqual([is ? 4 : 0, 'a'.repeat(size)]);
      },
    );

    test('compress: true does nothing without the extension', async () => {
      const { ws, peer } = await open();
      ws.send('a'.repeat(2000), { compress: true });
      expect(await peer.readText()).toBe('a'.repeat(2000));
    });

    test.each([
      ['', true],
      [NO_TAKEOVER, false],
    ])('with "%s", a message refers to the one before: %j', async (agreed, refers) => {
      const { ws, peer } = await open(...withDeflate({}, agreed));
      const data = noise(2000);
      ws.send(data);
      ws.send(noise(500, 1), { compress: false });
      ws.send(data);
      const { payload } = (await peer.readFrames(3))[2];
      expect(payload.length < 100).toBe(refers);
      expect(inflate([payload], refers ? { dictionary: data } : {})).toEqual(data);
    });

    test.each([8, 9, 12])('a window of %d bits is kept to', async (bits) => {
      const options = { perMessageDeflate: {} };
      const { ws, peer } = await open(...withDeflate(options, `; ${role}_max_window_bits=${bits}`));
      const data = Buffer.concat([noise(5000), noise(5000)]);
      ws.send(data);
      const { rsv, payload } = await peer.readFrame();
      // zlib's smallest window has 9 bits, so the drop-in does not compress for one of 8.
      expect(rsv).toBe(isDropIn && bits === 8 ? 0 : 4);
      expect([payload.length >= 10_000, (rsv ? inflate([payload]) : payload).equals(data)]).toEqual([
        true,
        true,
      ]);
    });

    test('zlibDeflateOptions reach zlib', async () => {
      const perMessageDeflate = { zlibDeflateOptions: { level: 0 }, concurrencyLimit: 1 };
      const { ws, peer } = await open(...withDeflate({ perMessageDeflate }));
      ws.send('a'.repeat(2000));
      const { rsv, payload } = await peer.readFrame();
      expect([rsv, payload.includes('a'.repeat(2000))]).toEqual([4, true]);
    });

    test.each([
      ['', ['ab', 'ab'.repeat(50_000), '', 'ab'], true],
      ['', ['', ''], true],
      [NO_TAKEOVER, ['a'.repeat(1024), 'a', ''], true],
      [NO_TAKEOVER, ['a', 'a'.repeat(2000)], false],
    ])('with "%s", the first fragment decides for the message (%#)', async (agreed, parts, isCompressed) => {
      const { ws, peer } = await open(...withDeflate({}, agreed));
      for (const [index, part] of parts.entries()) {
        ws.send(part, { fin: index === parts.length - 1, compress: index === 0 });
      }
      const frames = await peer.readFrames(parts.length);
      expect(frames.map(({ rsv }) => rsv)).toEqual(parts.map((_, index) => (isCompressed && !index ? 4 : 0)));
      const payloads = frames.map(({ payload }) => payload);
      expect(`${isCompressed ? inflate(payloads) : payloads.join('')}`).toBe(parts.join(''));
    });

    test('frames keep their order behind a long message', async () => {
      const { ws, peer } = await open(...withDeflate());
      ws.send(Buffer.alloc(1_000_000));
      ws.send('a', { compress: false });
      ws.ping();
      ws.send(new Blob(['b']));
      expect(ws.bufferedAmount).toBeGreaterThan(0);
      ws.close();
      const { before } = await peer.readClose();
      expect(before.map(({ opcode, rsv }) => `${opcode} ${rsv}`)).toEqual(['2 4', '1 0', '9 0', '2 4']);
    });

    test('terminate() fails a message that is being compressed, and those behind it', async () => {
      const { ws } = await open(...withDeflate());
      const sends = [noise(300_000), 'a'].map((data) => callback((done) => ws.send(data, done)));
      ws.terminate();
      expect((await Promise.all(sends)).map(summary)).toEqual(
        Array(2).fill('Error: The socket was closed while data was being compressed'),
      );
    });
  });

  describe('receiving', () => {
    test('messages share a window, and may be fragmented or plain', async () => {
      const { peer, messages } = await open(...withDeflate());
      const second = deflate('shared text', { dictionary: Buffer.from('shared text') });
      peer.write(
        peer.frame(Op.text, deflate('shared text'), RSV1),
        peer.frame(Op.text, 'plain'),
        peer.frame(Op.text, second.subarray(0, 2), { ...RSV1, fin: false }),
        peer.frame(Op.ping),
        peer.frame(Op.continuation, second.subarray(2)),
        peer.frame(Op.text, deflate(''), RSV1),
      );
      expect(await messages.take(4)).toEqual(['shared text', 'plain', 'shared text', '']);
    });

    test.each([
      ['arraybuffer', (data) => data instanceof ArrayBuffer && Buffer.from(data)],
      ['fragments', (data) => Buffer.concat(data)],
    ])('binaryType %s applies', async (binaryType, toBuffer) => {
      const { ws, peer, messages } = await open(...withDeflate());
      ws.binaryType = binaryType;
      peer.send(Op.binary, deflate('abc'), RSV1);
      expect(toBuffer(await messages.next())).toEqual(Buffer.from('abc'));
    });

    test.each([
      ['a Close frame and a FIN', [[Op.close, closePayload(1000)]], 1000],
      ['a FIN', [], 1006],
    ])("long messages come before 'close', after %s", async (_, last, code) => {
      const { peer, messages, closed } = await open(...withDeflate());
      const long = [Op.binary, deflate(Buffer.alloc(2_000_000)), RSV1];
      peer.write(...[long, [Op.text, 'a'], long, ...last].map((frame) => peer.frame(...frame)));
      peer.end();
      expect(await closed).toEqual([code, '']);
      expect(messages.all.map(({ length }) => length)).toEqual([2_000_000, 1, 2_000_000]);
    });

    const RSV1_SET = 'RangeError: Invalid WebSocket frame: RSV1 must be clear (WS_ERR_UNEXPECTED_RSV_1)';
    const TOO_BIG = 'RangeError: Max payload size exceeded (WS_ERR_UNSUPPORTED_MESSAGE_LENGTH)';
    test.each([
      ['a compressed ping', [[Op.ping, '', RSV1]], 1002, RSV1_SET],
      [
        'RSV1 on a continuation',
        [
          [Op.text, '', { fin: false }],
          [0, '', RSV1],
        ],
        1002,
        RSV1_SET,
      ],
      ['damaged data', [[Op.binary, hex('ff ff'), RSV1]], 1007, 'Error: invalid block type (Z_DATA_ERROR)'],
      [
        'text that is not UTF-8',
        [[Op.text, deflate(hex('ff')), RSV1]],
        1007,
        'Error: Invalid WebSocket frame: invalid UTF-8 sequence (WS_ERR_INVALID_UTF8)',
      ],
      ['one byte above maxPayload', [[Op.binary, deflate(Buffer.alloc(5001)), RSV1]], 1009, TOO_BIG],
      ['far more than maxPayload', [[Op.binary, deflate(Buffer.alloc(3_000_000)), RSV1]], 1009, TOO_BIG],
      ['a frame above maxPayload', [[Op.binary, deflate(noise(5000)), RSV1]], 1009, TOO_BIG],
    ])('%s ends the connection', async (_, frames, code, error) => {
      const { peer, errors, messages, closed } = await open(...withDeflate({ maxPayload: 5000 }));
      const fits = [Op.binary, deflate(Buffer.alloc(5000)), RSV1];
      peer.write(...[fits, ...frames, [Op.text, 'after']].map((frame) => peer.frame(...frame)));
      expect((await peer.readClose()).code).toBe(code);
      peer.end();
      expect([await closed, errors.all.map(summary), messages.all.length]).toEqual([[1006, ''], [error], 1]);
    });
  });
});

import { describe, expect, test, vi } from 'vitest';
import { connect, HandshakeError } from '../../src/index.js';
import { buildFrame, closePayload, Op } from '../support/raw-frames.js';
import { acceptKey, upgradeResponse } from '../support/raw-peer.js';
import { failureOf, newSocketPath, startStage, stopTheClock } from './support.js';

async function call(options) {
  return (await startStage()).call(options);
}

/** The server stays, so the client must decide without a FIN or a deadline, and must hang up by itself. */
async function failureAfter(answer, options) {
  stopTheClock();
  const { outcome, peer, request } = await call(options);
  peer.write(typeof answer === 'function' ? answer(request) : answer);
  const error = await failureOf(outcome);
  expect(await peer.readToEnd()).toHaveLength(0);
  expect(error).toBeInstanceOf(HandshakeError);
  return error;
}

describe('a 101 is accepted', () => {
  const adding = (headers) => (request) => upgradeResponse(request, headers);
  const replacing = (part, other) => (request) => upgradeResponse(request).replace(part, other);
  const behind = (text) => (request) => text + upgradeResponse(request);

  test.each([
    ['without a reason phrase', replacing(' Switching Protocols', '')],
    ['with an empty reason phrase', replacing('Switching Protocols', '')],
    ['with Content-Length', adding({ 'Content-Length': '4' })],
    ['with Transfer-Encoding', adding({ 'Transfer-Encoding': 'chunked' })],
    ['with values in another case', adding({ Upgrade: 'WebSocket', Connection: 'keep-alive, UPGRADE' })],
    ['with names in another case', replacing(/^[\w-]+:/gm, (name) => name.toUpperCase())],
    ['without a space after the colons', replacing(/: /g, ':')],
    ['with a folded line', replacing('Connection: ', 'Connection: keep-alive,\r\n\t')],
    [
      'with empty negotiation headers',
      adding({ 'Sec-WebSocket-Protocol': '', 'Sec-WebSocket-Extensions': '' }),
    ],
    ['with lines that end in LF', replacing(/\r\n/g, '\n')],
    ['with each header twice', replacing(/^[\w-]+: .*\r\n/gm, '$&$&')],
    ['after an interim response in LF', behind('HTTP/1.1 103 Hints\nLink: </a>\n\n')],
    ['after an empty line', behind('\r\n')],
    [
      'after interim responses',
      behind('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </a>\r\n\r\n'),
    ],
  ])('%s, and so is a frame in the same chunk', async (_case, answer) => {
    const { outcome, peer, request } = await call();
    peer.write(answer(request), peer.frame(Op.text, 'hello'));
    const connection = await outcome;
    expect((await connection.receive()).text).toBe('hello');
    expect(connection).toMatchObject({ protocol: '', extensions: '', state: 'open' });
    expect(connection.responseHeaders.link).toBeUndefined();
  });

  test('one byte at a time', async () => {
    stopTheClock();
    const { outcome, peer, request } = await call();
    const head = `\r\nHTTP/1.1 102 Processing\r\n\r\n${upgradeResponse(request)}`;
    await peer.writeInPieces(Buffer.concat([Buffer.from(head), peer.frame(Op.text, 'hello')]));
    expect((await (await outcome).receive()).text).toBe('hello');
  });

  test('with its headers in responseHeaders', async () => {
    const { outcome, peer, request } = await call();
    const extra = 'Set-Cookie: a=1, 2\r\nSet-Cookie: b=3\r\n__proto__: c\r\nconstructor: d\r\nUpgrade:';
    peer.write(upgradeResponse(request).replace('Upgrade:', extra));
    expect(Object.entries((await outcome).responseHeaders)).toEqual(
      expect.arrayContaining([
        ['set-cookie', ['a=1, 2', 'b=3']],
        ['__proto__', 'c'],
        ['constructor', 'd'],
      ]),
    );
  });

  test.each([['b'], [undefined]])('with the subprotocol %s', async (protocol) => {
    const stage = await startStage();
    const { connection } = await stage.open({ protocols: ['a', 'b'] }, stage.url, {
      'Sec-WebSocket-Protocol': protocol,
    });
    expect(connection.protocol).toBe(protocol ?? '');
  });

  test('and its frames wait for code that first awaits the end of the connection', async () => {
    const { outcome, peer, request } = await call();
    const frames = [
      buildFrame(Op.text, 'a'),
      buildFrame(Op.text, 'b'),
      buildFrame(Op.close, closePayload(1000)),
    ];
    peer.write(upgradeResponse(request), ...frames);
    peer.end();
    const connection = await outcome;
    expect(await connection.closed).toMatchObject({ code: 1000, wasClean: true });
    const texts = [];
    for await (const message of connection) texts.push(message.text);
    expect(texts).toEqual(['a', 'b']);
  });
});

describe('a 101 is invalid', () => {
  const offer = { protocols: ['a', 'b'] };
  test.each([
    [{ Upgrade: undefined }, 'Upgrade header'],
    [{ Upgrade: 'h2c' }, 'Upgrade header'],
    [{ Upgrade: 'websocket, h2c' }, 'Upgrade header'],
    [{ Connection: undefined }, 'Connection header'],
    [{ Connection: 'keep-alive, upgraded' }, 'Connection header'],
    [{ 'Sec-WebSocket-Accept': undefined }, 'Sec-WebSocket-Accept'],
    [{ 'Sec-WebSocket-Accept': acceptKey('another key') }, 'Sec-WebSocket-Accept'],
    [{ 'sec-websocket-accept': 'a second one' }, 'Sec-WebSocket-Accept'],
    [{ 'Sec-WebSocket-Protocol': 'a' }, 'subprotocol "a"'],
    [{ 'Sec-WebSocket-Protocol': 'c' }, 'subprotocol "c"', offer],
    [{ 'Sec-WebSocket-Protocol': 'A' }, 'subprotocol "A"', offer],
    [{ 'Sec-WebSocket-Protocol': 'a, b' }, 'subprotocol "a, b"', offer],
    [{ 'Sec-WebSocket-Protocol': 'a', 'sec-websocket-protocol': 'b' }, 'subprotocol', offer],
    [{ 'Sec-WebSocket-Extensions': 'permessage-deflate' }, 'extensions', { compression: false }],
    [{ 'Sec-WebSocket-Extensions': 'constructor' }, 'extensions'],
    [{ 'Sec-WebSocket-Extensions': 'permessage-deflate; __proto__' }, 'extensions'],
    [{ 'Sec-WebSocket-Extensions': 'permessage-deflate, permessage-deflate' }, 'extensions'],
    [{ 'Sec-WebSocket-Extensions': 'permessage-deflate; server_max_window_bits=16' }, 'extensions'],
  ])('with %o', async (headers, text, options = {}) => {
    const handler = vi.fn();
    const handlers = { onConnect: handler, onMessage: handler, onDisconnect: handler, onError: handler };
    const answer = (request) =>
      Buffer.concat([Buffer.from(upgradeResponse(request, headers)), buildFrame(Op.text, 'a')]);
    const error = await failureAfter(answer, { ...options, ...handlers });
    expect(error).toMatchObject({ code: 'ERR_HANDSHAKE_INVALID', status: 101 });
    expect(error.message).toContain(text);
    expect(handler).not.toHaveBeenCalled();
  });
});

describe('a refusal', () => {
  test.each([
    [403, 'Content-Length: 7\r\n\r\nnot you and more', 'not you'],
    [503, 'Transfer-Encoding: chunked\r\n\r\n3\r\nnot\r\n4;x=y\r\n now\r\n0\r\n\r\n', 'not now'],
    [200, 'Content-Length: 5\r\n\r\ncafé', 'café'],
    [404, 'Content-Length: 0\r\n\r\n', ''],
    [204, '\r\n', ''],
  ])('with %i has its status, headers and body', async (status, rest, body) => {
    const error = await failureAfter(
      `HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 ${status} No\r\nRetry-After: 5\r\n${rest}`,
    );
    expect(error).toMatchObject({
      code: 'ERR_HANDSHAKE_REFUSED',
      status,
      body,
      headers: { 'retry-after': '5' },
    });
    expect(error.message).toMatch(new RegExp(`^Got ${status} from 127.0.0.1:\\d+${body && `: "${body}"`}$`));
  });

  test('is one even with the headers of an upgrade', async () => {
    const answer = (request) => upgradeResponse(request, { 'Content-Length': 0 }).replace('101', '200');
    expect(await failureAfter(answer)).toMatchObject({ code: 'ERR_HANDSHAKE_REFUSED', status: 200 });
  });

  test('keeps the first 64 KiB of an endless body, and a short message', async () => {
    const error = await failureAfter(`HTTP/1.1 500 No\r\n\r\n${'x'.repeat(300_000)}`);
    expect(error.body).toBe('x'.repeat(65_536));
    expect(error.message.length).toBeLessThan(300);
  });

  test('cannot steer a terminal or forge a log line', async () => {
    const error = await failureAfter('HTTP/1.1 400 No\r\nContent-Length: 9\r\n\r\n\x1b[2Ja\rb\nc');
    expect(error.body).toBe('\x1b[2Ja\rb\nc');
    expect(error.message).not.toMatch(/\p{Cc}/u);
  });

  test('with 401 points to the auth option', async () => {
    expect((await failureAfter('HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n')).message).toContain(
      'auth option',
    );
  });

  test.each([
    ['a body that ends with the socket', '', 'end'],
    ['a body cut short by a FIN', 'Content-Length: 99\r\n', 'end'],
    ['a body cut short by a reset', 'Content-Length: 99\r\n', 'reset'],
  ])('keeps what trickled in of %s', async (_case, header, leave) => {
    stopTheClock();
    const { outcome, peer } = await call();
    const failure = failureOf(outcome);
    await peer.writeInPieces(Buffer.from(`HTTP/1.0 502 No\r\n${header}\r\ncafé`));
    await new Promise(setImmediate);
    peer[leave]();
    expect(await failure).toMatchObject({ status: 502, body: 'café' });
  });

  test.each([10_000, 500])('with a stalled body outranks a deadline of %i ms', async (handshakeTimeoutMs) => {
    stopTheClock();
    const { outcome, peer } = await call({ handshakeTimeoutMs });
    peer.write('HTTP/1.1 429 No\r\nContent-Length: 99\r\n\r\nslow');
    while (vi.getTimerCount() < 2) await new Promise(setImmediate);
    vi.advanceTimersToNextTimer();
    expect(await failureOf(outcome)).toMatchObject({ status: 429, body: 'slow' });
    expect(vi.getTimerCount()).toBe(0);
  });
});

describe('an answer that is not HTTP fails at once', () => {
  test.each([
    ['SSH-2.0-OpenSSH_9.6\r\n', '"SSH-2.0-OpenSSH_9.6"'],
    ['220 mail ESMTP\r\n', '"220 mail ESMTP"'],
    ['login: ', '"login: "'],
    ['\x15\x03\x03\x00\x02\x02\x46', 'TLS'],
    ['HTTP/2 101\r\n\r\n', 'status line'],
    ['HTTP/1.1 1010 No\r\n\r\n', 'status line'],
    ['HTTP/1.1 101 Yes\rUpgrade', 'CR LF'],
    ['HTTP/1.1 101 Yes\r\nUpgrade\r\n\r\n', 'no colon'],
    ['HTTP/1.1 101 Yes\r\nUpgrade : websocket\r\n\r\n', 'header name'],
  ])('%j', async (answer, text) => {
    const error = await failureAfter(answer);
    expect(error).toMatchObject({ code: 'ERR_HANDSHAKE_INVALID', status: 0, body: '' });
    expect(error.message).toContain(text);
  });
});

describe('maxHeaderBytes', () => {
  const headOf = (length) => (request) =>
    upgradeResponse(request, { Pad: 'x'.repeat(length - upgradeResponse(request, { Pad: '' }).length) });

  test.each([
    [32_768, {}],
    [100_000, { maxHeaderBytes: 100_000 }],
  ])('lets %i bytes in, and no more', async (limit, options) => {
    const { outcome, peer, request } = await call(options);
    peer.write(headOf(limit)(request));
    const connection = await outcome;
    expect(connection.state).toBe('open');
    connection.terminate();
    await connection.closed;
    expect((await failureAfter(headOf(limit + 1), options)).message).toContain(`maxHeaderBytes (${limit})`);
  });
});

describe('a server that is gone', () => {
  test.each(['', 'HTTP/1.1 101 Yes\r\nUpgrade: webs', 'HTTP/1.1 100 Continue\r\n\r\n'])(
    'after %j',
    async (part) => {
      const { outcome, peer } = await call();
      peer.socket.end(part);
      const error = await failureOf(outcome);
      expect(error.code).toBe('ERR_CONNECT_FAILED');
      expect(error.message).toMatch(/127.0.0.1:\d+: it hung up/);
      await peer.closed;
    },
  );

  test('with a reset', async () => {
    const { outcome, peer } = await call();
    peer.reset();
    expect(await failureOf(outcome)).toMatchObject({
      code: 'ERR_CONNECT_FAILED',
      cause: { code: 'ECONNRESET' },
    });
  });

  test.each(['ws', 'wss'])('before a %s: client dials', async (scheme) => {
    const socketPath = newSocketPath();
    const error = await failureOf(connect(`${scheme}://localhost/`, { socketPath }));
    expect(error).toMatchObject({ code: 'ERR_CONNECT_FAILED', cause: { code: 'ENOENT' } });
    expect(error.message).toContain(`Cannot connect to ${socketPath}`);
  });

  test.each(['end', 'reset'])('right after its 101 (%s) leaves a connection that ends', async (leave) => {
    const { outcome, peer, request } = await call();
    await peer.write(upgradeResponse(request), peer.frame(Op.text, 'last'));
    if (leave === 'end') peer.end();
    const connection = await outcome;
    if (leave === 'reset') peer.reset();
    expect(await connection.closed).toMatchObject({ code: 1006, wasClean: false });
    expect((await connection.receive()).text).toBe('last');
  });
});

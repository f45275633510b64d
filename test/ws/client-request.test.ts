// The constructor of a client, and the request that it makes.
import { EventEmitter, once } from 'node:events';
import { Agent, ClientRequest } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { connect as connectTcp } from 'node:net';
import { describe, expect, test, vi } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { CONNECTING, implementations, offline, socketPath, thrownBy } from './support.js';

const authority = createAuthority();
const { ca } = authority;
const tls = authority.issueServer();
const identity = authority.issueClient('alice');

describe.each(implementations)('$name', ({ WebSocket, serve, attach, dial, connect }) => {
  /** What a client asks of its agent. */
  function requestOf(url, options, protocols = []) {
    const { agent } = offline();
    const { ws } = dial(url, protocols, { agent, ...options });
    return { ws, ...agent, headers: agent.request.getHeaders() };
  }

  test('the class holds the other exports and the ready states', () => {
    const { ws } = requestOf('ws://host.test');
    expect(ws).toBeInstanceOf(EventEmitter);
    expect(WebSocket.WebSocket).toBe(WebSocket);
    expect(WebSocket.WebSocketServer).toBe(WebSocket.Server);
    expect([WebSocket.name, WebSocket.Server.name]).toEqual(['WebSocket', 'WebSocketServer']);
    for (const holder of [WebSocket, WebSocket.prototype, ws]) {
      expect([holder.CONNECTING, holder.OPEN, holder.CLOSING, holder.CLOSED]).toEqual([0, 1, 2, 3]);
      expect(Reflect.set(holder, 'OPEN', 9)).toBe(false);
    }
  });

  test.each([
    ['readyState', CONNECTING, false],
    ['url', 'ws://host.test/', false],
    ['protocol', '', false],
    ['extensions', '', false],
    ['bufferedAmount', 0, false],
    ['isPaused', false, false],
    ['binaryType', 'nodebuffer', true],
    ['onopen', null, true],
    ['onmessage', null, true],
    ['onerror', null, true],
    ['onclose', null, true],
  ])('%s is an enumerable accessor that starts as %j', (name, value, isWritable) => {
    expect(requestOf('ws://host.test').ws[name]).toBe(value);
    const { enumerable, configurable, get, set } = Object.getOwnPropertyDescriptor(WebSocket.prototype, name);
    expect([enumerable, configurable, !!get, !!set]).toEqual([true, true, true, isWritable]);
  });

  const BAD_PROTOCOL = 'SyntaxError: An invalid or duplicated subprotocol was specified';
  test.each([
    ['no url', [], {}, 'SyntaxError: Invalid URL: no url'],
    [undefined, [], {}, 'SyntaxError: Invalid URL: undefined'],
    [
      'ftp://host.test',
      [],
      {},
      `SyntaxError: The URL's protocol must be one of "ws:", "wss:", "http:", "https:", or "ws+unix:"`,
    ],
    ['ws+unix:', [], {}, "SyntaxError: The URL's pathname is empty"],
    ['ws://host.test/#top', [], {}, 'SyntaxError: The URL contains a fragment identifier'],
    ['ws://host.test', ['a', 'a'], {}, BAD_PROTOCOL],
    ['ws://host.test', ['a b'], {}, BAD_PROTOCOL],
    ['ws://host.test', 'a,b', {}, BAD_PROTOCOL],
    ['ws://host.test', '', {}, BAD_PROTOCOL],
    ['ws://host.test', [7], {}, BAD_PROTOCOL],
    ['ws://host.test', null, {}, BAD_PROTOCOL],
    [
      'ws://host.test',
      [],
      { protocolVersion: 12 },
      'RangeError: Unsupported protocol version: 12 (supported versions: 8, 13)',
    ],
    [
      'ws://host.test',
      [],
      { headers: { 'X-A': 'a\r\nb' } },
      'TypeError: Invalid character in header content ["X-A"] (ERR_INVALID_CHAR)',
    ],
  ])('%j with %j and %j throws', (url, protocols, options, expected) => {
    expect(thrownBy(() => dial(url, protocols, { ...offline(), ...options }))).toBe(expected);
  });

  test.each([
    ['ws://host.test', 'ws://host.test/', 'host.test', 80, '/', 'host.test'],
    ['http://host.test:81/a?b=c', 'ws://host.test:81/a?b=c', 'host.test', 81, '/a?b=c', 'host.test:81'],
    ['wss://host.test?é', 'wss://host.test/?%C3%A9', 'host.test', 443, '/?%C3%A9', 'host.test'],
    ['https://HOST.test:80', 'wss://host.test:80/', 'host.test', 80, '/', 'host.test:80'],
    ['ws://[2001:db8::1]:81', 'ws://[2001:db8::1]:81/', '2001:db8::1', 81, '/', '[2001:db8::1]:81'],
    [new URL('ws://host.test/a'), 'ws://host.test/a', 'host.test', 80, '/a', 'host.test'],
  ])('%s is taken apart, and outranks the options', (address, ...expected) => {
    const ignored = {
      host: 'a.test',
      hostname: 'b.test',
      port: 1,
      path: '/c',
      protocol: 'd:',
      method: 'PUT',
    };
    const { ws, request, options, headers } = requestOf(address, ignored);
    expect([ws.url, options.host, Number(options.port), request.path, headers.host]).toEqual(expected);
    expect(request.method).toBe('GET');
  });

  test('the request has the headers of a handshake, and a new key each time', () => {
    const { headers } = requestOf('ws://host.test');
    expect({ ...headers }).toEqual({
      host: 'host.test',
      connection: 'Upgrade',
      upgrade: 'websocket',
      'sec-websocket-version': 13,
      'sec-websocket-key': expect.stringMatching(/^[\w+/]{22}==$/),
      'sec-websocket-extensions': 'permessage-deflate; client_max_window_bits',
    });
    expect(requestOf('ws://host.test').headers['sec-websocket-key']).not.toBe(headers['sec-websocket-key']);
  });

  const basic = (text) => `Basic ${btoa(text)}`;
  test.each([
    ['', { origin: 'https://a.test' }, 'origin', 'https://a.test'],
    ['', { origin: 'https://a.test', protocolVersion: 8 }, 'sec-websocket-origin', 'https://a.test'],
    ['', { origin: 'https://a.test', protocolVersion: 8 }, 'origin', undefined],
    ['', { protocolVersion: 8 }, 'sec-websocket-version', 8],
    ['', { headers: { Cookie: 'a=1' } }, 'cookie', 'a=1'],
    ['', { headers: { Host: 'other.test' } }, 'host', 'other.test'],
    ['', { headers: { Upgrade: 'h2c' } }, 'upgrade', 'websocket'],
    ['', { perMessageDeflate: false }, 'sec-websocket-extensions', undefined],
    ['', { perMessageDeflate: undefined }, 'sec-websocket-extensions', undefined],
    ['', { auth: 'a:b' }, 'authorization', basic('a:b')],
    ['a:b@', {}, 'authorization', basic('a:b')],
    ['a@', {}, 'authorization', basic('a:')],
    [':b@', {}, 'authorization', basic(':b')],
    ['a:b@', { auth: 'c:d' }, 'authorization', basic('a:b')],
    ['a:b@', { headers: { Authorization: 'Bearer c' } }, 'authorization', 'Bearer c'],
  ])('ws://%shost.test with %j sets %s to %j', (userinfo, options, name, value) => {
    expect(requestOf(`ws://${userinfo}host.test`, options).headers[name]).toBe(value);
  });

  test.each([
    ['a', 'a'],
    [['a', 'b.c'], 'a,b.c'],
    [[], undefined],
  ])('the subprotocols %j are offered as %j', (protocols, header) => {
    expect(requestOf('ws://host.test', {}, protocols).headers['sec-websocket-protocol']).toBe(header);
  });

  test("the caller's options are not changed", () => {
    const options = { headers: Object.freeze({ Cookie: 'a=1' }), origin: 'a', followRedirects: true };
    const { agent } = offline();
    dial('ws://a:b@host.test', Object.freeze({ ...options, agent }));
    expect(agent.request.getHeader('cookie')).toBe('a=1');
  });

  test('an agent makes the connection', async () => {
    const agent = new Agent();
    const spy = vi.spyOn(agent, 'createConnection');
    const { ws } = await connect((await serve()).url, { agent });
    expect(ws._socket.localPort).toBe(spy.mock.results[0].value.localPort);
  });

  test('createConnection makes the connection', async () => {
    const { port, peers } = await serve();
    const createConnection = vi.fn(() => connectTcp(port, '127.0.0.1'));
    await connect(`ws://127.0.0.1:${port}/a`, { createConnection });
    expect(createConnection).toHaveBeenCalledOnce();
    expect(createConnection.mock.calls[0][0].host).toBe('127.0.0.1');
    expect((await peers.next()).request.url).toBe('/a');
  });

  test('options such as lookup reach the socket', async () => {
    const { port, peers } = await serve();
    const lookup = vi.fn((_host, _options, done) => done(null, '127.0.0.1', 4));
    await connect(`ws://localhost:${port}`, { lookup, family: 4 });
    expect(lookup.mock.calls[0].slice(0, 2)).toMatchObject(['localhost', { family: 4 }]);
    expect((await peers.next()).request.headers.host).toBe(`localhost:${port}`);
  });

  test('finishRequest may add headers late, and ends the request', async () => {
    const { url, peers } = await serve();
    const finishRequest = vi.fn(async (request) => {
      const [socket] = await once(request, 'socket');
      await once(socket, 'connect');
      request.setHeader('X-Port', socket.localPort).end();
    });
    const { ws } = await connect(url, { finishRequest });
    expect(finishRequest.mock.calls[0][0]).toBeInstanceOf(ClientRequest);
    expect(finishRequest.mock.calls[0][1]).toBe(ws);
    expect((await peers.next()).request.headers['x-port']).toBe(`${ws._socket.localPort}`);
  });

  test.each([
    ['', '/'],
    [':/a/b?c=d', '/a/b?c=d'],
  ])('ws+unix: with %j after the socket asks for %s', async (suffix, path) => {
    const { url, peers } = await attach({ path: socketPath() });
    const { ws } = await connect(url + suffix);
    ws.send('hi');
    const { request, messages } = await peers.next();
    expect([ws.url, request.url, request.headers.host]).toEqual([url + suffix, path, 'localhost']);
    expect(await messages.next()).toBe('hi');
  });

  describe('over TLS', () => {
    test.each([
      ['ca', { ca }],
      ['rejectUnauthorized', { rejectUnauthorized: false }],
      ['an agent', { agent: new SecureAgent({ ca }) }],
    ])('messages pass, with %s', async (_, options) => {
      const { url, peers } = await attach({ tls });
      const client = await connect(url, options);
      const server = await peers.next();
      server.ws.on('message', (data) => server.ws.send(data));
      for (const size of [200_000, ...Array(10).fill(10), 200_000]) {
        const data = Buffer.alloc(size, 'tls');
        client.ws.send(data);
        expect(data.equals(await client.messages.next())).toBe(true);
      }
      client.ws.close(1000);
      expect(await Promise.all([client.closed, server.closed])).toEqual(Array(2).fill([1000, '']));
    });

    test('an unknown authority is refused', async () => {
      const { errors, closed } = dial((await attach({ tls })).url);
      expect((await errors.next()).code).toBe('UNABLE_TO_VERIFY_LEAF_SIGNATURE');
      expect(await closed).toEqual([1006, '']);
    });

    test('a client shows its certificate, and verifyClient sees a secure connection', async () => {
      const verifyClient = vi.fn(({ secure }) => secure);
      const { url, peers } = await attach({ tls: { ...tls, ca, requestCert: true } }, { verifyClient });
      await connect(url, { ca, ...identity });
      expect((await peers.next()).request.socket.getPeerCertificate().subject.CN).toBe('alice');
      expect(verifyClient).toHaveReturnedWith(true);
    });

    test.each([
      ['127.0.0.1', {}, false],
      ['localhost', { family: 4 }, 'localhost'],
      ['127.0.0.1', { servername: 'localhost' }, 'localhost'],
      ['localhost', { family: 4, servername: '' }, false],
    ])('the server name for %s with %j is %j', async (host, options, expected) => {
      const { port, peers } = await attach({ tls });
      await connect(`wss://${host}:${port}`, { ca, ...options });
      expect((await peers.next()).request.socket.servername).toBe(expected);
    });
  });
});

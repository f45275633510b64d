import { EventEmitter, once } from 'node:events';
import { Server as HttpServer, IncomingMessage } from 'node:http';
import { Server as TcpServer } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { acceptKey, connectRaw, dialRaw, upgradeRequest } from '../support/raw-peer.js';
import { Arrivals } from '../support/recorder.js';
import { isPending } from '../support/traffic.js';
import { callback, implementations, OPEN, socketPath, startHttp, summary, thrownBy } from './support.js';

const KEY = 'AAECAwQFBgcICQoLDA0ODw==';

/** The answer to a request, after which the server must close. */
async function refusal(port, request = upgradeRequest()) {
  const peer = await dialRaw(port);
  peer.write(request);
  return { ...(await peer.readHead()), body: `${await peer.readToEnd()}` };
}

describe.each(implementations)('$name', ({ WebSocket, serve, attach, track, connect, pair }) => {
  const { Server } = WebSocket;

  describe('the constructor', () => {
    const server = new HttpServer();
    test.each([
      ['nothing', undefined],
      ['no place', { host: '127.0.0.1', port: null }],
      ['port and server', { port: 0, host: '127.0.0.1', server }],
      ['port and noServer', { port: 0, host: '127.0.0.1', noServer: true }],
      ['server and noServer', { server, noServer: true }],
    ])('throws if given %s', (_, options) => {
      expect(thrownBy(() => new Server(options))).toBe(
        'TypeError: One and only one of the "port", "server", or "noServer" options must be specified',
      );
    });

    test('fills in the defaults, and keeps unknown options', () => {
      const wss = new Server({ noServer: true, mine: 1 });
      expect(wss).toBeInstanceOf(EventEmitter);
      expect(wss.options).toMatchObject({
        allowSynchronousEvents: true,
        autoPong: true,
        clientTracking: true,
        closeTimeout: 30_000,
        maxBufferedChunks: 262_144,
        maxFragments: 16_384,
        maxPayload: 104_857_600,
        maxPendingAutoPongs: 60,
        perMessageDeflate: false,
        skipUTF8Validation: false,
        path: null,
        mine: 1,
        WebSocket,
      });
    });

    test('listens with host and backlog, and calls back', async () => {
      const listen = vi.spyOn(TcpServer.prototype, 'listen');
      onTestFinished(() => listen.mockRestore());
      const onListening = vi.fn();
      const { wss } = track(new Server({ port: 0, host: '127.0.0.1', backlog: 77 }, onListening));
      await once(wss, 'listening');
      expect(onListening).toHaveBeenCalledOnce();
      expect(JSON.stringify(listen.mock.calls[0])).toContain('77');
      expect(wss.address()).toEqual({ address: '127.0.0.1', family: 'IPv4', port: expect.any(Number) });
    });

    test("emits 'error' if the port is taken", async () => {
      const { port } = await startHttp();
      const [error] = await once(track(new Server({ port, host: '127.0.0.1' })).wss, 'error');
      expect(error.code).toBe('EADDRINUSE');
    });

    test("passes on 'listening' and 'error' of a given server", async () => {
      const server = new HttpServer();
      onTestFinished(() => void server.close());
      const { wss } = track(new Server({ server }));
      expect(wss.address()).toBe(null);
      const path = socketPath();
      server.listen(path);
      await once(wss, 'listening');
      expect(wss.address()).toBe(path);
      const failed = once(wss, 'error');
      server.emit('error', new Error('mine'));
      expect((await failed)[0].message).toBe('mine');
    });

    test('WebSocket names the class of the connections', async () => {
      class Mine extends WebSocket {
        sent = 0;
        send(data) {
          super.send(`${data} ${++this.sent}`);
        }
      }
      const { server, client } = await pair({ WebSocket: Mine });
      server.ws.send('message');
      expect(await client.messages.next()).toBe('message 1');
    });
  });

  describe('a handshake', () => {
    test("gives 'connection' an open WebSocket and Node's request", async () => {
      const { port, peers } = await serve();
      const peer = await dialRaw(port);
      peer.write(upgradeRequest({ path: '/a?b', headers: { Cookie: 'c' } }), peer.frame(Op.text, 'early'));
      const { ws, request, messages, order } = await peers.next();
      expect(ws).toBeInstanceOf(WebSocket);
      expect([ws.readyState, ws.url, ws.protocol, ws.extensions]).toEqual([OPEN, undefined, '', '']);
      expect(request).toBeInstanceOf(IncomingMessage);
      expect([request.url, request.headers.cookie]).toEqual(['/a?b', 'c']);
      expect(request.socket.remotePort).toBe(peer.socket.localPort);
      expect([await messages.next(), order]).toEqual(['early', ['message']]);
    });

    test("is answered with what 'headers' leaves", async () => {
      const { wss, port } = await serve({ perMessageDeflate: true });
      wss.on('headers', (headers, request) => headers.push(`X-Url: ${request.url}`));
      const headers = {
        'Sec-WebSocket-Key': KEY,
        'Sec-WebSocket-Protocol': 'a , b',
        'Sec-WebSocket-Extensions': 'permessage-deflate',
      };
      expect((await connectRaw(port, { path: '/c', headers })).head.text.split('\r\n')).toEqual([
        'HTTP/1.1 101 Switching Protocols',
        'Upgrade: websocket',
        'Connection: Upgrade',
        `Sec-WebSocket-Accept: ${acceptKey(KEY)}`,
        'Sec-WebSocket-Protocol: a',
        'Sec-WebSocket-Extensions: permessage-deflate',
        'X-Url: /c',
        '',
        '',
      ]);
    });

    test.each([
      { Upgrade: 'WebSocket' },
      { Connection: 'keep-alive, Upgrade' },
      { Origin: 'https://other.test' },
      { 'Sec-WebSocket-Version': '8' },
      { 'Sec-WebSocket-Extensions': ';;' },
    ])('with %j is accepted', async (headers) => {
      expect((await connectRaw((await serve()).port, { headers })).head.status).toBe(101);
    });

    const change = (name, value) => [
      `${name}: ${value}`,
      upgradeRequest({ headers: { [name]: value } }),
      400,
    ];
    const BAD_KEY = 'Missing or invalid Sec-WebSocket-Key header';
    const BAD_VERSION = 'Missing or invalid Sec-WebSocket-Version header';
    const BAD_PROTOCOL = 'Invalid Sec-WebSocket-Protocol header';
    const BAD_EXTENSIONS = 'Invalid or unacceptable Sec-WebSocket-Extensions header';
    describe.each([
      ['POST', upgradeRequest().replace('GET', 'POST'), 405, 'Invalid HTTP method'],
      [...change('Upgrade', 'h2c'), 'Invalid Upgrade header'],
      [...change('Sec-WebSocket-Key', undefined), BAD_KEY],
      [...change('Sec-WebSocket-Key', 'c2hvcnQ='), BAD_KEY],
      [...change('Sec-WebSocket-Version', undefined), BAD_VERSION],
      [...change('Sec-WebSocket-Version', 12), BAD_VERSION],
      [...change('Sec-WebSocket-Protocol', ''), BAD_PROTOCOL],
      [...change('Sec-WebSocket-Protocol', 'a,a'), BAD_PROTOCOL],
      [...change('Sec-WebSocket-Protocol', 'a;b'), BAD_PROTOCOL],
      [...change('Sec-WebSocket-Extensions', ';;'), BAD_EXTENSIONS],
      [...change('Sec-WebSocket-Extensions', 'permessage-deflate; other'), BAD_EXTENSIONS],
    ])('with %s', (_, request, status, message) => {
      test('is refused', async () => {
        const answer = await refusal((await serve({ perMessageDeflate: true })).port, request);
        expect([answer.status, answer.body]).toEqual([status, message]);
        expect({ ...answer.headers }).toEqual({
          allow: status === 405 ? 'GET' : undefined,
          connection: 'close',
          'content-type': 'text/html',
          'content-length': `${message.length}`,
          'sec-websocket-version': message === BAD_VERSION ? '13, 8' : undefined,
        });
      });

      test("is left to a listener of 'wsClientError'", async () => {
        const { wss, port } = await serve({ perMessageDeflate: true });
        wss.on('wsClientError', (error, socket, { url }) => {
          socket.end(`HTTP/1.1 418 Mine\r\n\r\n${summary(error)} at ${url}`);
        });
        expect(await refusal(port, request)).toMatchObject({ status: 418, body: `Error: ${message} at /` });
      });
    });

    test('a plain request to a server of its own gets 426', async () => {
      const peer = await dialRaw((await serve()).port);
      peer.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      const { status, headers } = await peer.readHead();
      expect([status, `${await peer.read(Number(headers['content-length']))}`]).toEqual([
        426,
        'Upgrade Required',
      ]);
      expect(headers).toMatchObject({ 'content-type': 'text/plain', upgrade: 'websocket' });
    });

    test('path must match, apart from the query', async () => {
      const { wss, port } = await serve({ path: '/a' });
      const onClientError = vi.fn();
      wss.on('wsClientError', onClientError);
      const urls = ['/a', '/a?b', '/a/', '/A', '/ab', '/'];
      expect(urls.filter((url) => wss.shouldHandle({ url }))).toEqual(['/a', '/a?b']);
      await connectRaw(port, { path: '/a?b' });
      expect(await refusal(port)).toMatchObject({ status: 400, body: 'Bad Request' });
      expect(onClientError).not.toHaveBeenCalled();
    });

    test('shouldHandle can be replaced', async () => {
      const { wss, port } = await serve({ path: '/a' });
      wss.shouldHandle = ({ url }) => url === '/b';
      await connectRaw(port, { path: '/b' });
      expect((await refusal(port, upgradeRequest({ path: '/a' }))).status).toBe(400);
    });

    test.each([
      ['a, b', 'b', 'b', 1],
      ['a, b', false, undefined, 1],
      ['a, b', undefined, undefined, 1],
      [undefined, 'b', undefined, 0],
    ])('offered %j, a handleProtocols that returns %j selects %j', async (offer, choice, selected, calls) => {
      const handleProtocols = vi.fn(() => choice);
      const { port, peers } = await serve({ handleProtocols });
      const { head } = await connectRaw(port, { headers: { 'Sec-WebSocket-Protocol': offer } });
      const { ws, request } = await peers.next();
      expect([head.headers['sec-websocket-protocol'], ws.protocol]).toEqual([selected, selected ?? '']);
      const given = handleProtocols.mock.calls.map(([protocols, second]) => [protocols, second === request]);
      expect(given).toEqual(Array(calls).fill([new Set(['a', 'b']), true]));
    });
  });

  describe('verifyClient', () => {
    test.each([{ Origin: 'a' }, { Origin: 'b', 'Sec-WebSocket-Origin': 'a', 'Sec-WebSocket-Version': 8 }])(
      'is told the origin in %j',
      async (headers) => {
        const infos = [];
        const { port, peers } = await serve({ verifyClient: (info) => infos.push(info) });
        await connectRaw(port, { headers });
        expect(infos).toMatchObject([{ origin: 'a', secure: false }]);
        expect(infos[0].req).toBe((await peers.next()).request);
      },
    );

    const later =
      (...args) =>
      (_info, done) =>
        setImmediate(done, ...args);
    test.each([
      ['returns false', () => false, '401 Unauthorized', 'Unauthorized', {}],
      ['returns nothing', () => {}, '401 Unauthorized', 'Unauthorized', {}],
      ['calls back false', later(false), '401 Unauthorized', 'Unauthorized', {}],
      ['gives a status', later(false, 403), '403 Forbidden', 'Forbidden', {}],
      ['gives a text', later(false, 403, 'né'), '403 Forbidden', 'né', { 'content-length': '3' }],
      [
        'gives headers',
        later(false, 503, '{}', { 'Retry-After': 9, 'Content-Type': 'application/json' }),
        '503 Service Unavailable',
        '{}',
        { 'retry-after': '9', 'content-type': 'application/json' },
      ],
    ])('refuses if it %s', async (_, verifyClient, status, body, headers) => {
      const { port, peers } = await serve({ verifyClient });
      expect(await refusal(port)).toMatchObject({ startLine: `HTTP/1.1 ${status}`, body, headers });
      expect(peers.all).toEqual([]);
    });

    async function verifying() {
      const calls = new Arrivals();
      const server = await attach({}, { verifyClient: ({ req }, done) => calls.add({ req, done }) });
      const peer = await dialRaw(server.port);
      peer.write(upgradeRequest());
      return { ...server, peer, ...(await calls.next()) };
    }

    test('may accept later, and what was sent meanwhile is kept', async () => {
      const { peer, done, peers } = await verifying();
      await peer.send(Op.text, 'early');
      expect(await isPending(peer.readHead())).toBe(true);
      done(true);
      expect(await (await peers.next()).messages.next()).toBe('early');
    });

    test.each(['end', 'reset'])('gives no connection after an %s by the client', async (method) => {
      const { peer, req, done, peers } = await verifying();
      peer[method]();
      await new Promise((resolve) => req.socket.resume().on('end', resolve).on('close', resolve));
      done(true);
      expect([req.socket.destroyed, peers.all]).toEqual([true, []]);
    });

    test('gives 503 if the server has closed meanwhile', async () => {
      const { wss, peer, done } = await verifying();
      wss.close();
      done(true);
      expect((await peer.readHead()).status).toBe(503);
    });
  });

  describe('noServer', () => {
    test('has no address', () => {
      expect(thrownBy(() => new Server({ noServer: true }).address())).toBe(
        'Error: The server is operating in "noServer" mode',
      );
    });

    test('a socket that was paused before handleUpgrade stays paused', async () => {
      const { server, url } = await startHttp();
      const { wss, peers } = track(new WebSocket.Server({ noServer: true }));
      server.on('upgrade', (request, socket, head) =>
        wss.handleUpgrade(request, socket.pause(), head, (ws) => wss.emit('connection', ws, request)),
      );
      (await connect(url)).ws.send('a');
      const { request, messages } = await peers.next();
      const message = messages.next();
      expect(await isPending(message)).toBe(true);
      request.socket.resume();
      expect(await message).toBe('a');
    });

    test("handleUpgrade calls back at once, emits no 'connection', and takes a socket once", async () => {
      const { server, url } = await startHttp();
      const { wss, peers } = track(new Server({ noServer: true }));
      const connecting = connect(url);
      const [request, socket, head] = await once(server, 'upgrade');
      const done = vi.fn();
      wss.handleUpgrade(request, socket, head, done);
      const [ws, second] = done.mock.calls[0];
      expect([second === request, wss.clients.has(ws), peers.all]).toEqual([true, true, []]);
      expect(thrownBy(() => wss.handleUpgrade(request, socket, head, done))).toBe(
        'Error: server.handleUpgrade() was called more than once with the same socket, possibly due to a misconfiguration',
      );
      ws.send('still here');
      expect(await (await connecting).messages.next()).toBe('still here');
    });
  });

  describe('clients', () => {
    test("holds a connection from 'connection' until its 'close'", async () => {
      const { wss, url } = await serve();
      const sizes = new Arrivals();
      wss.on('connection', (ws) => {
        sizes.add(wss.clients.size);
        ws.on('close', () => sizes.add(wss.clients.size));
      });
      expect(wss.clients).toEqual(new Set());
      await connect(url);
      (await connect(url)).ws.close();
      expect(await sizes.take(3)).toEqual([1, 2, 1]);
    });

    test('is absent without clientTracking', async () => {
      expect('clients' in (await pair({ clientTracking: false })).wss).toBe(false);
    });
  });

  describe('close()', () => {
    test.each([
      ['its own server', () => serve(), true],
      ['its own server and no tracking', () => serve({ clientTracking: false }), true],
      ['a given server', () => attach(), true],
      ['a given server and no tracking', () => attach({}, { clientTracking: false }), false],
    ])('with %s leaves connections open', async (_, start, waits) => {
      const { wss, url, peers } = await start();
      const client = await connect(url);
      const closed = Promise.all([once(wss, 'close'), callback((done) => wss.close(done))]);
      client.ws.send('after');
      expect(await (await peers.next()).messages.next()).toBe('after');
      expect(await isPending(closed)).toBe(waits);
      client.ws.close();
      expect(await closed).toEqual([[], undefined]);
    });

    test('stops its own server', async () => {
      const { wss } = await serve();
      const server = wss._server;
      expect(server).toBeInstanceOf(HttpServer);
      await callback((done) => wss.close(done));
      expect([server.listening, wss.address()]).toEqual([false, null]);
    });

    test('leaves a given server as it found it', async () => {
      const { server } = await startHttp();
      const counts = () => ['upgrade', 'error', 'listening'].map((name) => server.listenerCount(name));
      const before = counts();
      const wss = new Server({ server });
      expect(wss._server).toBe(server);
      await callback((done) => wss.close(done));
      expect([server.listening, counts()]).toEqual([true, before]);
    });

    test('calls back later, and with an error once the server has closed', async () => {
      const wss = new Server({ noServer: true });
      const results = new Arrivals();
      wss.close((error) => results.add(error));
      wss.close((error) => results.add(error));
      expect(results.all).toEqual([]);
      expect(await results.take(2)).toEqual([undefined, undefined]);
      expect(summary(await callback((done) => wss.close(done)))).toBe('Error: The server is not running');
    });
  });
});

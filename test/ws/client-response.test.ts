// What a client makes of the server's answer: a handshake, a refusal or a redirect.
import { once } from 'node:events';
import { Agent, ClientRequest, IncomingMessage } from 'node:http';
import { connect as connectTcp } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, test, vi } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { Op } from '../support/raw-frames.js';
import { httpHead, startRawServer, upgradeResponse } from '../support/raw-peer.js';
import {
  CLOSED,
  CLOSING,
  CONNECTING,
  implementations,
  OPEN,
  socketPath,
  startHttp,
  summary,
} from './support.js';

const authority = createAuthority();
const { ca } = authority;
const tls = authority.issueServer();
const ABORTED = 'Error: WebSocket was closed before the connection was established';

/** The one error of a client that never opens. */
async function failureOf({ ws, closed, errors, order }) {
  expect(await closed).toEqual([1006, '']);
  expect(order.filter((name) => name !== 'upgrade')).toEqual(['error', 'close']);
  expect(ws.readyState).toBe(CLOSED);
  return summary(errors.all[0]);
}

describe.each(implementations)('$name', ({ serve, attach, track, dial, connect, WebSocket, isDropIn }) => {
  /** A client whose request a raw server has read. */
  async function pending(...args) {
    const { url, peers } = await startRawServer();
    const client = dial(url, ...args);
    const peer = await peers.next();
    return { ...client, peer, head: await peer.readHead() };
  }

  test("'upgrade' has the response, and frames that came with it follow 'open'", async () => {
    const { ws, peer, head, messages, order } = await pending(['a', 'b']);
    const seen = [];
    ws.on('upgrade', (response) => {
      seen.push(response instanceof IncomingMessage, response.headers['set-cookie'], ws.readyState);
    });
    ws.on('open', (...args) => seen.push(args, ws.protocol, ws.readyState));
    const headers = { 'Set-Cookie': 'a=1', 'Sec-WebSocket-Protocol': 'b', Upgrade: 'WebSocket' };
    peer.write(upgradeResponse(head, headers), peer.frame(Op.text, 'early'));
    expect(await messages.next()).toBe('early');
    expect(seen).toEqual([true, ['a=1'], CONNECTING, [], 'b', OPEN]);
    expect(order).toEqual(['upgrade', 'open', 'message']);
  });

  const extensions = (value) => ({ 'Sec-WebSocket-Extensions': value });
  test.each([
    [{ Upgrade: 'h2c' }, {}, 'Invalid Upgrade header'],
    [{ Connection: undefined }, {}, 'Unexpected server response: 101'],
    [{ 'Sec-WebSocket-Accept': 'wrong' }, {}, 'Invalid Sec-WebSocket-Accept header'],
    [{ 'Sec-WebSocket-Accept': undefined }, {}, 'Invalid Sec-WebSocket-Accept header'],
    [{ 'Sec-WebSocket-Protocol': 'a' }, [], 'Server sent a subprotocol but none was requested'],
    [{ 'Sec-WebSocket-Protocol': '' }, [], 'Server sent a subprotocol but none was requested'],
    [{ 'Sec-WebSocket-Protocol': 'b' }, ['a'], 'Server sent an invalid subprotocol'],
    [{ 'Sec-WebSocket-Protocol': 'a,b' }, ['a', 'b'], 'Server sent an invalid subprotocol'],
    [{}, ['a'], 'Server sent no subprotocol'],
    [
      extensions('permessage-deflate'),
      { perMessageDeflate: false },
      'Server sent a Sec-WebSocket-Extensions header but no extension was requested',
    ],
    [extensions('other'), {}, 'Server indicated an extension that was not requested'],
    [extensions('permessage-deflate, other'), {}, 'Server indicated an extension that was not requested'],
    ...[
      ['', {}],
      ['permessage-deflate;=', {}],
      ['permessage-deflate; other', {}],
      ['permessage-deflate; client_max_window_bits', {}],
      ['permessage-deflate; server_max_window_bits=16', {}],
      ['permessage-deflate; server_no_context_takeover; server_no_context_takeover', {}],
      ['permessage-deflate; client_no_context_takeover', { clientNoContextTakeover: false }],
      ['permessage-deflate; client_max_window_bits=10', { clientMaxWindowBits: false }],
      ['permessage-deflate; client_max_window_bits=11', { clientMaxWindowBits: 10 }],
    ].map(([value, perMessageDeflate]) => [
      extensions(value),
      { perMessageDeflate },
      'Invalid Sec-WebSocket-Extensions header',
    ]),
  ])('a 101 with %j fails a client with %j', async (headers, argument, message) => {
    const client = await pending(argument);
    client.peer.write(upgradeResponse(client.head, headers));
    expect(await failureOf(client)).toBe(`Error: ${message}`);
    await client.peer.ended;
  });

  const status = (code, headers) => (peer) => peer.write(httpHead(`HTTP/1.1 ${code} Any`, { ...headers }));
  test.each([
    ['a 401', {}, status(401), 'Error: Unexpected server response: 401'],
    ['a redirect', {}, status(302, { Location: '/' }), 'Error: Unexpected server response: 302'],
    ['no Location', { followRedirects: true }, status(302), 'Error: Unexpected server response: 302'],
    [
      'a 200',
      { followRedirects: true },
      status(200, { Location: '/' }),
      'Error: Unexpected server response: 200',
    ],
    ['a FIN', {}, (peer) => peer.end(), 'Error: socket hang up (ECONNRESET)'],
    ['something that is not HTTP', {}, (peer) => peer.write('hello\r\n\r\n'), 'HPE_INVALID_CONSTANT'],
  ])('%s fails a client with %j', async (_, options, answer, expected) => {
    const client = await pending(options);
    answer(client.peer);
    expect(await failureOf(client)).toContain(expected);
    await client.peer.ended;
  });

  test('a socket that is not there gives the error of the system', async () => {
    expect(await failureOf(dial(`ws+unix:${socketPath()}`))).toContain('(ENOENT)');
  });

  test('handshakeTimeout fails a silent server', async () => {
    const client = dial((await startRawServer()).url, { handshakeTimeout: 20 });
    expect(await failureOf(client)).toBe('Error: Opening handshake has timed out');
  });

  test('handshakeTimeout ends with the handshake', async () => {
    const { ws } = await connect((await serve()).url, { handshakeTimeout: 50_000 });
    expect(ws._socket.timeout).toBe(0);
  });

  test("a listener of 'unexpected-response' reads the response, and decides when to stop", async () => {
    const client = await pending();
    client.peer.write(httpHead('HTTP/1.1 401 No', { 'Content-Length': 3 }), 'why');
    const [request, response] = await once(client.ws, 'unexpected-response');
    expect(request).toBeInstanceOf(ClientRequest);
    expect([response.statusCode, await text(response)]).toEqual([401, 'why']);
    expect([client.ws.readyState, client.order]).toEqual([CONNECTING, []]);
    client.ws.close();
    expect(await failureOf(client)).toBe(ABORTED);
  });

  describe.each(['close', 'terminate'])('%s() before the connection is open', (method) => {
    test('fails it later, and once', async () => {
      const client = dial((await startRawServer()).url);
      client.ws[method]();
      client.ws[method]();
      expect([client.ws.readyState, client.order]).toEqual([CLOSING, []]);
      expect(await failureOf(client)).toBe(ABORTED);
    });

    test('drops a request that was sent', async () => {
      const client = await pending();
      client.ws[method]();
      expect(await failureOf(client)).toBe(ABORTED);
      await client.peer.ended;
    });

    test("works in 'upgrade'", async () => {
      const client = await pending();
      client.ws.on('upgrade', () => client.ws[method]());
      client.peer.write(upgradeResponse(client.head));
      expect(await failureOf(client)).toBe(ABORTED);
      await client.peer.ended;
    });

    test("works in 'redirect'", async () => {
      const client = await pending({ followRedirects: true });
      client.ws.on('redirect', () => client.ws[method]());
      status(302, { Location: '/' })(client.peer);
      expect(await failureOf(client)).toBe(ABORTED);
    });

    test("does nothing more in 'error'", async () => {
      const client = await pending();
      client.ws.on('error', () => client.ws[method]());
      status(500)(client.peer);
      expect(await failureOf(client)).toBe('Error: Unexpected server response: 500');
    });
  });

  describe('followRedirects', () => {
    /** A server that redirects the paths in `routes`, and accepts the others. */
    async function site(httpOptions, code = 302) {
      const http = await startHttp(httpOptions);
      const { wss, peers } = track(new WebSocket.Server({ noServer: true }));
      const routes = {};
      const requests = [];
      http.server.on('upgrade', (request, socket, head) => {
        requests.push(request);
        const Location = routes[request.url];
        if (Location) socket.on('error', () => {}).end(httpHead(`HTTP/1.1 ${code} Moved`, { Location }));
        else wss.handleUpgrade(request, socket, head, (ws) => wss.emit('connection', ws, request));
      });
      return { ...http, peers, routes, requests };
    }

    test.each([301, 302, 303, 307, 308])('follows a %d, with the same subprotocols', async (code) => {
      const { url, routes } = await site({}, code);
      Object.assign(routes, { '/': '/a/b', '/a/b': 'c?d' });
      const finishRequest = vi.fn((request) => request.end());
      const { ws, opened } = dial(url, 'chat', { followRedirects: true, maxRedirects: 2, finishRequest });
      const redirects = [];
      ws.on('redirect', (to, request) => redirects.push([to, request.path]));
      await opened;
      expect(redirects).toEqual([
        [`${url}a/b`, '/a/b'],
        [`${url}a/c?d`, '/a/c?d'],
      ]);
      expect([ws.url, ws.protocol, finishRequest.mock.calls.length]).toEqual([`${url}a/c?d`, 'chat', 3]);
    });

    test.each([
      [{}, 11],
      [{ maxRedirects: 1 }, 2],
      [{ maxRedirects: 0 }, 1],
    ])('with %j gives up after %d requests', async (options, count) => {
      const { url, routes, requests } = await site();
      routes['/'] = '/';
      const client = dial(url, { followRedirects: true, ...options });
      expect(await failureOf(client)).toBe('Error: Maximum redirects exceeded');
      expect(requests).toHaveLength(count);
    });

    test.each([
      ['ws://[', 'SyntaxError: Invalid URL: ws://['],
      ['other:a', "SyntaxError: The URL's protocol must be one of"],
      ['/a#b', 'SyntaxError: The URL contains a fragment identifier'],
    ])('fails at a Location of %s', async (location, expected) => {
      const { url, routes } = await site();
      routes['/'] = location;
      expect(await failureOf(dial(url, { followRedirects: true }))).toContain(expected);
    });

    // ws throws it from an event of the request.
    test.runIf(isDropIn)(
      "fails, and does not throw, if Node refuses the new address for the client's agent",
      async () => {
        const { url, routes } = await site();
        routes['/'] = url.replace('ws:', 'wss:');
        const client = dial(url, { followRedirects: true, agent: new Agent() });
        expect(await failureOf(client)).toContain('ERR_INVALID_PROTOCOL');
      },
    );

    const SECRETS = { Authorization: 'Bearer a', cOOkie: 'b=1', Host: 'localhost', 'X-Other': 'c' };
    const secretsIn = ({ headers }) => [headers.authorization, headers.cookie, headers['x-other']];
    const KEPT = ['Bearer a', 'b=1', 'c'];
    const DROPPED = [undefined, undefined, 'c'];
    const kinds = { tcp: () => ({}), tls: () => ({ tls }), unix: () => ({ path: socketPath() }) };

    test.each(Object.keys(kinds))('keeps credentials on the same %s server', async (kind) => {
      const { url, routes, requests } = await site(kinds[kind]());
      routes['/'] = kind === 'unix' ? `${url}:/a` : '/a';
      await connect(url, { followRedirects: true, headers: SECRETS, ca });
      expect(requests.map(secretsIn)).toEqual([KEPT, KEPT]);
    });

    test.each([
      ['tcp', 'tcp'],
      ['tcp', 'tls'],
      ['tls', 'tcp'],
      ['tcp', 'unix'],
      ['unix', 'tcp'],
      ['unix', 'unix'],
    ])('drops credentials from a %s server to another on %s, for good', async (from, to) => {
      const [first, second] = [await site(kinds[from]()), await site(kinds[to]())];
      first.routes['/'] = second.url;
      second.routes['/'] = to === 'unix' ? `${second.url}:/a` : '/a';
      await connect(first.url, { followRedirects: true, headers: SECRETS, auth: 'd:e', ca });
      expect([...first.requests, ...second.requests].map(secretsIn)).toEqual([KEPT, DROPPED, DROPPED]);
      expect(second.requests[0].headers.host).toBe(to === 'unix' ? 'localhost' : `127.0.0.1:${second.port}`);
    });

    test.each([
      ['wss', 'ws', DROPPED],
      ['ws', 'wss', KEPT],
    ])('from %s: to %s: on one host sends %j', async (from, to, expected) => {
      const { port, routes, requests } = await site();
      routes['/'] = `${to}://127.0.0.1:${port}/a`;
      // Both schemes go to the one plain server.
      const createConnection = () => connectTcp(port, '127.0.0.1');
      await connect(`${from}://127.0.0.1:${port}`, {
        followRedirects: true,
        headers: SECRETS,
        createConnection,
      });
      expect(requests.map(secretsIn)).toEqual([KEPT, expected]);
    });

    test("sends a URL's credentials to its own host alone", async () => {
      const [first, second] = [await site(), await site()];
      Object.assign(first.routes, { '/': `${first.url}a`, '/a': second.url });
      await connect(first.url.replace('//', '//a:b@'), { followRedirects: true });
      const sent = [...first.requests, ...second.requests].map(({ headers }) => headers.authorization);
      expect(sent).toEqual([`Basic ${btoa('a:b')}`, `Basic ${btoa('a:b')}`, undefined]);
    });

    test("leaves credentials to a listener of 'redirect'", async () => {
      const [first, second] = [await site(), await attach()];
      first.routes['/'] = second.url;
      const { ws } = dial(first.url, { followRedirects: true, headers: SECRETS });
      ws.on('redirect', (_url, request) => request.removeHeader('cookie'));
      expect(secretsIn((await second.peers.next()).request)).toEqual(['Bearer a', undefined, 'c']);
    });
  });
});

import { once } from 'node:events';
import { Agent, get } from 'node:https';
import { describe, expect, test, vi } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { ECHO, listen, startServer } from '../support/endpoints.js';
import { dialRaw, httpHead, upgradeRequest } from '../support/raw-peer.js';
import { record } from '../support/recorder.js';
import { connectWs } from '../support/ws-peers.js';
import { ask, askUpgrade, statusOf, usageError } from './support.js';

const PATTERNS = [
  '/',
  '/rooms/new',
  '/rooms/:room',
  '/rooms/:room/:__proto__',
  '/:kind/all',
  '/rooms/*rest',
  '/é',
];

describe.each([
  ['in order', PATTERNS],
  ['in reverse', PATTERNS.toReversed()],
])('with routes added %s', (_name, patterns) => {
  test.each([
    ['/?a=/rooms/new', '/'],
    ['/rooms/new', '/rooms/new'],
    ['/rooms/%6eew', '/rooms/new'],
    ['/rooms/all', '/rooms/:room room=all'],
    ['/users/all', '/:kind/all kind=users'],
    ['/rooms/a%2Fb%20c', '/rooms/:room room=a/b c'],
    ['/rooms/100%', '/rooms/:room room=100%'],
    ['/rooms/a/b', '/rooms/:room/:__proto__ room=a __proto__=b'],
    ['/rooms/a/b/c', '/rooms/*rest rest=a/b/c'],
    ['/rooms/', '/rooms/*rest rest='],
    ['/%C3%A9', '/é'],
    ['/rooms', 404],
    ['/ROOMS/new', 404],
    ['//all', 404],
  ])('%s goes to %s', async (path, expected) => {
    const { server, port } = await listen(new WebSocketServer());
    let seen;
    for (const pattern of patterns) {
      server.route(pattern, {
        onUpgrade({ params }) {
          seen = [pattern, ...Object.entries(params).map((entry) => entry.join('='))].join(' ');
        },
      });
    }
    const status = await statusOf(port, {}, path);
    expect(status === 101 ? seen : status).toBe(expected);
  });
});

test.each(['rooms', '/a?b', '/:', '/*', '/:a/:a', '/*a/b', '/taken/:other'])(
  'refuses the pattern %s',
  (pattern) => {
    const server = new WebSocketServer();
    server.route('/taken/:name', {});
    expect(() => server.route(pattern, {})).toThrow(usageError('ERR_INVALID_ARGUMENT', pattern));
  },
);

test('a route inherits options and onError, but no other handler', async () => {
  const onUpgrade = vi.fn();
  const { server, url, events } = await startServer({ protocols: ['chat'], maxMessageBytes: 4, onUpgrade });
  server.route('/a', { onMessage: () => JSON.parse('{') });
  const [large, faulty] = [await connectWs(`${url}/a`, { protocols: ['chat'] }), await connectWs(`${url}/a`)];
  expect(large.socket.protocol).toBe('chat');
  large.socket.send('12345');
  faulty.socket.send('1');
  expect([(await large.closed).code, (await faulty.closed).code]).toEqual([1009, 1011]);
  expect(events.order).toEqual(['error']);
  expect(onUpgrade).not.toHaveBeenCalled();
});

test('a route keeps auth and origins unless it overrides them', async () => {
  const { server, port } = await startServer({ auth: { scheme: 'basic', users: {} }, origins: [] });
  server.route('/closed', { auth: undefined });
  server.route('/open', { auth: false, origins: '*' });
  const page = { Origin: 'http://127.0.0.1' };
  expect(await statusOf(port, {}, '/closed')).toBe(401);
  expect(await statusOf(port, page, '/closed')).toBe(403);
  expect(await statusOf(port, page, '/open')).toBe(101);
});

test('a route has its own connections and broadcast', async () => {
  const { server, url } = await startServer();
  const { options, events } = record();
  const route = server.route('/a', options);
  const [inside, outside] = [await connectWs(`${url}/a`), await connectWs(`${url}/b`)];
  expect([...route.connections.values()]).toEqual([await events.connect.next()]);
  expect([route.broadcast('route'), server.broadcast('all')]).toEqual([1, 2]);
  expect(await inside.messages.take(2)).toEqual(['route', 'all']);
  expect(await outside.messages.next()).toBe('all');
  inside.socket.close();
  await events.disconnect.next();
  expect([route.connections.size, server.connections.size]).toEqual([0, 1]);
});

describe('healthPath', () => {
  test.each([
    ['GET /health', { status: 200, body: 'OK', headers: { 'cache-control': 'no-store' } }],
    ['GET /health?probe=1', { status: 200 }],
    ['HEAD /health', { status: 200, body: '' }],
    ['GET /health/', { status: 426 }],
    ['GET /', { status: 426 }],
  ])('%s, also on a full server that needs a password', async (line, expected) => {
    const auth = { scheme: 'basic', users: { a: 'b' } };
    const { url, port } = await startServer({ healthPath: '/health', maxConnections: 1, auth });
    await connectWs(url, { auth: 'a:b' });
    expect(await ask(port, httpHead(`${line} HTTP/1.1`, { Host: 'a' }))).toMatchObject(expected);
  });

  test('takes HTTP/1.0 without a Host, counts no refusal, and leaves upgrades alone', async () => {
    const { server, port } = await startServer({ ...ECHO, healthPath: '/' });
    expect((await ask(port, 'GET / HTTP/1.0\r\n\r\n')).status).toBe(200);
    expect((await askUpgrade(port)).status).toBe(101);
    expect(server.stats().refusals).toEqual({});
  });
});

describe('a health check that asks for keep-alive', () => {
  const probe = (headers) =>
    httpHead('GET /health HTTP/1.1', { Host: 'a', Connection: 'keep-alive', ...headers });

  async function probeOnce(options, request = probe()) {
    const started = await startServer({ healthPath: '/health', ...options });
    const peer = await dialRaw(started.port);
    peer.write(request);
    const { headers } = await peer.readHead();
    expect(`${await peer.read(2)}`).toBe('OK');
    return { ...started, peer, headers };
  }

  test('may be followed by another, and by an upgrade', async () => {
    const { peer, headers } = await probeOnce();
    expect(headers).toMatchObject({ connection: 'keep-alive', 'keep-alive': 'timeout=5' });
    peer.write(probe());
    expect([(await peer.readHead()).status, `${await peer.read(2)}`]).toEqual([200, 'OK']);
    peer.write(upgradeRequest());
    expect((await peer.readHead()).status).toBe(101);
  });

  test('is kept alive over TLS too', async () => {
    const authority = createAuthority();
    const { port } = await startServer({ healthPath: '/health' }, { tls: authority.issueServer() });
    const agent = new Agent({ keepAlive: true, maxSockets: 1, ca: authority.ca });
    const sockets = new Set();
    for (const _ of [1, 2, 3]) {
      const [response] = await once(get({ host: '127.0.0.1', port, path: '/health', agent }), 'response');
      sockets.add(response.socket);
      expect(`${await response.toArray()}`).toBe('OK');
    }
    agent.destroy();
    expect(sockets.size).toBe(1);
  });

  test.each([
    ['a body', probe({ 'Content-Length': '1' })],
    ['a share of maxConnectionsPerIp', probe(), { maxConnectionsPerIp: 1 }],
    ['a second request right behind it', probe() + probe()],
  ])('is closed if it has %s', async (_, request, options) => {
    const { peer, headers } = await probeOnce(options, request);
    expect([headers.connection, `${await peer.readToEnd()}`]).toEqual(['close', '']);
  });

  test.each([
    ['at handshakeTimeoutMs', { handshakeTimeoutMs: 2000 }, () => {}],
    ['when the server closes', {}, (server) => server.close()],
  ])('ends in silence %s', async (_, options, act) => {
    const { server, peer } = await probeOnce(options);
    await act(server);
    expect([`${await peer.readToEnd()}`, server.stats().refusals]).toEqual(['', {}]);
  });
});

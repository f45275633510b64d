import { expect, test } from 'vitest';
import { startHttp2Server } from '../server/http2-support.js';
import { createAuthority } from '../support/certificates.js';
import { ECHO } from '../support/endpoints.js';
import { MiB } from '../support/traffic.js';
import { trustFlag, useBrowser } from './support/browser.js';
import { openSocket } from './support/page-socket.js';

const identity = createAuthority().issueServer();
const { openPage } = useBrowser([trustFlag(identity.cert)]);

/** The page comes first, as Chromium puts a WebSocket only on a session that is open already. */
async function start(options, http2Options) {
  const started = await startHttp2Server({ ...ECHO, ...options }, { ...identity, ...http2Options });
  const pageSessions = new Set();
  started.httpServer.on('request', (request, response) => {
    pageSessions.add(request.stream.session);
    response.writeHead(200, { 'Content-Type': 'text/html' }).end('<!doctype html><title>Blank</title>');
  });
  const page = await openPage(started.origin);
  const open = (protocols, user = '') =>
    openSocket(page, `wss://${user}127.0.0.1:${started.port}/`, protocols);
  return { ...started, pageSessions, open };
}

async function expectEcho(socket, length = 100) {
  const sent = await socket.sendNoise(length);
  expect(await socket.receive()).toEqual(sent);
}

test("WebSockets share the page's HTTP/2 session, and close one by one", async () => {
  const onUpgrade = (_request, response) => response.setCookie('seen', 'yes');
  const options = { compression: true, protocols: ['chat'], onUpgrade };
  const { open, events, pageSessions, server } = await start(options, { allowHTTP1: true });
  const sockets = [await open(['chat']), await open(), await open(), await open()];
  const connections = events.connect.all;
  for (const { request } of connections) {
    expect([request.raw.httpVersion, request.raw.method]).toEqual(['2.0', 'CONNECT']);
    expect(pageSessions.has(request.raw.stream.session)).toBe(true);
  }
  expect(connections.map(({ request }) => request.cookies.get('seen'))).toEqual([
    undefined,
    'yes',
    'yes',
    'yes',
  ]);
  expect(await sockets[0].agreed()).toEqual({
    protocol: 'chat',
    extensions: expect.stringContaining('deflate'),
  });
  await expectEcho(sockets[0], 2 * MiB);
  await connections[0].ping();

  await sockets[0].close(4000, 'page');
  expect(await sockets[0].closed()).toEqual({ code: 4000, reason: 'page', wasClean: true });
  expect(await connections[0].closed).toMatchObject({ code: 4000, wasClean: true });
  expect(await connections[1].close(4001, 'server')).toMatchObject({ code: 4001, wasClean: true });
  expect(await sockets[1].closed()).toEqual({ code: 4001, reason: 'server', wasClean: true });
  connections[2].terminate();
  expect((await sockets[2].closed()).code).toBe(1006);
  await expectEcho(sockets[3]);
  await server.close();
  expect(await sockets[3].closed()).toMatchObject({ code: 1001, wasClean: true });
});

test.each(['basic', 'digest'])('%s authentication works, and a refusal fails', async (scheme) => {
  const { open, events } = await start({ auth: { scheme, users: { ada: 'secret' } } });
  expect((await (await open()).closed()).code).toBe(1006);
  await expectEcho(await open([], 'ada:secret@'));
  expect(events.connect.all.map(({ request }) => [request.username, request.raw.httpVersion])).toEqual([
    ['ada', '2.0'],
  ]);
});

test('without enableConnectProtocol, Chromium uses HTTP/1.1, which needs no warning', async () => {
  const warnings = [];
  const logger = { debug() {}, info() {}, warn: (line) => warnings.push(line), error() {} };
  const { open, events } = await start({ logger }, { allowHTTP1: true, settings: {} });
  await expectEcho(await open());
  expect((await events.connect.next()).request.raw.httpVersion).toBe('1.1');
  expect(warnings).toEqual([]);
});

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { HttpError } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO, startClient, startServer } from '../support/endpoints.js';
import { closePayload, Op } from '../support/raw-frames.js';
import { upgradeResponse } from '../support/raw-peer.js';
import { record } from '../support/recorder.js';
import { startWsServer } from '../support/ws-peers.js';
import { failureOf, newSocketPath, startStage } from './support.js';

const authority = createAuthority();
const identity = authority.issueServer();
const tls = { ca: authority.ca };

// Both kinds of server echo, choose the subprotocol "b", and refuse the path /private.

async function startOurs(listenOptions) {
  const onUpgrade = ({ path }, response) => {
    if (path === '/private') throw new HttpError(403, { body: 'Members only', headers: { 'X-Why': 'a' } });
    response.protocol = 'b';
  };
  const { url } = await startServer({ ...ECHO, onUpgrade }, listenOptions);
  return { url, socketPath: listenOptions.path };
}

async function startWs(options) {
  const { server, port } = await startWsServer({
    ...options,
    handleProtocols: () => 'b',
    verifyClient: ({ req }, done) => done(req.url !== '/private', 403, 'Members only', { 'X-Why': 'a' }),
  });
  server.on('connection', (socket) => socket.on('message', (data, binary) => socket.send(data, { binary })));
  return { url: `ws://127.0.0.1:${port}/` };
}

async function startSecureWs() {
  const server = createServer(identity);
  onTestFinished(() => new Promise((resolve) => server.close(() => resolve())));
  const [{ url }] = await Promise.all([
    startWs({ server, port: undefined }),
    once(server.listen(0, '127.0.0.1'), 'listening'),
  ]);
  return { url: url.replace('ws:', 'wss:') };
}

describe.each([
  ['our server', () => startOurs({})],
  ['our server over TLS', () => startOurs({ tls: identity })],
  ['our server on a Unix socket', () => startOurs({ path: newSocketPath() })],
  ['our server over TLS on a Unix socket', () => startOurs({ path: newSocketPath(), tls: identity })],
  ["ws's server", () => startWs({})],
  ["ws's server with compression", () => startWs({ perMessageDeflate: true })],
  ["ws's server over TLS", startSecureWs],
])('with %s', (_name, start) => {
  test('a client agrees on a subprotocol, talks, pings and closes', async () => {
    const { url, socketPath } = await start();
    const connection = await dial(url, { tls, socketPath, protocols: ['a', 'b'] });
    expect(connection).toMatchObject({ protocol: 'b', remoteAddress: socketPath ? undefined : '127.0.0.1' });
    const bytes = randomBytes(1_000_000);
    connection.send('héllo');
    connection.send(bytes);
    expect(await connection.receive()).toMatchObject({ isText: true, text: 'héllo' });
    expect((await connection.receive()).bytes.equals(bytes)).toBe(true);
    await expect(connection.ping()).resolves.toBeTypeOf('number');
    expect(await connection.close(4000, 'done')).toMatchObject({ code: 4000, wasClean: true });
  });

  test('a refusal has its status, headers and body', async () => {
    const { url, socketPath } = await start();
    const error = await failureOf(dial(new URL('/private', url), { tls, socketPath }));
    expect(error).toMatchObject({ name: 'HandshakeError', status: 403, headers: { 'x-why': 'a' } });
    expect(error.body.trim()).toBe('Members only');
  });

  test('clients that connect at once each get their own answers', async () => {
    const { url, socketPath } = await start();
    const names = Array.from({ length: 12 }, (_, index) => `client ${index}`);
    const echoes = names.map(async (name) => {
      const connection = await dial(url, { tls, socketPath, protocols: ['b'] });
      connection.send(name);
      return (await connection.receive()).text;
    });
    expect(await Promise.all(echoes)).toEqual(names);
  });
});

describe.each([
  ['TCP', undefined],
  ['TLS', identity],
])('handlers passed to connect, when all comes with the 101 over %s', (_name, serverTls) => {
  async function callWith(handlers) {
    const { options, events } = record(handlers);
    const { outcome, peer, request } = await (await startStage({ tls: serverTls })).call({ ...options, tls });
    const frames = [
      [Op.text, 'a'],
      [Op.ping, 'p'],
      [Op.text, 'b'],
      [Op.close, closePayload(4001, 'bye')],
    ];
    peer.write(upgradeResponse(request), ...frames.map((frame) => peer.frame(...frame)));
    peer.readClose().then(
      () => peer.end(),
      () => {},
    );
    return { outcome, events };
  }

  test('run in order, and only onConnect before connect resolves', async () => {
    const { outcome, events } = await callWith({ data: { user: 7 } });
    const connection = await outcome;
    expect(events.order).toEqual(['connect']);
    expect(events.connect.all[0]).toBe(connection);
    expect(connection.data).toEqual({ user: 7 });
    expect(await events.disconnect.next()).toMatchObject({ code: 4001, reason: 'bye', wasClean: true });
    expect(events.order).toEqual(['connect', 'message', 'ping', 'message', 'disconnect']);
  });

  test('wait for the promise of onConnect, which connect does not', async () => {
    let release;
    const { outcome, events } = await callWith({
      onConnect: () =>
        new Promise((resolve) => {
          release = resolve;
        }),
    });
    await outcome;
    await events.ping.next();
    expect(events.message.all).toEqual([]);
    release();
    await events.disconnect.next();
    expect(events.message.all.map(String)).toEqual(['a', 'b']);
  });

  test('get streams', async () => {
    const texts = [];
    const { events } = await callWith({
      onStream: async (_connection, stream) => texts.push(await text(stream)),
    });
    await events.disconnect.next();
    expect(texts).toEqual(['a', 'b']);
  });

  test('rule out a second consumer', async () => {
    const connection = await (await callWith({})).outcome;
    await expect(connection.receive()).rejects.toMatchObject({ code: 'ERR_SECOND_CONSUMER' });
  });
});

test('an onConnect that throws goes to onError and closes with 1011', async () => {
  const { url, peers } = await startWsServer();
  const mistake = new Error('Oops');
  const { events } = await startClient(url, {
    onConnect() {
      throw mistake;
    },
  });
  expect(await events.error.next()).toBe(mistake);
  expect((await (await peers.next()).closed).code).toBe(1011);
  expect((await events.disconnect.next()).error.code).toBe('ERR_HANDLER_FAILED');
});

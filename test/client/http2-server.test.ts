// The client against finwire's own server, over HTTP/2.
import { expect, it, onTestFinished } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { RpcClient, RpcRouter } from '../../src/rpc/index.js';
import { startHttp2Server } from '../server/http2-support.js';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO } from '../support/endpoints.js';
import { Arrivals } from '../support/recorder.js';
import { MiB, noise } from '../support/traffic.js';
import { ADA } from './gatekeepers.js';
import { failureOf } from './support.js';

const authority = createAuthority();
const identity = authority.issueServer();
const options = { http2: true, tls: { ca: authority.ca } };

it.each([
  ['basic', {}],
  ['digest', identity],
])('logs in with %s, compresses, and closes from either end', async (scheme, tls) => {
  const auth = { scheme, users: { ada: ADA.password } };
  const { origin, events, sockets } = await startHttp2Server({ ...ECHO, auth, compression: true }, tls);
  expect(await failureOf(dial(origin, options))).toMatchObject({
    code: 'ERR_HANDSHAKE_REFUSED',
    status: 401,
  });
  for (const closer of ['client', 'server']) {
    const client = await dial(origin, { ...options, auth: ADA, compression: true });
    const server = await events.connect.next();
    expect([server.request.username, client.extensions]).toEqual(['ada', expect.stringContaining('deflate')]);
    client.send(noise(2 * MiB));
    expect((await client.receive()).bytes.equals(noise(2 * MiB))).toBe(true);
    await client.ping();
    ({ client, server })[closer].close(4000, 'bye');
    for (const { closed } of [client, server])
      expect(await closed).toMatchObject({ code: 4000, wasClean: true });
  }
  expect(sockets).toHaveLength(1);
});

it('carries an RpcClient, which reconnects when its session is lost', async () => {
  const router = new RpcRouter().method('add', ({ params: [a, b] }) => a + b);
  const { origin, sockets } = await startHttp2Server(new WebSocketServer(router.handlers()));
  const retries = new Arrivals();
  const reconnect = { backoff: { initialDelayMs: 1 }, onRetry: (retry) => retries.add(retry) };
  const client = await RpcClient.connect(origin, { ...options, reconnect });
  onTestFinished(() => client.close());
  expect(await client.call('add', [1, 2])).toBe(3);
  sockets[0].destroy();
  await retries.next();
  expect(await client.call('add', [3, 4])).toBe(7);
  expect(sockets).toHaveLength(2);
});

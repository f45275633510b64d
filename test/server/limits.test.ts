import { describe, expect, test } from 'vitest';
import { HttpError } from '../../src/index.js';
import { networkOf, unmapAddress } from '../../src/server/admission/addresses.js';
import { createAuthority } from '../support/certificates.js';
import { startServer } from '../support/endpoints.js';
import { connectRaw, dialRaw, upgradeRequest } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import { askUpgrade, eventually, NEVER_MS, startUndecidedServer, statusOf } from './support.js';

describe.each([
  ['maxConnections', 503],
  ['maxConnectionsPerIp', 429],
])('%s', (option, status) => {
  test.each(['end', 'reset'])('counts all routes, and a slot is freed by %s', async (ending) => {
    const { server, port, events } = await startServer({ [option]: 2 });
    server.route('/route', {});
    const peer = await connectRaw(port);
    await connectRaw(port, { path: '/route' });
    expect(await askUpgrade(port)).toMatchObject({ status, body: expect.stringContaining(`${option} (2)`) });
    peer[ending]();
    await events.disconnect.next();
    expect([await statusOf(port), await statusOf(port)]).toEqual([101, status]);
    expect(server.stats().refusals).toEqual({ [option]: 2 });
  });

  test.each([
    ['a refusal', (_peer, upgrade) => upgrade.reject(new HttpError(403))],
    ['an exception', (_peer, upgrade) => upgrade.reject(new Error('broken'))],
    ['a reset', (peer) => peer.reset()],
  ])('counts a pending onUpgrade, whose slot is freed once by %s', async (_name, finish) => {
    const { server, port, upgrades } = await startUndecidedServer({ [option]: 1 });
    const peer = await dialRaw(port);
    peer.write(upgradeRequest());
    const upgrade = await upgrades.next();
    expect(await statusOf(port)).toBe(status);
    finish(peer, upgrade);
    await eventually(() => server.stats().handshakes).toBe(0);
    upgrade.resolve();
    upgrades.next().then(({ resolve }) => resolve());
    expect([await statusOf(port), await statusOf(port)]).toEqual([101, status]);
  });
});

describe('maxConnectionsPerIp', () => {
  const authority = createAuthority();

  test.each([
    ['TCP', undefined],
    ['TLS', authority.issueServer()],
  ])('counts a socket that has sent nothing, over %s', async (_name, tls) => {
    const { server, port, url } = await startServer(
      { maxConnectionsPerIp: 1, handshakeTimeoutMs: NEVER_MS },
      { tls },
    );
    const silent = await dialRaw(port);
    await eventually(() => server.stats().handshakes).toBe(1);
    await expect(connectWs(url, { ca: authority.ca })).rejects.toThrow('429');
    silent.reset();
    await eventually(() => server.stats().handshakes).toBe(0);
    await connectWs(url, { ca: authority.ca });
  });

  test('a silent socket over the limit does not get the whole handshakeTimeoutMs', async () => {
    const { port } = await startServer({ maxConnectionsPerIp: 1, handshakeTimeoutMs: NEVER_MS });
    await connectRaw(port);
    expect((await (await dialRaw(port)).readHead()).status).toBe(429);
  });

  test.each([
    ['192.0.2.1', '192.0.2.2', 101],
    ['192.0.2.1', '192.0.2.1:4000', 429],
    ['192.0.2.1', '::ffff:192.0.2.1', 429],
    ['192.0.2.1', '0:0:0:0:0:FFFF:c000:201', 429],
    ['::ffff:192.0.2.1', '::ffff:192.0.2.2', 101],
    ['2001:db8::1', '2001:0DB8:0:0:ffff::2', 429],
    ['2001:db8::1', '2001:db8:0:1::1', 101],
    ['2001:db8:1:2:3:4:5:6', '[2001:db8:1:2::]:443', 429],
  ])('behind a proxy, after %s, %s gets %i', async (first, second, status) => {
    const { port } = await startServer({ maxConnectionsPerIp: 1, trustProxy: ['loopback'] });
    expect(await statusOf(port, { 'X-Forwarded-For': first })).toBe(101);
    expect(await statusOf(port, { 'X-Forwarded-For': second })).toBe(status);
  });

  test('a header from a stranger buys no further slot', async () => {
    const { port } = await startServer({ maxConnectionsPerIp: 1, trustProxy: ['10.0.0.0/8'] });
    expect(await statusOf(port, { 'X-Forwarded-For': '192.0.2.1' })).toBe(101);
    expect(await statusOf(port, { 'X-Forwarded-For': '192.0.2.2' })).toBe(429);
  });

  test.each([
    ['::ffff:127.0.0.1', '127.0.0.1'],
    ['::1', '0:0:0:0'],
    ['fe80::1%eth0', 'fe80:0:0:0'],
    ['1::4:5:6:7:8', '1:0:0:4'],
  ])("a socket's address %s counts as %s", (address, network) => {
    expect(networkOf(unmapAddress(address))).toBe(network);
  });
});

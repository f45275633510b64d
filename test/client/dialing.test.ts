import { Socket } from 'node:net';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { parseServerUrl } from '../../src/client/dialing/target.js';
import { createAuthority } from '../support/certificates.js';
import { dial } from '../support/endpoints.js';
import { startRawServer, upgradeResponse } from '../support/raw-peer.js';
import { ADA, basicHeader, refuse, startProxy } from './gatekeepers.js';
import { startReconnecting } from './reconnecting.js';
import { failureOf, hasIpv6, startStage } from './support.js';

const authority = createAuthority();
const serverTls = authority.issueServer(['a.test', '::1']);
const tls = { ca: authority.ca };
const isLinux = process.platform === 'linux';
const toLoopback = () => vi.fn((_name, _options, callback) => callback(null, '127.0.0.1', 4));
const namesAskedOf = (lookup) => lookup.mock.calls.map(([name]) => name);

/** Returns a function that gives the options of the first dial from here on. */
function watchDials() {
  const connect = vi.spyOn(Socket.prototype, 'connect');
  onTestFinished(() => connect.mockRestore());
  return () => connect.mock.calls.flat(2)[0];
}

describe.each(['ws', 'wss'])('%s:', (scheme) => {
  const startOwn = (host) => startStage({ host, tls: scheme === 'wss' ? serverTls : undefined });

  it.each([
    [{}, { all: true }],
    [{ family: 4 }, { family: 4 }],
    [{ localAddress: '127.0.0.1' }, { family: 4 }],
    [{ autoSelectFamily: false }, expect.not.objectContaining({ all: true })],
  ])('asks lookup as %j says, and keeps the name for Host and the certificate', async (options, asked) => {
    const [stage, lookup] = [await startOwn(), toLoopback()];
    const { request } = await stage.open({ ...options, tls, lookup }, `${scheme}://a.test:${stage.port}`);
    expect(request.headers.host).toBe(`a.test:${stage.port}`);
    expect(lookup.mock.calls).toMatchObject([['a.test', asked, expect.any(Function)]]);
  });

  it.skipIf(!isLinux)('dials from localAddress', async () => {
    const { peer } = await (await startOwn()).open({
      tls: { ...tls, servername: 'a.test' },
      localAddress: '127.0.0.2',
    });
    expect(peer.socket.remoteAddress).toBe('127.0.0.2');
  });

  it.each([
    ['reports a failure', (_name, _options, callback) => callback(new Error('no DNS')), 'no DNS'],
    ['throws', () => JSON.parse('{'), 'JSON'],
    ['rejects', () => Promise.reject(new Error('no DNS')), 'no DNS'],
    ['finds nothing', (_name, _options, callback) => callback(null, []), 'no address'],
  ])('fails when lookup %s', async (_case, lookup, text) => {
    expect(await failureOf(dial(`${scheme}://a.test/`, { lookup }))).toMatchObject({
      code: 'ERR_CONNECT_FAILED',
      message: expect.stringContaining(text),
    });
  });

  it.skipIf(!isLinux || !hasIpv6).each(['%lo', '%25lo'])(
    'dials the zone %s, keeps it over a redirect, and never sends it',
    async (zone) => {
      const [stage, dialled] = [await startOwn('::1'), watchDials()];
      const outcome = dial(stage.url.replace(']', `${zone}]`), {
        tls,
        maxRedirects: 2,
        auth: { ...ADA, scheme: 'basic' },
      });
      await refuse(stage, 302, { Location: '/a' });
      await refuse(stage, 302, { Location: `${stage.url}b` });
      const peer = await stage.peers.next();
      const request = await peer.readHead();
      peer.write(upgradeResponse(request));
      expect(request.headers).toMatchObject({ host: `[::1]:${stage.port}`, authorization: basicHeader(ADA) });
      expect(dialled().host).toBe('::1%lo');
      expect((await outcome).url).toBe(`${scheme}://[::1%25lo]:${stage.port}/b`);
    },
  );
});

it('hands Node the options that choose among addresses', async () => {
  const [stage, dialled] = [await startStage(), watchDials()];
  const options = { autoSelectFamily: true, autoSelectFamilyAttemptTimeout: 5000 };
  await stage.open(options);
  expect(dialled()).toMatchObject(options);
});

it('uses lookup after a redirect, for a proxy, when reconnecting, and from tls', async () => {
  const [server, lookup] = [await startRawServer(), toLoopback()];
  const redirected = dial(`ws://a.test:${server.port}`, { lookup, maxRedirects: 1 });
  await refuse(server, 302, { Location: `//b.test:${server.port}` });
  await Promise.all([redirected, server.accept()]);

  const proxy = (await startProxy(server.port)).url.replace('127.0.0.1', 'proxy.test');
  await Promise.all([dial('ws://behind.test', { lookup, proxy }), server.accept()]);

  const { client } = startReconnecting(`ws://c.test:${server.port}`, { lookup });
  await Promise.all([client.ready(), server.accept()]);

  const stage = await startStage({ tls: serverTls });
  await stage.open({ tls: { ...tls, lookup, family: 4 } }, `wss://a.test:${stage.port}`);
  expect(namesAskedOf(lookup)).toEqual(['a.test', 'b.test', 'proxy.test', 'c.test', 'a.test']);
});

it.each([
  ['ws://[fe80::1%eth0]:80', 'eth0'],
  ['ws://u:p@[FE80::1%25eth0.5]/?a=[::1%x]', 'eth0.5'],
  ['ws://[fe80::1%25]', '25'],
  ['ws://[fe80::1%2512]', '12'],
  ['ws://[fe80::1]/@[::1%x]', ''],
])('finds the zone in %s', (url, zone) => {
  expect(parseServerUrl(url).target).toMatchObject({
    hostname: 'fe80::1',
    host: '[fe80::1]',
    port: 80,
    zone,
  });
});

it('does not ask a proxy for a zone', async () => {
  const proxy = await startStage();
  const failure = await failureOf(dial('ws://[::1%lo]:80', { proxy: proxy.url.replace('ws', 'http') }));
  expect(failure.message).toContain('A proxy cannot reach [::1%lo]:80');
  await proxy.expectNoCaller();
});

it("takes a proxy's answer, a redirect and a challenge whose lines end in LF", async () => {
  const server = await startRawServer();
  const proxy = await startProxy(server.port, { answer: 'HTTP/1.0 200 OK\nProxy-Agent: a\n\n' });
  const outcome = dial(server.url, { proxy: proxy.url, auth: ADA, maxRedirects: 1 });
  for (const answer of ['302 No\nLocation: /a\nLocation: /a', '401 No\nWWW-Authenticate: Basic realm="r"']) {
    const peer = await server.peers.next();
    await peer.readHead();
    peer.write(`HTTP/1.1 ${answer}\n\n`);
  }
  const { head } = await server.accept();
  expect([head.startLine, head.headers.authorization]).toEqual(['GET /a HTTP/1.1', basicHeader(ADA)]);
  await outcome;
});

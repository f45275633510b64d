import { randomBytes } from 'node:crypto';
import { inspect } from 'node:util';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { chooseProxy } from '../../src/client/dialing/proxy.js';
import { parseServerUrl } from '../../src/client/dialing/target.js';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO, startServer } from '../support/endpoints.js';
import { startRawServer } from '../support/raw-peer.js';
import { ADA, basicHeader, refuse, startProxy } from './gatekeepers.js';
import { failureOf, startStage } from './support.js';

const [servers, proxies] = [createAuthority('servers'), createAuthority('proxies')];
const serverTls = servers.issueServer(['127.0.0.1', 'chat.test']);
const proxyTls = proxies.issueServer();
const tls = { ca: servers.ca };

async function startBoth(protocol, proxyOptions) {
  const server = await startServer(ECHO, protocol === 'wss' ? { tls: serverTls } : {});
  return { ...server, proxy: await startProxy(server.port, proxyOptions) };
}

async function expectEcho(connection) {
  const bytes = randomBytes(300_000);
  connection.send(bytes);
  expect((await connection.receive()).bytes.equals(bytes)).toBe(true);
  expect(await connection.close()).toMatchObject({ code: 1000, wasClean: true });
}

describe.each(['ws', 'wss'])('%s:', (protocol) => {
  describe.each(['http', 'https'])('through an %s: proxy', (kind) => {
    const own = kind === 'https' ? proxyTls : undefined;

    it.each([undefined, 'basic', 'digest'])(
      'works with the scheme %s, and keeps the two sides apart',
      async (scheme) => {
        const { url, port, events, proxy } = await startBoth(protocol, { tls: own, scheme });
        const through = { url: proxy.url, auth: ADA, tls: { ca: proxies.ca }, headers: { 'X-Proxy': '1' } };
        await expectEcho(
          await dial(url, { tls, proxy: through, cookies: { a: 'b' }, auth: { ...ADA, scheme: 'basic' } }),
        );

        const host = `127.0.0.1:${port}`;
        expect(proxy.requests.map((request) => request.url)).toEqual(scheme ? [host, host] : [host]);
        expect(proxy.requests[0].headers).toEqual({ host, 'x-proxy': '1' });
        expect(Object.keys((await events.connect.next()).request.headers).join()).not.toContain('proxy');
      },
    );

    it('fails at once if the proxy hangs up behind its 200', async () => {
      const proxy = await startStage({ tls: own });
      const through = { url: proxy.url.replace('ws', 'http'), tls: { ca: proxies.ca } };
      const failure = failureOf(dial(`${protocol}://127.0.0.1:${proxy.port}`, { proxy: through }));
      const peer = await proxy.peers.next();
      await peer.readHead();
      peer.socket.end('HTTP/1.1 200 OK\r\n\r\n');
      expect(await failure).toMatchObject({ code: 'ERR_CONNECT_FAILED' });
    });
  });

  it.each([
    'HTTP/1.0 200 Connection established',
    'HTTP/1.1 200 OK\r\nContent-Length: 50',
    'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked',
    'HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204',
  ])('takes %j for a tunnel', async (head) => {
    const { url, proxy } = await startBoth(protocol, { answer: `${head}\r\n\r\n` });
    await expectEcho(await dial(url, { tls, proxy: proxy.url }));
  });
});

it('does not take bytes that came before TLS for the response', async () => {
  const { url, proxy } = await startBoth('wss', { answer: 'HTTP/1.1 200 OK\r\n\r\nHTTP/1.1 403 No\r\n\r\n' });
  await expectEcho(await dial(url, { tls, proxy: proxy.url }));
});

it("leaves the server's name to the proxy, and checks the certificate against it", async () => {
  const { proxy } = await startBoth('wss');
  await expectEcho(await dial('wss://chat.test/', { tls, proxy: proxy.url }));
  for (const url of ['wss://other.test/', 'wss://[::1]:8/']) {
    const { cause } = await failureOf(dial(url, { tls, proxy: proxy.url }));
    expect(cause.code).toBe('ERR_TLS_CERT_ALTNAME_INVALID');
  }
  expect(proxy.requests.map(({ url }) => url)).toEqual(['chat.test:443', 'other.test:443', '[::1]:8']);
});

it('trusts the proxy and the server each by its own option', async () => {
  const { url, proxy } = await startBoth('wss', { tls: proxyTls });
  const atProxy = await failureOf(dial(url, { tls: { rejectUnauthorized: false }, proxy: proxy.url }));
  expect(atProxy.message).toContain(`the proxy ${proxy.authority} (to trust a private CA, set proxy.tls.ca)`);
  const atServer = await failureOf(
    dial(url, { proxy: { url: proxy.url, tls: { rejectUnauthorized: false } } }),
  );
  expect(atServer.message).toContain('set tls.ca');
});

it("sends the credentials in the proxy's URL up front", async () => {
  const { url, proxy } = await startBoth('ws', { scheme: 'basic' });
  await dial(url, { proxy: `ada:${encodeURIComponent(ADA.password)}@${proxy.authority}` });
  expect(proxy.requests.map(({ headers }) => headers['proxy-authorization'])).toEqual([basicHeader(ADA)]);
});

it('answers a proxy and a server that both want Digest, with headers from an iterator', async () => {
  const { url, port } = await startServer({ auth: { scheme: 'digest', users: { ada: 'other' } } });
  const proxy = await startProxy(port, { scheme: 'digest' });
  const headers = new Map([['X-A', '1']]).entries();
  await dial(url, { auth: { ...ADA, password: 'other' }, proxy: { url: proxy.url, auth: ADA, headers } });
  expect(proxy.requests.map((request) => request.headers['x-a'])).toEqual(['1', '1', '1', '1']);
});

it.each(['basic', 'digest'])('gives up on a wrong %s password without showing it', async (scheme) => {
  const { url, proxy } = await startBoth('ws', { scheme });
  const error = await failureOf(dial(url, { proxy: proxy.url.replace('//', '//ada:hunter2@') }));
  expect(error).toMatchObject({ code: 'ERR_PROXY_REFUSED', status: 407 });
  expect(inspect(error)).not.toContain('hunter2');
});

it.each([101, 302, 401, 403, 502])(
  'names the proxy that answers %i, and neither follows nor logs in',
  async (status) => {
    const proxy = await startRawServer();
    const failure = failureOf(
      dial('ws://chat.test/', { proxy: `127.0.0.1:${proxy.port}`, auth: ADA, maxRedirects: 1 }),
    );
    await refuse(proxy, status, { Location: proxy.url, 'WWW-Authenticate': 'Basic' });
    const message = expect.stringContaining(`the proxy 127.0.0.1:${proxy.port}`);
    expect(await failure).toMatchObject({ code: 'ERR_PROXY_REFUSED', status, message });
    expect(proxy.peers.all).toHaveLength(1);
  },
);

it('refuses wrong options before it dials', async () => {
  const stage = await startStage();
  const place = `127.0.0.1:${stage.port}`;
  const headers = { 'Proxy-Authorization': 'hunter2' };
  for (const options of [
    { proxy: `socks4://a:hunter2@${place}` },
    { proxy: `http://${place}/hunter2@${place}` },
    { proxy: place, headers },
    { proxy: { url: place, auth: ADA, headers } },
  ]) {
    const error = await failureOf(dial(stage.url, options));
    expect(error.code).toBe('ERR_INVALID_OPTION');
    expect(error.message).not.toContain('hunter2');
  }
  await stage.expectNoCaller();
});

describe("proxy: 'env'", () => {
  beforeEach(() => {
    for (const name of ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy', 'request_method']) {
      vi.stubEnv(name, undefined).stubEnv(name.toUpperCase(), undefined);
    }
  });
  afterEach(() => void vi.unstubAllEnvs());
  const choiceFor = (url) => chooseProxy('env', parseServerUrl(url).target);

  it.each([
    ['ws', 'HTTP_PROXY', 1],
    ['ws', 'http_proxy', 1],
    ['ws', 'HTTPS_PROXY', 0],
    ['wss', 'HTTPS_PROXY', 1],
    ['wss', 'https_proxy', 1],
    ['wss', 'HTTP_PROXY', 0],
    ['ws', 'ALL_PROXY', 1],
    ['wss', 'all_proxy', 1],
  ])('for %s: with %s opens %i tunnels, and none with NO_PROXY or unasked', async (protocol, name, count) => {
    const { url, proxy } = await startBoth(protocol);
    vi.stubEnv(name, proxy.url);
    await dial(url, { tls, proxy: 'env' });
    expect(proxy.requests).toHaveLength(count);
    await dial(url, { tls });
    vi.stubEnv('NO_PROXY', 'a.test, 127.0.0.1');
    await dial(url, { tls, proxy: 'env' });
    expect(proxy.requests).toHaveLength(count);
  });

  it.each([
    ['*', 'a.test', true],
    ['a.test', 'b.A.test.', true],
    ['.A.test', 'a.test', true],
    ['*.a.test', 'b.a.test', true],
    ['a.test', 'ba.test', false],
    ['a.test', 'a.test.b.test', false],
    [', .', 'a.test', false],
    ['a.test:80', 'a.test', true],
    ['a.test:81', 'a.test', false],
    ['0.0.1', '127.0.0.1', false],
    ['127.0.0.0/8', '127.1.2.3', true],
    ['127.0.0.0/24', '127.0.1.0', false],
    ['127.0.0.0/33', '127.0.0.0', false],
    ['::1', '[::1]', true],
    ['[::1]:81', '[::1]:81', true],
    ['::/64', '[::1]', true],
    ['::/0', '127.0.0.1', false],
  ])('with NO_PROXY=%s, goes straight to %s: %s', (entries, host, isDirect) => {
    vi.stubEnv('HTTP_PROXY', 'proxy.test:1').stubEnv('NO_PROXY', entries);
    expect(choiceFor(`ws://${host}`) === null).toBe(isDirect);
  });

  it('ignores HTTP_PROXY under CGI', () => {
    vi.stubEnv('HTTP_PROXY', 'proxy.test:1').stubEnv('REQUEST_METHOD', 'GET');
    expect(choiceFor('ws://a.test')).toBeNull();
  });

  it('takes ALL_PROXY only where no other variable applies', () => {
    vi.stubEnv('ALL_PROXY', 'socks5h://all.test').stubEnv('HTTP_PROXY', 'proxy.test:1');
    expect(choiceFor('ws://a.test').target.authority).toBe('proxy.test:1');
    expect(choiceFor('wss://a.test')).toMatchObject({
      kind: 'socks5h',
      target: { authority: 'all.test:1080' },
    });
    vi.stubEnv('REQUEST_METHOD', 'GET');
    expect(choiceFor('ws://a.test').kind).toBe('socks5h');
    vi.stubEnv('ALL_PROXY', 'ftp://all.test');
    expect(() => choiceFor('wss://a.test')).toThrow('ALL_PROXY must be');
  });

  it('names a variable that it cannot use', () => {
    vi.stubEnv('HTTPS_PROXY', 'socks4://proxy.test');
    expect(() => choiceFor('wss://a.test')).toThrow('HTTPS_PROXY must be');
  });
});

import { describe, expect, test } from 'vitest';
import { run } from '../cli/run-command.js';
import { hasIpv6 } from '../client/support.js';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO, startServer } from '../support/endpoints.js';
import { MiB, noise } from '../support/traffic.js';
import { startMicrosocks } from './support/microsocks.js';

const authority = createAuthority();
const identity = authority.issueServer(['127.0.0.1', '::1', 'chat.test']);
const tls = { ca: authority.ca };
const ADA = { username: 'ada', password: 'p@ss/wörd' };

async function echoAndClose(connection) {
  connection.send(noise(MiB));
  expect((await connection.receive()).bytes.equals(noise(MiB))).toBe(true);
  expect(await connection.close(4000)).toMatchObject({ code: 4000, wasClean: true });
}

describe.each([
  ['ws:', undefined],
  ['wss:', identity],
])('%s', (_name, serverTls) => {
  test.each(hasIpv6 ? ['127.0.0.1', '::1'] : ['127.0.0.1'])('to %s, with a login', async (host) => {
    const { url, port } = await startServer(ECHO, { tls: serverTls, host });
    const proxy = await startMicrosocks(ADA);
    await echoAndClose(await dial(url, { tls, proxy: { url: `socks5://${proxy.place}`, auth: ADA } }));
    await proxy.printed(new RegExp(`connected to ${host}:${port}`));
  });

  test('to a name that the client resolves', async () => {
    const { url, port } = await startServer(ECHO, { tls: serverTls });
    const proxy = await startMicrosocks();
    const lookup = (_name, _options, done) => done(null, '127.0.0.1');
    const named = url.replace('127.0.0.1', 'chat.test');
    await echoAndClose(await dial(named, { tls, lookup, proxy: `socks5://${proxy.place}` }));
    await proxy.printed(new RegExp(`connected to 127.0.0.1:${port}`));
  });
});

test('a name goes to the proxy with socks5h:, and to DNS with socks5:', async () => {
  const { port } = await startServer(ECHO, { host: 'localhost' });
  const proxy = await startMicrosocks();
  await echoAndClose(await dial(`ws://localhost:${port}`, { proxy: `socks5://${proxy.place}` }));
  await proxy.printed(/connected to (?:127.0.0.1|::1):/);
  await echoAndClose(await dial(`ws://localhost:${port}`, { proxy: `socks5h://${proxy.place}` }));
  await proxy.printed(/connected to localhost:/);
});

test('a missing or wrong password is a 407, and the server is not dialled directly', async () => {
  const { url, server } = await startServer();
  const { place } = await startMicrosocks(ADA);
  for (const login of ['', 'ada:mistaken@']) {
    const error = await dial(url, { proxy: `socks5://${login}${place}` }).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'ERR_PROXY_REFUSED', status: 407 });
    expect(error.message).not.toContain('mistaken');
  }
  expect(server.stats()).toMatchObject({ accepted: 0, handshakes: 0 });
});

test("the server's certificate is checked against the name, not the address", async () => {
  const { port } = await startServer({}, { tls: identity });
  const { place } = await startMicrosocks();
  const lookup = (_name, _options, done) => done(null, '127.0.0.1');
  await expect(
    dial(`wss://other.test:${port}`, { tls, lookup, proxy: `socks5://${place}` }),
  ).rejects.toMatchObject({
    cause: { code: 'ERR_TLS_CERT_ALTNAME_INVALID' },
  });
});

test('the command takes a SOCKS5 proxy from ALL_PROXY, and names the flag that it lacks', async () => {
  const { url, port } = await startServer();
  const proxy = await startMicrosocks(ADA);
  const unset = { http_proxy: '', HTTP_PROXY: '', no_proxy: '', NO_PROXY: '', all_proxy: '' };
  const env = { ...unset, ALL_PROXY: `socks5h://${proxy.place}`, FINWIRE_PROXY_PASSWORD: ADA.password };
  const call = (...args) => run([url, '--wait', '0', '--proxy', 'env', ...args], '', { env });
  expect(await call()).toMatchObject({ code: 4, stderr: expect.stringContaining('--proxy-user') });
  expect(await call('--proxy-user', 'ada')).toMatchObject({ code: 0 });
  await proxy.printed(new RegExp(`connected to 127.0.0.1:${port}`));
});

import { expect, it } from 'vitest';
import { ADA, basicHeader, refuse, startProxy } from '../client/gatekeepers.js';
import { createAuthority } from '../support/certificates.js';
import { ECHO, startServer } from '../support/endpoints.js';
import { startRawServer } from '../support/raw-peer.js';
import { startWsServer } from '../support/ws-peers.js';
import { fileWith, run } from './run-command.js';

const NAMES = [
  'FINWIRE_PASSWORD',
  'FINWIRE_PROXY_PASSWORD',
  'http_proxy',
  'https_proxy',
  'all_proxy',
  'no_proxy',
];
const UNSET = Object.fromEntries(NAMES.flatMap((name) => [[name], [name.toUpperCase()]]));
const QUIET = { code: 0, stdout: '', stderr: '' };
const call = (args, env = {}) => run([...args, '--wait', '0'], '', { env: { ...UNSET, ...env } });

it('sends cookies as typed, and Basic up front', async () => {
  const { url, peers } = await startWsServer();
  const args = [
    '--cookie',
    'a=s%3A1; b="2"',
    '--cookie',
    'c=',
    '-u',
    `ada:${ADA.password}`,
    '--auth-scheme',
    'basic',
  ];
  expect(await call([url, ...args])).toEqual(QUIET);
  const { headers } = (await peers.next()).request;
  expect(headers).toMatchObject({ cookie: 'a=s%3A1; b="2"; c=', authorization: basicHeader(ADA) });
});

it('takes the password from a file before the environment', async () => {
  const { url } = await startServer({ auth: { scheme: 'digest', users: { ada: ADA.password } } });
  const file = fileWith(`\ufeff${ADA.password}\r\n`);
  expect(await call([url, '-u', 'ada', '--password-file', file], { FINWIRE_PASSWORD: 'no' })).toEqual(QUIET);
  expect(await call([url, '-u', 'ada'], { FINWIRE_PASSWORD: ADA.password })).toEqual(QUIET);
  expect(await call([url])).toMatchObject({ code: 4, stderr: expect.stringContaining('--user') });
});

it('goes through an HTTPS proxy, and names the flags that it lacks', async () => {
  const authority = createAuthority();
  const { url, port } = await startServer(ECHO);
  const proxy = await startProxy(port, { tls: authority.issueServer(), scheme: 'digest' });
  const args = [url, '--proxy', proxy.url, '--proxy-header', 'X-A: 1'];
  expect(await call(args)).toMatchObject({ code: 3, stderr: expect.stringContaining('--proxy-ca') });
  args.push('--proxy-ca', fileWith(authority.ca));
  expect(await call(args)).toMatchObject({ code: 4, stderr: expect.stringContaining('--proxy-user') });
  args.push('--proxy-user', 'ada', '--proxy-password-file', fileWith(ADA.password));
  expect(await call(args)).toEqual(QUIET);
  expect(proxy.requests.at(-1).headers['x-a']).toBe('1');
});

it("uses the environment's proxy only when told to", async () => {
  const { url, port } = await startServer(ECHO);
  const proxy = await startProxy(port, { scheme: 'basic' });
  const env = { HTTP_PROXY: proxy.url, FINWIRE_PROXY_PASSWORD: ADA.password };
  expect(await call([url], env)).toEqual(QUIET);
  expect(
    await call([url, '--proxy', 'env', '--proxy-user', 'ada', '--proxy-auth-scheme', 'basic'], env),
  ).toEqual(QUIET);
  expect(proxy.requests).toHaveLength(1);
});

it('follows a redirect only with --max-redirects', async () => {
  const [first, second] = [await startRawServer(), await startServer(ECHO)];
  const attempt = async (...args) =>
    (await Promise.all([call([first.url, ...args]), refuse(first, 307, { Location: second.url })]))[0];
  expect(await attempt()).toMatchObject({ code: 4, stderr: expect.stringContaining('--max-redirects') });
  expect(await attempt('--max-redirects', '1')).toEqual(QUIET);
});

it.each([
  [['-u', 'ada'], 'FINWIRE_PASSWORD'],
  [['-u', 'a\n:hunter2'], '-u takes'],
  [['-u', 'ada:hunter2', '--password-file', 'a'], 'not both'],
  [['--password-file', 'a'], '--password-file needs --user'],
  [['--auth-scheme', 'ntlm'], '"basic" or "digest"'],
  [['--cookie', 'hunter2'], 'name=value'],
  [['--proxy-ca', 'a'], '--proxy-ca needs --proxy'],
  [['--proxy', 'socks4://a:hunter2@127.0.0.1:0'], 'http: or https:'],
  [['--max-retries', '1'], '--max-retries needs --reconnect'],
])('explains %j', async (args, explanation) => {
  const { url } = await startRawServer();
  const { code, stderr } = await call([url, ...args]);
  expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringContaining(explanation) });
  expect(stderr).not.toContain('hunter2');
});

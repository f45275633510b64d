import { expect, it } from 'vitest';
import { hasIpv6 } from '../client/support.js';
import { httpHead, startRawServer } from '../support/raw-peer.js';
import { startWsServer } from '../support/ws-peers.js';
import { isWindows, run, start, startEcho, temporaryPath } from './run-command.js';

it('sends the subprotocols, headers and origin that it is given', async () => {
  const { url, peers } = await startWsServer();
  const headers = ['X-A: 1', 'x-a:2', 'X-Time: 12:30', 'X-Name: Zoë €'].flatMap((header) => ['-H', header]);
  const args = ['--protocol', 'a', '--protocol', 'b', '--origin', 'https://a.example', ...headers];
  expect(await run([`${url}path?q=1`, '--wait', '0', ...args])).toEqual({ code: 0, stdout: '', stderr: '' });
  const { request } = await peers.next();
  expect(request.url).toBe('/path?q=1');
  expect(request.headers).toMatchObject({
    'sec-websocket-protocol': 'a, b',
    'sec-websocket-extensions': expect.stringContaining('permessage-deflate'),
    origin: 'https://a.example',
    'x-a': '1, 2',
    'x-time': '12:30',
    'x-name': Buffer.from('Zoë €').toString('latin1'),
  });
});

it('offers no compression with --no-compression', async () => {
  const { url, peers } = await startWsServer();
  await run([url, '--wait', '0', '--no-compression']);
  expect((await peers.next()).request.headers).not.toHaveProperty('sec-websocket-extensions');
});

it.skipIf(process.platform !== 'linux' || !hasIpv6)(
  'listens on and dials an address with a zone',
  async () => {
    const { url } = await startEcho(['--host', '[::1%lo]']);
    const zoned = url.replace(/\[.*\]/, '[::1%lo]');
    expect(await run([zoned, '--wait', '0'], 'a\n')).toEqual({ code: 0, stdout: 'a\n', stderr: '' });
  },
);

it.skipIf(isWindows)('exits with 3 when nothing listens', async () => {
  const result = await run(['ws://localhost/', '--unix-socket', temporaryPath('absent')]);
  expect(result).toEqual({ code: 3, stdout: '', stderr: expect.stringMatching(/^finwire: .*absent.*\n$/) });
});

it('exits with 3 after --connect-timeout', async () => {
  const { url } = await startRawServer();
  const result = await run([url, '--connect-timeout', '50ms']);
  expect(result).toMatchObject({ code: 3, stderr: expect.stringContaining('--connect-timeout') });
});

it("exits with 4 on a refusal, and shows the server's text without its escape codes", async () => {
  const { url, peers } = await startRawServer();
  const exited = run([url]);
  const peer = await peers.next();
  await peer.readHead();
  const body = 'Sign in\x1b[2J first';
  peer.write(httpHead('HTTP/1.1 401 Unauthorized', { 'Content-Length': body.length }), body);
  const { code, stderr } = await exited;
  expect(code).toBe(4);
  expect(stderr).toContain('401');
  expect(stderr.split('Sign in\\u001b[2J first')).toHaveLength(2);
});

it.skipIf(isWindows)('stops quietly on Ctrl-C during the handshake', async () => {
  const { url, peers } = await startRawServer();
  const { child, exited } = start([url]);
  await peers.next();
  child.kill('SIGINT');
  expect(await exited).toEqual({ code: 130, stdout: '', stderr: '' });
});

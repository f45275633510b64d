import { inspect } from 'node:util';
import { expect, it, onTestFinished, vi } from 'vitest';
import { chooseProxy } from '../../src/client/dialing/proxy.js';
import { parseServerUrl } from '../../src/client/dialing/target.js';
import { ReconnectingClient } from '../../src/index.js';
import { dial } from '../support/endpoints.js';
import { upgradeResponse } from '../support/raw-peer.js';
import { failureOf, startStage, stopTheClock } from './support.js';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const OPEN = '05 00 00 01 00000000 0000';
const NAME = `03 09 ${Buffer.from('chat.test').toString('hex')}`;
const LOGIN = `01 03 ${Buffer.from('ada').toString('hex')} 09 ${Buffer.from('hunter2é').toString('hex')}`;
const auth = { username: 'ada', password: 'hunter2é' };

async function startScripted() {
  const stage = await startStage();
  /** Takes the next caller through pairs of what it must send and what it gets, a byte at a time. */
  async function play(...script) {
    const peer = await stage.peers.next();
    for (const [expected, reply] of script) {
      expect((await peer.read(hex(expected).length)).toString('hex')).toBe(hex(expected).toString('hex'));
      await peer.writeInPieces(hex(reply));
    }
    return peer;
  }
  const tunnel = (address, reply = OPEN) => play(['05 01 00', '05 00'], [`05 01 00 ${address} 0050`, reply]);
  const place = `127.0.0.1:${stage.port}`;
  return { ...stage, play, tunnel, place, socks5: `socks5://${place}`, socks5h: `socks5h://${place}` };
}

async function upgrade(peer, outcome) {
  const request = await peer.readHead();
  peer.write(upgradeResponse(request));
  await outcome;
  return request;
}

const finding = (...addresses) =>
  vi.fn((_name, _options, done) =>
    done(
      null,
      addresses.map((address) => ({ address })),
    ),
  );

it.each([
  ['chat.test', NAME, OPEN],
  ['127.0.0.9', '01 7f000009', `05 00 00 ${NAME} 0001`],
  ['[::1]', `04 ${'00'.repeat(15)}01`, `05 00 00 04 ${'ff'.repeat(18)}`],
  ['[2001:db8::]', `04 20010db8 ${'00'.repeat(12)}`, `05 00 00 03 ff ${'61'.repeat(257)}`],
  ['[1:2:3:4:5:6:7:abcd]', '04 0001 0002 0003 0004 0005 0006 0007 abcd', '05 00 00 03 00 0000'],
])('asks socks5h: for %s, and reads its reply in pieces', async (host, address, reply) => {
  const proxy = await startScripted();
  const lookup = finding();
  const outcome = dial(`ws://${host}/a`, { proxy: proxy.socks5h, lookup });
  const request = await upgrade(await proxy.tunnel(address, reply), outcome);
  expect(request).toMatchObject({ startLine: 'GET /a HTTP/1.1', headers: { host } });
  expect(lookup).not.toHaveBeenCalled();
});

it('resolves the name for socks5:, and asks for each address in turn', async () => {
  const proxy = await startScripted();
  const lookup = finding('::ffff:127.0.0.2', 'fe80::1%lo', '127.0.0.3');
  const outcome = dial('ws://chat.test', { proxy: proxy.socks5, lookup, family: 'IPv6' });
  await proxy.tunnel(`04 ${'00'.repeat(10)} ffff 7f000002`, '05 08');
  const { headers } = await upgrade(await proxy.tunnel('01 7f000003'), outcome);
  expect(headers.host).toBe('chat.test');
  expect(lookup.mock.calls).toEqual([['chat.test', { all: true, family: 6 }, expect.any(Function)]]);
});

it('reports the address that may work later', async () => {
  const proxy = await startScripted();
  const lookup = finding('127.0.0.2', '127.0.0.3');
  const failure = failureOf(dial('ws://chat.test', { proxy: proxy.socks5, lookup }));
  await proxy.tunnel('01 7f000002', '05 05');
  await proxy.tunnel('01 7f000003', '05 08');
  expect(await failure).toMatchObject({ status: 502 });
});

it.each([finding(), finding('chat.test'), () => Promise.reject(new Error('down'))])(
  'leaves the proxy alone if the lookup fails (%#)',
  async (lookup) => {
    const proxy = await startScripted();
    const error = await failureOf(dial('ws://chat.test', { proxy: proxy.socks5, lookup }));
    expect(error).toMatchObject({ code: 'ERR_CONNECT_FAILED', message: expect.stringContaining('resolve') });
    await proxy.expectNoCaller();
  },
);

it.each(['01 00', '05 00'])('logs in, and takes %s for a yes', async (yes) => {
  const { play, socks5h } = await startScripted();
  for (const proxy of [{ url: socks5h, auth }, new URL(socks5h.replace('//', '//ada:hunter2é@'))]) {
    const outcome = dial('ws://chat.test', { proxy });
    await upgrade(
      await play(['05 02 00 02', '05 02'], [LOGIN, yes], [`05 01 00 ${NAME} 0050`, OPEN]),
      outcome,
    );
  }
});

it.each([
  ['05 01', 502, 'general failure'],
  ['05 02', 403, 'rules'],
  ['05 03', 502, 'network is unreachable'],
  ['05 04', 502, 'host is unreachable'],
  ['05 05', 502, 'refused'],
  ['05 06', 504, 'TTL'],
  ['05 07', 501, 'CONNECT'],
  ['05 08', 501, 'type of address'],
  ['05 f0', 502, 'reply 240'],
  ['05 00 00 09 00', 0, 'address type 9'],
  ['04', 0, 'does not speak SOCKS5'],
])('explains the reply %s', async (reply, status, text) => {
  const proxy = await startScripted();
  const failure = failureOf(dial('ws://chat.test', { proxy: proxy.socks5h }));
  await (await proxy.tunnel(NAME, reply)).readToEnd();
  const error = await failure;
  expect(error).toMatchObject({ code: status ? 'ERR_PROXY_REFUSED' : 'ERR_HANDSHAKE_INVALID', status });
  expect(error.message).toContain(text);
  expect(error.message).toContain(`the proxy ${proxy.place}`);
});

it.each([
  [undefined, [['05 01 00', '05 ff']], 407, 'wants a login'],
  [undefined, [['05 01 00', '05 02']], 407, 'wants a login'],
  [undefined, [['05 01 00', '48']], 0, 'does not speak SOCKS5'],
  [auth, [['05 02 00 02', '05 01']], 0, 'not offered'],
  [auth, [['05 02 00 02', '05 ff']], 407, 'takes no name'],
  [
    auth,
    [
      ['05 02 00 02', '05 02'],
      [LOGIN, '01 01'],
    ],
    407,
    'is wrong',
  ],
])('explains a failed login, and tries no other address (%#)', async (auth, script, status, text) => {
  const proxy = await startScripted();
  const lookup = finding('127.0.0.2', '127.0.0.3');
  const failure = failureOf(dial('ws://chat.test', { proxy: { url: proxy.socks5, auth }, lookup }));
  await proxy.play(...script);
  expect(await failure).toMatchObject({ status, message: expect.stringContaining(text) });
  expect(inspect(await failure, { showHidden: true })).not.toContain('hunter2');
});

it.each(['', '05 00 00 01 00', OPEN])('fails at once if the proxy hangs up after "%s"', async (reply) => {
  for (const url of ['ws://chat.test', 'wss://chat.test:80']) {
    const proxy = await startScripted();
    const failure = failureOf(dial(url, { proxy: proxy.socks5h }));
    (await proxy.tunnel(NAME, reply)).end();
    expect(await failure).toMatchObject({ code: 'ERR_CONNECT_FAILED' });
  }
});

it('has one deadline for the lookup and the proxy, and obeys the signal', async () => {
  const proxy = await startScripted();
  stopTheClock();
  const options = { proxy: proxy.socks5, handshakeTimeoutMs: 60_000 };
  const lookup = (_name, _options, done) => setTimeout(done, 40_000, null, '127.0.0.2');
  const late = failureOf(dial('ws://chat.test', { ...options, lookup }));
  await vi.advanceTimersByTimeAsync(40_000);
  const peer = await proxy.tunnel('01 7f000002', '05');
  vi.advanceTimersByTime(20_000);
  expect(await late).toMatchObject({ code: 'ERR_HANDSHAKE_TIMEOUT' });
  await peer.readToEnd();

  const controller = new AbortController();
  const aborted = failureOf(dial('ws://127.0.0.2', { ...options, signal: controller.signal }));
  const second = await proxy.tunnel('01 7f000002', '');
  controller.abort('enough');
  expect(await aborted).toBe('enough');
  await second.readToEnd();
});

it('retries an unreachable server, but not a forbidden one', async () => {
  const proxy = await startScripted();
  const client = new ReconnectingClient('ws://chat.test', {
    proxy: proxy.socks5h,
    backoff: { initialDelayMs: 1 },
    onError() {},
  });
  onTestFinished(() => client.close());
  for (const reply of ['05 05', '05 06', '05 02']) await proxy.tunnel(NAME, reply);
  expect((await client.closed).error).toMatchObject({ code: 'ERR_PROXY_REFUSED', status: 403 });
});

it('refuses what SOCKS5 cannot carry, before it dials', async () => {
  const { socks5h: url, expectNoCaller } = await startScripted();
  for (const proxy of [
    { url, auth: { ...auth, scheme: 'digest' } },
    { url, auth: { ...auth, password: `hunter2${'é'.repeat(125)}` } },
    { url, headers: { 'X-A': '1' } },
    { url, tls: {} },
    `${url}/hunter2@a`,
  ]) {
    const error = await failureOf(dial('ws://chat.test', { proxy }));
    expect(error.code).toBe('ERR_INVALID_OPTION');
    expect(error.message).not.toContain('hunter2');
  }
  const long = await failureOf(dial(`ws://${'a.'.repeat(127)}test`, { proxy: url }));
  expect(long.code).toBe('ERR_INVALID_ARGUMENT');
  await expectNoCaller();
});

it.each([
  ['SOCKS5://Proxy.test', 'proxy.test:1080'],
  ['socks5://proxy.test:80/', 'proxy.test:80'],
  ['socks5h://[::1]', '[::1]:1080'],
])('takes %s for %s', (url, authority) => {
  expect(chooseProxy(url, parseServerUrl('ws://a.test').target).target.authority).toBe(authority);
});

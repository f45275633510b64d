import { connect } from 'node:net';
import { Duplex } from 'node:stream';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { createAuthority } from '../support/certificates.js';
import { ECHO, listen, startServer } from '../support/endpoints.js';
import { binaryHeader, textHeader } from '../support/proxy-headers.js';
import { Op } from '../support/raw-frames.js';
import { dialRaw, upgradeRequest } from '../support/raw-peer.js';
import {
  dialTls,
  eventually,
  hasUnixSockets,
  NEVER_MS,
  readResponse,
  socketPath,
  usageError,
  watchChannel,
} from './support.js';

const CLIENT = '192.0.2.1';
const IPV4 = 'c0000201 7f000001 c350 01bb';
const LOOPBACK6 = '00000000000000000000000000000001';
const authority = createAuthority();
const identity = authority.issueServer();

function start(options, listenOptions) {
  const usual = { ...ECHO, trustProxy: ['127.0.0.1'], handshakeTimeoutMs: NEVER_MS };
  return startServer({ ...usual, ...options }, { proxyProtocol: true, ...listenOptions });
}

async function upgrade(port, header, headers) {
  const peer = await dialRaw(port);
  peer.write(header, upgradeRequest({ headers }));
  return { peer, status: (await readResponse(peer)).status };
}

/** `send(socket, bytes)` writes the header and the ClientHello. */
async function dialTlsBehind(port, header, send = (socket, bytes) => socket.write(bytes)) {
  const raw = connect({ port, host: '127.0.0.1', noDelay: true });
  onTestFinished(() => void raw.destroy());
  let isFirst = true;
  const socket = new Duplex({
    read() {},
    async write(chunk, _encoding, done) {
      await (isFirst ? send(raw, Buffer.concat([header, chunk])) : raw.write(chunk));
      isFirst = false;
      done();
    },
  });
  raw.on('data', (chunk) => socket.push(chunk)).on('close', () => socket.push(null));
  return Object.assign(await dialTls({ socket, ca: authority.ca }), { raw });
}

describe('remoteAddress', () => {
  test.each([
    ['version 1, IPv4', textHeader(CLIENT), CLIENT],
    ['version 1, IPv6', textHeader('2001:DB8:0:0::1'), '2001:db8::1'],
    ['version 1, mapped', textHeader(`::ffff:${CLIENT}`), CLIENT],
    ['UNKNOWN', 'PROXY UNKNOWN\r\n', '127.0.0.1'],
    ['UNKNOWN, at its longest', `PROXY UNKNOWN ${'f'.repeat(91)}\r\n`, '127.0.0.1'],
    ['version 2, IPv4', binaryHeader('21 11', IPV4), CLIENT],
    [
      'version 2, IPv6',
      binaryHeader('21 21', `20010db8${'0'.repeat(23)}1 ${LOOPBACK6} c350 01bb`),
      '2001:db8::1',
    ],
    [
      'version 2, mapped',
      binaryHeader('21 21', `${'0'.repeat(20)}ffffc0000201 ${LOOPBACK6} c350 01bb`),
      CLIENT,
    ],
    ['TLVs', binaryHeader('21 11', `${IPV4} 01 0002 6832 04 0000 ea 0001 00`), CLIENT],
    ['the longest header', binaryHeader('21 11', `${IPV4} 04 fff0 ${'00'.repeat(0xfff0)}`), CLIENT],
    ['LOCAL', binaryHeader('20 00'), '127.0.0.1'],
    ['LOCAL, with addresses to ignore', binaryHeader('20 11', IPV4), '127.0.0.1'],
    ['UNSPEC', binaryHeader('21 00', 'abcd'), '127.0.0.1'],
    ['a Unix client', binaryHeader('21 31', '00'.repeat(216)), '127.0.0.1'],
  ])('follows %s, and not what the client claims', async (_name, header, address) => {
    const { port, events } = await start();
    await upgrade(port, header, { 'X-Forwarded-For': '198.51.100.7' });
    expect((await events.connect.next()).remoteAddress).toBe(address);
  });

  test('follows X-Forwarded-For if the header names another trusted proxy', async () => {
    const { port, events } = await start({ trustProxy: ['127.0.0.1', CLIENT] });
    await upgrade(port, textHeader(CLIENT), { 'X-Forwarded-For': '198.51.100.7' });
    expect((await events.connect.next()).remoteAddress).toBe('198.51.100.7');
  });

  test.runIf(hasUnixSockets)('comes through a Unix socket', async () => {
    const { path, events } = await start({ trustProxy: ['unix'] }, { path: socketPath() });
    const socket = connect(path);
    onTestFinished(() => void socket.destroy());
    socket.write(`${textHeader(CLIENT)}${upgradeRequest()}`);
    expect((await events.connect.next()).remoteAddress).toBe(CLIENT);
  });
});

test.each([[CLIENT], ['127.0.0.1']])('X-Forwarded-Host from %s is not believed', async (address) => {
  const { port } = await start();
  const header = address === CLIENT ? textHeader(CLIENT) : binaryHeader('20 00');
  const headers = { Origin: 'https://other.example', 'X-Forwarded-Host': 'other.example' };
  expect((await upgrade(port, header, headers)).status).toBe(403);
});

describe.each([
  ['version 1', textHeader(CLIENT)],
  ['version 2', binaryHeader('21 11', `${IPV4} 04 0001 00`)],
])('the bytes behind %s', (_name, header) => {
  test.each([
    [1, {}],
    [1000, {}],
    [1000, { guard: async () => true }],
  ])('reach the handlers in pieces of %i (%#)', async (pieceBytes, options) => {
    const { port } = await start(options);
    const peer = await dialRaw(port);
    const bytes = Buffer.concat([header, Buffer.from(upgradeRequest()), peer.frame(Op.text, 'early')]);
    await peer.writeInPieces(bytes, pieceBytes);
    expect((await peer.readHead()).status).toBe(101);
    expect(await peer.readText()).toBe('early');
  });

  test.each([1, header.length, header.length + 3, 10_000])('reach TLS after a cut at %i', async (at) => {
    const { port, events, server } = await start({}, { tls: identity });
    const peer = await dialTlsBehind(port, header, async (raw, bytes) => {
      await new Promise((resolve) => raw.write(bytes.subarray(0, at), resolve));
      await eventually(() => server.stats().handshakes).toBe(1);
      await new Promise(setImmediate);
      raw.write(bytes.subarray(at));
    });
    peer.write(upgradeRequest(), peer.frame(Op.text, 'hello'));
    await peer.readHead();
    expect(await peer.readText()).toBe('hello');
    expect((await events.connect.next()).remoteAddress).toBe(CLIENT);
    peer.raw.end();
    expect((await events.disconnect.next()).code).toBe(1006);
  });
});

describe.each([
  ['without TLS', {}],
  ['with TLS', { tls: identity }],
])('%s, a socket', (_name, listenOptions) => {
  test.each([
    ['no header', 'G', 'is missing'],
    ['a ClientHello', '\x16', 'is missing'],
    ['a bare LF', 'PROXY UNKNOWN\n', 'valid line'],
    ['an endless line', `PROXY UNKNOWN ${'f'.repeat(93)}`, '107 bytes'],
    ['a leading zero', textHeader('192.0.2.01'), 'valid line'],
    ['the wrong family', 'PROXY TCP4 ::1 ::1 1 2\r\n', 'valid line'],
    ['a port too high', 'PROXY TCP6 ::1 ::1 1 65536\r\n', 'valid line'],
    ['version 3', binaryHeader('31 11', IPV4), 'version or command'],
    ['command 2', binaryHeader('22 11', IPV4), 'version or command'],
    ['family 4', binaryHeader('21 41', IPV4), 'family'],
    ['short addresses', binaryHeader('21 21', IPV4), 'too short'],
    ['a cut TLV', binaryHeader('21 11', `${IPV4} 04 0002 00`), 'TLV'],
    ['a wrong checksum', binaryHeader('21 11', `${IPV4} 03 0004 00000000`), 'checksum'],
  ])('with %s is closed at once', async (_fault, header, words) => {
    const refusals = watchChannel('finwire.refusal');
    const { port, server } = await start({}, listenOptions);
    const peer = await dialRaw(port);
    peer.write(header);
    expect(await peer.readToEnd()).toHaveLength(0);
    expect(refusals.all).toMatchObject([{ cause: 'proxyProtocol', message: expect.stringContaining(words) }]);
    expect(server.stats().handshakes).toBe(0);
  });

  test('from outside trustProxy is closed, whatever it sends', async () => {
    const { port, server } = await start({ trustProxy: [CLIENT] }, listenOptions);
    const peer = await dialRaw(port);
    peer.write(textHeader(CLIENT), upgradeRequest());
    expect(await peer.readToEnd()).toHaveLength(0);
    expect(server.stats()).toMatchObject({ accepted: 0, handshakes: 0, refusals: { proxyProtocol: 1 } });
  });

  test.each(['PROXY TC', 'PROXY UNKNOWN\r\n'])('that stops after %j meets the deadline', async (text) => {
    const { port, server } = await start({ handshakeTimeoutMs: 30 }, listenOptions);
    const peer = await dialRaw(port);
    peer.write(text);
    await peer.ended;
    expect(server.stats().refusals).toEqual({ timeout: 1 });
  });

  test.each(['end', 'reset'])('that only checks health and leaves by %s is no refusal', async (leave) => {
    const { port, server } = await start({}, listenOptions);
    for (const header of ['', binaryHeader('20 00'), textHeader(CLIENT)]) {
      const peer = await dialRaw(port);
      await peer.write(header);
      await eventually(() => server.stats().handshakes).toBe(1);
      peer[leave]();
      await eventually(() => server.stats().handshakes).toBe(0);
    }
    expect(server.stats().refusals).toEqual({});
  });

  test('counts toward maxConnectionsPerIp from its header on', async () => {
    const { port, server } = await start({ maxConnectionsPerIp: 1 }, listenOptions);
    async function statusFor(address) {
      if (!listenOptions.tls) return (await upgrade(port, textHeader(address))).status;
      const peer = await dialTlsBehind(port, textHeader(address));
      peer.write(upgradeRequest());
      return (await peer.readHead()).status;
    }
    const silent = await dialRaw(port);
    await silent.write(textHeader(CLIENT));
    expect([await statusFor('192.0.2.2'), await statusFor(CLIENT)]).toEqual([101, 429]);
    silent.end();
    await eventually(() => server.stats().handshakes).toBe(0);
    expect([await statusFor(CLIENT), await statusFor(CLIENT)]).toEqual([101, 429]);
  });

  test('in the middle of its header does not delay close()', async () => {
    const { port, server } = await start({}, listenOptions);
    const peer = await dialRaw(port);
    peer.write('PROXY');
    await eventually(() => server.stats().handshakes).toBe(1);
    await Promise.all([server.close({ timeoutMs: NEVER_MS }), peer.ended]);
  });
});

test("a failure of TLS is reported with the client's address", async () => {
  const refusals = watchChannel('finwire.refusal');
  const { port } = await start({}, { tls: identity });
  (await dialRaw(port)).write(textHeader(CLIENT), upgradeRequest());
  expect(await refusals.next()).toMatchObject({ cause: 'tls', remoteAddress: CLIENT });
});

test('healthPath is served behind LOCAL', async () => {
  const { port } = await start({ healthPath: '/health' });
  const peer = await dialRaw(port);
  peer.write(binaryHeader('20 00'), 'GET /health HTTP/1.0\r\n\r\n');
  expect((await readResponse(peer)).status).toBe(200);
});

test('another listener of the server believes no header', async () => {
  const { server } = await start();
  const { port } = await server.listen({ port: 0, host: '127.0.0.1' });
  expect((await upgrade(port, textHeader(CLIENT))).status).toBe(400);
});

test.each([
  [{}, { port: 0, proxyProtocol: true }, 'trustProxy'],
  [{ trustProxy: ['loopback'] }, { path: 'never', proxyProtocol: true }, "'unix'"],
  [{ trustProxy: ['unix'] }, { path: 'never', proxyProtocol: true, tls: identity }, 'needs a port'],
  [{}, { path: 'never', reusePort: true }, 'needs a port'],
])('listen rejects options that cannot work (%#)', async (options, listenOptions, words) => {
  const listening = new WebSocketServer(options).listen(listenOptions);
  await expect(listening).rejects.toEqual(usageError('ERR_INVALID_OPTION', words));
});

test.runIf(process.platform === 'linux')('reusePort shares a port, or says that Node cannot', async () => {
  const first = listen(new WebSocketServer(), { reusePort: true });
  if (Number.parseInt(process.versions.node, 10) < 22) {
    await expect(first).rejects.toEqual(usageError('ERR_INVALID_OPTION', 'reusePort needs Node'));
    return;
  }
  const { port, server } = await first;
  await expect(listen(new WebSocketServer(), { port })).rejects.toMatchObject({ code: 'ERR_LISTEN_FAILED' });
  await listen(new WebSocketServer(ECHO), { port, reusePort: true });
  await server.close();
  expect((await upgrade(port, '')).status).toBe(101);
});

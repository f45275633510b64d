import { once } from 'node:events';
import { createServer } from 'node:https';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { createAuthority, toPfx } from '../support/certificates.js';
import { ECHO, listen, startServer } from '../support/endpoints.js';
import { upgradeRequest } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import { dialTls, expectEcho, usageError, watchChannel } from './support.js';

const [authority, other] = [createAuthority(), createAuthority('other CA')];
const { ca } = authority;
const [identity, renewed] = [authority.issueServer(), other.issueServer()];
const [ada, stranger] = [authority.issueClient('ada'), other.issueClient('stranger')];
const mutual = { ...identity, ca, requestCert: true };
const UNTRUSTED = [
  ['no certificate', {}],
  ["another authority's certificate", stranger],
  ['an expired certificate', authority.issueClient('late', { expired: true })],
];

/** Returns a TLS session to resume. */
async function upgradeOnce(options) {
  const peer = await dialTls({ ca, ...options });
  const session = new Promise((resolve) => peer.socket.once('session', resolve));
  peer.write(upgradeRequest());
  await peer.readHead();
  return { session, isResumed: peer.socket.isSessionReused() };
}

describe('client certificates', () => {
  test('a trusted one is in the request, also of an attached server', async () => {
    const { server, url, events } = await startServer({}, { tls: mutual });
    const https = createServer(mutual);
    onTestFinished(() => void https.close());
    server.attach(https);
    await once(https.listen(0, '127.0.0.1'), 'listening');
    for (const each of [url, `wss://127.0.0.1:${https.address().port}`]) {
      await connectWs(each, { ca, ...ada });
      expect((await events.connect.next()).request.certificate.subject.CN).toBe('ada');
    }
  });

  test.each(UNTRUSTED)('%s is refused, counted and put down to its address', async (_name, client) => {
    const refusals = watchChannel('finwire.refusal');
    const { server, url } = await startServer({ maxConnectionsPerIp: 1 }, { tls: mutual });
    await expect(connectWs(url, { ca, ...client })).rejects.toThrow();
    expect(await refusals.next()).toMatchObject({ cause: 'tls', remoteAddress: '127.0.0.1' });
    await connectWs(url, { ca, ...ada });
    expect(server.stats()).toMatchObject({ accepted: 1, handshakes: 0, refusals: { tls: 1 } });
  });

  test.each(UNTRUSTED)(
    'where they are optional, %s shows as none, also on resuming',
    async (_name, client) => {
      const { port, events } = await startServer({}, { tls: { ...mutual, rejectUnauthorized: false } });
      const { session } = await upgradeOnce({ port, ...client });
      expect((await upgradeOnce({ port, ...client, session: await session })).isResumed).toBe(true);
      expect(events.connect.all.map(({ request }) => request.certificate)).toEqual([undefined, undefined]);
    },
  );

  test('requestCert needs a ca', async () => {
    const listening = listen(new WebSocketServer(), { tls: { ...identity, requestCert: true } });
    await expect(listening).rejects.toEqual(usageError('ERR_INVALID_OPTION', 'tls.ca'));
  });
});

describe('updateTls', () => {
  test.each([
    ['PEM', renewed],
    ['PFX', { pfx: toPfx(renewed, 'secret'), passphrase: 'secret' }],
  ])('gives new handshakes a %s certificate, and open connections go on', async (_name, next) => {
    const { server, url } = await startServer(ECHO, { tls: mutual });
    const earlier = await connectWs(url, { ca, ...ada });
    server.updateTls(next);
    await expectEcho(await connectWs(url, { ca: other.ca, ...ada }));
    await expect(connectWs(url, { ca, ...ada })).rejects.toThrow('certificate');
    await expect(connectWs(url, { ca: other.ca })).rejects.toThrow();
    await expectEcho(earlier);
  });

  test("a new ca shuts out the old one's clients, even those with a session", async () => {
    const { server, port, url } = await startServer(ECHO, { tls: mutual });
    const session = await (await upgradeOnce({ port, ...ada })).session;
    server.updateTls({ ca: other.ca });
    await expect(upgradeOnce({ port, ...ada, session })).rejects.toThrow();
    await expectEcho(await connectWs(url, { ca, ...stranger }));
  });

  test.each([
    [{ cert: renewed.cert }, 'key and cert'],
    [{ cert: renewed.cert, key: identity.key }, 'cannot be used'],
    [{ cert: 'cert.pem', key: 'key.pem' }, 'contents of files'],
    [{ ca, requestCert: true }, 'requestCert'],
  ])('changes nothing if the options are unusable (%#)', async (changes, words) => {
    const { server, url } = await startServer(ECHO, { tls: identity });
    expect(() => server.updateTls(changes)).toThrow(usageError('ERR_INVALID_OPTION', words));
    await expectEcho(await connectWs(url, { ca }));
  });

  test('takes inherited options and methods, as listen does, and the same SNICallback again', async () => {
    class Tls {
      #names = [];
      get names() {
        return this.#names;
      }
      SNICallback(name, done) {
        done(null, void this.#names.push(name));
      }
    }
    const tls = Object.assign(new Tls(), identity);
    const { server, url } = await startServer(ECHO, { tls });
    server.updateTls(tls);
    server.updateTls(Object.create(renewed));
    await connectWs(url, { ca: other.ca, servername: 'localhost' });
    expect(tls.names).toEqual(['localhost']);
  });

  test('needs a TLS listener', async () => {
    const { server } = await startServer();
    expect(() => server.updateTls(identity)).toThrow(usageError('ERR_INVALID_STATE', 'setSecureContext'));
  });
});

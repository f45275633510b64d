// HAProxy ends HTTP/2, and passes each stream on as an HTTP/1.1 upgrade.
import { expect, test } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO, startServer } from '../support/endpoints.js';
import { MiB, noise } from '../support/traffic.js';
import { startMicrosocks } from './support/microsocks.js';
import { LOOPBACK, startPeer } from './support/peer-process.js';
import { findProgram } from './support/programs.js';

const authority = createAuthority();
const identity = authority.issueServer();
const tls = { ca: authority.ca };

/** Tells the server the client's port in X-Port, which shows who shared a session. */
async function startBridge(scheme, upstreamPort) {
  const program = findProgram('haproxy', { debianPackage: 'haproxy', setting: 'FINWIRE_HAPROXY' });
  const { port } = await startPeer(program, {
    ready: /^/,
    configure({ port }) {
      const config = [
        'global',
        'maxconn 100',
        'tune.h2.max-concurrent-streams 4',
        'listen bridge',
        'mode http',
        ...['client', 'connect', 'server'].map((name) => `timeout ${name} 60s`),
        `bind ${LOOPBACK}:${port} ${scheme === 'wss' ? 'ssl crt identity.pem alpn h2' : 'proto h2'}`,
        'http-request set-header X-Port %cp',
        `server one ${LOOPBACK}:${upstreamPort}`,
      ];
      const files = { 'haproxy.cfg': `${config.join('\n')}\n`, 'identity.pem': identity.cert + identity.key };
      return { args: ['-db', '-f', 'haproxy.cfg'], files };
    },
  });
  return `${scheme}://${LOOPBACK}:${port}/`;
}

test.each([
  ['ws', false],
  ['wss', false],
  ['ws', true],
  ['wss', true],
])('%s: through HAProxy, with SOCKS5: %s', async (scheme, hasSocks) => {
  const { port, events } = await startServer({
    ...ECHO,
    auth: { scheme: 'digest', users: { ada: 'right' } },
    protocols: ['chat'],
    compression: true,
  });
  const url = await startBridge(scheme, port);
  const proxy = hasSocks ? `socks5://${(await startMicrosocks()).place}` : undefined;
  const dialWith = (password) =>
    dial(url, {
      http2: true,
      tls,
      proxy,
      protocols: 'chat',
      compression: true,
      auth: { username: 'ada', password },
    });

  const connections = [];
  while (connections.length < 6) connections.push(await dialWith('right'));
  expect(new Set(events.connect.all.map(({ request }) => request.headers['x-port'])).size).toBe(2);
  await expect(dialWith('wrong')).rejects.toMatchObject({ code: 'ERR_HANDSHAKE_REFUSED', status: 401 });
  for (const connection of connections) {
    expect(connection).toMatchObject({ protocol: 'chat', extensions: expect.stringContaining('deflate') });
    connection.send(noise(MiB / 4));
    expect((await connection.receive()).bytes.equals(noise(MiB / 4))).toBe(true);
    expect(await connection.close(4000)).toMatchObject({ code: 4000, wasClean: true });
  }
});

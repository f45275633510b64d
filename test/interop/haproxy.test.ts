// HAProxy with the block that docs/deployment.md shows.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { dial, ECHO, startServer } from '../support/endpoints.js';
import { MiB, noise } from '../support/traffic.js';
import { LOOPBACK, startPeer } from './support/peer-process.js';
import { findProgram } from './support/programs.js';

const PAGE = new URL('../../docs/deployment.md', import.meta.url);
const WITH_TLVS = 'send-proxy-v2 proxy-v2-options crc32c,unique-id,authority,ssl';
const authority = createAuthority();
const identity = authority.issueServer();

/** Resolves once a health check has passed. With `endsTls`, HAProxy has the certificate. */
async function startHaproxy(upstreamPort, { sending, endsTls, passesTls }) {
  const [, shown] = /^```haproxy\r?\n(.*?)^```/ms.exec(readFileSync(PAGE, 'utf8'));
  const program = findProgram('haproxy', { debianPackage: 'haproxy', setting: 'FINWIRE_HAPROXY' });
  return startPeer(program, {
    ready: /Health check for server \S+ succeeded.*Layer7/,
    configure({ port }) {
      const config = [
        ['bind :443', `bind ${LOOPBACK}:${port}${endsTls ? ' ssl crt identity.pem' : ''}`],
        [
          /^ *server two .*$/m,
          'option log-health-checks\nlog stdout format raw daemon\nunique-id-format %ci',
        ],
        ['10.0.1.1:8080', `${LOOPBACK}:${upstreamPort}`],
        [' check-ssl verify none', passesTls ? ' check-ssl verify none' : ''],
        ['send-proxy-v2', `${sending} inter 100ms`],
      ].reduce((text, [from, to]) => {
        expect(text).toMatch(from);
        return text.replace(from, to);
      }, shown);
      const files = {
        'haproxy.cfg': `global\nmaxconn 100\n${config}`,
        'identity.pem': identity.cert + identity.key,
      };
      return { args: ['-db', '-f', 'haproxy.cfg'], files };
    },
  });
}

test.each([
  { sending: 'send-proxy' },
  { sending: 'send-proxy-v2' },
  { sending: 'send-proxy', passesTls: true },
  { sending: WITH_TLVS, passesTls: true },
  { sending: WITH_TLVS, endsTls: true },
])("the client's address comes through %j", async (setup) => {
  const options = { ...ECHO, trustProxy: [LOOPBACK], healthPath: '/healthz', maxConnectionsPerIp: 1 };
  const listenOptions = { proxyProtocol: true, tls: setup.passesTls && identity };
  const upstream = await startServer(options, listenOptions);
  const { port } = await startHaproxy(upstream.port, setup);
  const url = `${setup.passesTls || setup.endsTls ? 'wss' : 'ws'}://${LOOPBACK}:${port}`;
  const headers = { 'X-Forwarded-For': '198.51.100.7' };
  const dialFrom = (localAddress) => dial(url, { localAddress, headers, tls: { ca: authority.ca } });

  const client = await dialFrom('127.0.0.2');
  await dialFrom('127.0.0.3');
  await expect(dialFrom('127.0.0.2')).rejects.toMatchObject({ status: 429 });
  const addresses = upstream.events.connect.all.map(({ remoteAddress }) => remoteAddress);
  expect(addresses).toEqual(['127.0.0.2', '127.0.0.3']);
  client.send(noise(MiB));
  expect((await client.receive()).bytes.equals(noise(MiB))).toBe(true);
  expect(await client.close(4000)).toMatchObject({ code: 4000, wasClean: true });
  expect(upstream.server.stats().refusals).toEqual({ maxConnectionsPerIp: 1 });
});

// maxBufferedBytes blames a reader only for what it does not read, and holds for every way into the queue.
import { describe, expect, test } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { startServer } from '../support/endpoints.js';
import { roles } from '../support/roles.js';
import { CLOG_BYTES, clog, MiB, noise, turns } from '../support/traffic.js';
import { connectWs } from '../support/ws-peers.js';

const authority = createAuthority();
const tls = authority.issueServer();
const message = noise(100_000);

describe.each([
  ['compression', { compression: true }, {}],
  ['TLS', {}, { tls }],
  ['both', { compression: true }, { tls }],
])('with %s', (_, options, listenOptions) => {
  async function open() {
    const { server, url, events } = await startServer({ ...options, maxBufferedBytes: MiB }, listenOptions);
    const peer = await connectWs(url, { ca: authority.ca });
    return { server, peer, connection: await events.connect.next() };
  }

  test('a burst past the limit reaches a fast reader', async () => {
    const { server, peer, connection } = await open();
    for (let count = 0; count < 15; count++) expect(server.broadcast(message)).toBe(1);
    expect(await peer.messages.take(15)).toHaveLength(15);
    expect(connection.state).toBe('open');
  });

  test('an endless burst ends 8 MiB past the limit', async () => {
    const { connection } = await open();
    let most = 0;
    while (connection.state === 'open' && most < 20 * MiB) {
      connection.send(message);
      most = Math.max(most, connection.bufferedBytes);
    }
    expect(most).toBeLessThan(9 * MiB + 2 * message.length);
    expect((await connection.closed).error.code).toBe('ERR_SLOW_READER');
  });

  test('a peer that has stopped reading is closed, with no further send', async () => {
    const { peer, connection } = await open();
    peer.socket.pause();
    const long = noise(CLOG_BYTES / 3);
    while (connection.state === 'open') {
      for (const data of [long, 'behind it']) connection.send(data);
      const drained = connection.drain();
      await drained.catch(() => turns());
    }
    connection.terminate();
    expect((await connection.closed).error.code).toBe('ERR_SLOW_READER');
  });
});

describe.each(roles)('replaceKey, as a $name', (role) => {
  test('values that grow meet the limit', async () => {
    const maxBufferedBytes = CLOG_BYTES + MiB;
    const { connection, peer } = await role.withRawPeer({ maxBufferedBytes });
    clog(connection, peer);
    let most = 0;
    for (const value of ['short', noise(500_000)]) {
      for (let key = 0; key < 100; key++) {
        connection.send(value, { replaceKey: `${key}` });
        most = Math.max(most, connection.bufferedBytes);
      }
    }
    expect(most).toBeLessThan(maxBufferedBytes + MiB);
    connection.terminate();
    expect(await connection.closed).toMatchObject({ code: 1008, error: { code: 'ERR_SLOW_READER' } });
  });

  test('the value that is replaced does not count', async () => {
    const { connection, peer } = await role.withRawPeer({ maxBufferedBytes: CLOG_BYTES + MiB });
    clog(connection, peer);
    for (let count = 0; count < 3; count++) connection.send(Buffer.alloc(CLOG_BYTES), { replaceKey: 'one' });
    expect(connection.state).toBe('open');
  });
});

// Every implementation's client against every implementation's server.
import { describe, expect, test } from 'vitest';
import { noise } from '../support/traffic.js';
import { implementations } from './support.js';

const pairings = implementations.flatMap((from) =>
  implementations.map((to) => [from.name, to.name, from, to]),
);
const SENT = [0, 1, 126, 5000, 70_000].flatMap((size) => [noise(size), 'é'.repeat(size)]);

describe.each(pairings)('a client of %s and a server of %s', (_client, _server, { connect }, { serve }) => {
  test.each([
    false,
    true,
    { serverNoContextTakeover: true, clientNoContextTakeover: true, threshold: 100 },
    { serverMaxWindowBits: 9, clientMaxWindowBits: 10, zlibDeflateOptions: { memLevel: 4, level: 9 } },
  ])('exchange everything, with perMessageDeflate %j', async (perMessageDeflate) => {
    const { url, peers } = await serve({ perMessageDeflate });
    const client = await connect(url, ['a', 'b'], { perMessageDeflate });
    const server = await peers.next();
    for (const { ws } of [client, server]) {
      for (const data of SENT) ws.send(data);
      for (const data of SENT) {
        ws.send(data, { fin: false });
        ws.send(data);
      }
      ws.ping('last');
    }
    const expected = [...SENT.map((data) => [data]), ...SENT.map((data) => [data, data])];
    for (const { ws, messages, pongs } of [client, server]) {
      for (const parts of expected) {
        const data = await messages.next();
        expect(typeof data).toBe(typeof parts[0]);
        expect(Buffer.from(data).equals(Buffer.concat(parts.map((part) => Buffer.from(part))))).toBe(true);
      }
      expect([ws.protocol, `${await pongs.next()}`]).toEqual(['a', 'last']);
    }
    server.ws.close(4000, 'é');
    expect([await client.closed, await server.closed]).toEqual(Array(2).fill([4000, 'é']));
  });
});

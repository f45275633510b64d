// Nothing that the application gets from one connection shows another's bytes, or its credentials.
import { inspect } from 'node:util';
import pino from 'pino';
import { describe, expect, test } from 'vitest';
import { toDuplex } from '../../src/index.js';
import { encodeFrame } from '../../src/protocol/index.js';
import { connectPair, startServer } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { connectRaw } from '../support/raw-peer.js';
import { PULL } from '../support/recorder.js';
import { roles } from '../support/roles.js';
import { gate, roundTrip } from '../support/traffic.js';

const wholeBufferOf = (bytes) => Buffer.from(bytes.buffer).toString();

test("answering with a message's whole buffer shows only that message", async () => {
  const { port } = await startServer({ onMessage: (connection, { bytes }) => connection.send(bytes.buffer) });
  const [one, other] = [await connectRaw(port), await connectRaw(port)];
  one.send(Op.text, 'a secret');
  await one.readFrame();
  other.send(Op.text, 'hi');
  expect((await other.readFrame()).payload.toString()).toBe('hi');
});

test('an encoded frame has a buffer of its own', () => {
  expect(encodeFrame(Op.text, 'hi').buffer.byteLength).toBe(4);
});

describe.each(roles)('as a $name, the buffer holds nothing else behind', (role) => {
  test('a ping or a pong', async () => {
    const { peer, events } = await role.withRawPeer();
    peer.send(Op.ping, 'ping');
    peer.send(Op.pong, 'pong');
    expect([await events.ping.next(), await events.pong.next()].map(wholeBufferOf)).toEqual(['ping', 'pong']);
  });

  test('the chunks of a stream that is read late', async () => {
    const { opened, open } = gate();
    const { peer, events } = await role.withRawPeer({ onStream: () => opened });
    peer.send(Op.binary, 'one', { fin: false });
    const stream = await events.stream.next();
    stream.read(0);
    await roundTrip(peer);
    peer.send(Op.continuation, 'two');
    await roundTrip(peer);
    expect((await stream.toArray()).map(wholeBufferOf)).toEqual(['one', 'two']);
    open();
  });

  test('the chunks of a duplex that is read late', async () => {
    const { connection, peer } = await role.withRawPeer(PULL);
    const duplex = toDuplex(connection);
    for (const text of ['one', 'two', 'three']) peer.send(Op.binary, text);
    await roundTrip(peer);
    expect((await duplex.take(3).toArray()).map(wholeBufferOf)).toEqual(['one', 'two', 'three']);
  });
});

test('a connection in JSON or in a log has the fields that inspect shows', async () => {
  const headers = { Authorization: 'Bearer hush', Cookie: 'id=hush' };
  const { client, server } = await connectPair({ onUpgrade: () => ({ user: 'ada' }) }, { headers });
  for (const { connection } of [client, server]) {
    const { id, data } = connection;
    const fields = { id, state: 'open', remoteAddress: '127.0.0.1', protocol: '', data };
    const lines = [];
    pino({}, { write: (line) => lines.push(line) }).info({ connection });
    expect(JSON.stringify(connection)).toBe(JSON.stringify(fields));
    expect(JSON.parse(lines[0]).connection).toEqual(fields);
    expect(inspect(connection)).toBe(`Connection ${inspect(fields)}`);
  }
});

// A connection writes once for each turn of the event loop, however the application sends.
import { describe, expect, test, vi } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { ECHO, listen, startServer } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { connectRaw } from '../support/raw-peer.js';
import { roles } from '../support/roles.js';
import { KiB, noise, roundTrip, turns } from '../support/traffic.js';

const SPEAKERS = 12;
const texts = (frames) => frames.map(({ payload }) => `${payload}`);

function sendToEach(server, data, except) {
  for (const connection of server.connections.values()) if (connection !== except) connection.send(data);
}

test.each([
  ['broadcast', (server, except, message) => server.broadcast(message, { except })],
  ['publish', (server, except, message) => server.publish(`for ${message.text}`, message, { except })],
  ['a loop of send', (server, except, message) => sendToEach(server, message, except)],
  ['a loop that sends a string', (server, except, { text }) => sendToEach(server, text, except)],
  ['an async handler', async (server, except, message) => sendToEach(server, await message, except)],
  [
    'a broadcast with replaceKey',
    (server, except, message) => server.broadcast(message, { except, replaceKey: 'one for all' }),
  ],
])('a room that uses %s costs each listener one write, in one order', async (_, relay) => {
  const heard = [];
  const server = new WebSocketServer({
    onConnect(connection) {
      for (let speaker = 0; speaker < SPEAKERS; speaker++) connection.subscribe(`for ${speaker}`);
    },
    onMessage(connection, message) {
      heard.push(message.text);
      return relay(server, connection, message);
    },
  });
  const { port } = await listen(server);
  const peers = [];
  while (peers.length < SPEAKERS) peers.push(await connectRaw(port));
  // A busy machine must not make the turn look long.
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  const writes = [...server.connections.values()].map(({ transport }) => vi.spyOn(transport, 'write'));
  for (const [speaker, peer] of peers.entries()) peer.send(Op.text, `${speaker}`);
  const received = await Promise.all(peers.map((peer) => peer.readFrames(SPEAKERS - 1)));
  now.mockRestore();
  expect(received.map(texts)).toEqual(peers.map((_, own) => heard.filter((text) => text !== `${own}`)));
  expect(writes.map(({ mock }) => mock.calls.length)).toEqual(Array(SPEAKERS).fill(1));
});

test('broadcasts keep their order with direct sends, and miss a late subscriber', async () => {
  const { server, port, events } = await startServer();
  const peers = [];
  while (peers.length < SPEAKERS) peers.push(await connectRaw(port));
  const [first, late, ...others] = await events.connect.take(SPEAKERS);
  for (const connection of [first, ...others]) connection.subscribe('room');
  server.publish('room', 'a');
  first.send('direct');
  late.subscribe('room');
  server.publish('room', 'b');
  first.unsubscribe('room');
  server.publish('room', 'c');
  const received = await Promise.all(peers.slice(0, 3).map(roundTrip));
  expect(received.map(texts)).toEqual([
    ['a', 'direct', 'b'],
    ['b', 'c'],
    ['a', 'b', 'c'],
  ]);
});

test('a direct send to the first subscriber does not scatter the broadcasts of the others', async () => {
  const { server, port, events } = await startServer();
  for (let count = 0; count < SPEAKERS; count++) await connectRaw(port);
  (await events.connect.next()).send('ack');
  for (let count = 0; count < 100; count++) server.broadcast('short');
  expect(server.stats().memoryBytes).toBeLessThan(16 * KiB);
});

test('a turn that takes long does not hold back what was sent early in it', async () => {
  let elapsedMs = 0;
  const buffered = [];
  const { server, port } = await startServer({
    onMessage(connection, message) {
      buffered.push(connection.bufferedBytes);
      server.broadcast(message);
      elapsedMs += 30;
    },
  });
  const peers = [await connectRaw(port), await connectRaw(port), await connectRaw(port)];
  const now = vi.spyOn(performance, 'now').mockImplementation(() => elapsedMs);
  for (const peer of peers) peer.send(Op.text, 'a');
  await peers[0].readFrames(3);
  now.mockRestore();
  expect(buffered).toEqual([0, 3, 0]);
});

describe.each(roles)('as a $name', (role) => {
  test('a lone reply does not wait for the end of the turn', async () => {
    let buffered;
    const { peer } = await role.withRawPeer({
      onMessage(connection, message) {
        connection.send(message);
        process.nextTick(() => {
          buffered = connection.bufferedBytes;
        });
      },
    });
    await roundTrip(peer);
    peer.send(Op.text, 'a');
    await peer.readText();
    expect(buffered).toBe(0);
  });

  test('many ticks of one turn do not make send ask for a drain', async () => {
    const { connection, peer } = await role.withRawPeer();
    for (let tick = 0; tick < 20; tick++) {
      expect(connection.send(noise(20 * KiB))).toBe(true);
      await new Promise(process.nextTick);
    }
    await peer.readFrames(20);
  });

  test('a connection that rests between the pieces of its input loses none', async () => {
    const { peer } = await role.withRawPeer(ECHO);
    const frames = [
      peer.frame(Op.text, 'é', { fin: false }),
      peer.frame(Op.ping, 'p'),
      peer.frame(Op.continuation, '', { fin: false }),
      peer.frame(Op.continuation, '!'),
    ];
    for (const byte of Buffer.concat(frames)) {
      await peer.write([byte]);
      await turns(2);
    }
    expect(texts(await peer.readFrames(2))).toEqual(['p', 'é!']);
  });
});

test("the request's headers are whole after the handshake, and stay the same object", async () => {
  const seen = [];
  const { port, events } = await startServer({
    guard: (request) => request.path === '/' || seen.push(request.headers) > 0,
  });
  for (const path of ['/', '/looked-at']) await connectRaw(port, { path, headers: { Cookie: 'a=b' } });
  const [untouched, lookedAt] = (await events.connect.take(2)).map(({ request }) => request);
  expect([untouched.cookies.get('a'), untouched.headers.upgrade]).toEqual(['b', 'websocket']);
  expect(untouched.headers).toBe(untouched.headers);
  expect(lookedAt.headers).toBe(seen[0]);
});

import { totalmem } from 'node:os';
import { describe, expect, test } from 'vitest';
import { deflate, extensionHeader, prose, sendCompressed } from '../compression/support.js';
import { ECHO, startServer } from '../support/endpoints.js';
import { liveBytes } from '../support/memory.js';
import { Op } from '../support/raw-frames.js';
import { connectRaw } from '../support/raw-peer.js';
import { CLOG_BYTES, gate, KiB, MiB, noise, roundTrip, turns, until } from '../support/traffic.js';
import { connectWs } from '../support/ws-peers.js';

const SHED = { code: 1013, wasClean: false, error: { code: 'ERR_MEMORY_LIMIT' } };

async function connectMany({ port, events }, count, request) {
  const peers = [];
  while (peers.length < count) peers.push(await connectRaw(port, request));
  return { peers, connections: await events.connect.take(count) };
}

/** Peers whose sockets are full already, so that all further sends stay with us. */
async function connectStalled(started, count, request) {
  const { peers, connections } = await connectMany(started, count, request);
  for (const peer of peers) peer.stopReading();
  while (connections.some(({ bufferedBytes }) => bufferedBytes === 0)) {
    started.server.broadcast(Buffer.alloc(MiB), { compress: false });
    await turns();
  }
  return { peers, connections };
}

describe('stalled recipients share a broadcast', () => {
  test.each([
    ['of 20 bytes', 20, {}],
    ['of 1 KiB', KiB, {}],
    ['of 5 KiB', 5 * KiB, {}],
    ['of 100 KiB', 100 * KiB, {}],
    ['that is compressed', 2 * KiB, { compression: true }],
    ['that is a loop of sends', KiB, {}, true],
  ])('%s', async (_, length, options, isLoop) => {
    const started = await startServer(options);
    const { server } = started;
    const { peers, connections } = await connectStalled(started, 10, { headers: extensionHeader() });
    const message = noise(length);
    const [before, counted] = [await liveBytes(), server.stats().memoryBytes];
    for (let sent = 0; sent < 2 * MiB; sent += length) {
      if (isLoop) for (const connection of connections) connection.send(message);
      else server.broadcast(message);
    }
    expect(connections[0].bufferedBytes).toBeGreaterThan(2 * MiB);
    expect((await liveBytes()) - before).toBeLessThan((isLoop ? 6 : 4) * MiB);
    expect(server.stats().memoryBytes - counted).toBeLessThan((isLoop ? 5 : 3) * MiB);
    for (const peer of peers) peer.reset();
    await started.events.disconnect.take(10);
    expect(server.stats().memoryBytes).toBe(0);
  });

  test('and each gets just its own, in order', async () => {
    const started = await startServer();
    const { peers, connections } = await connectStalled(started, 3);
    const expected = connections.map(() => []);
    for (const [index, pick] of noise(3000).entries()) {
      const text = `${index}`.padEnd(pick % 7 === 0 ? 40 * pick : pick % 30);
      const left = pick % 5;
      if (left === 4) connections[index % 3].send(text);
      else started.server.broadcast(text, { except: connections[left] });
      for (const [at, texts] of expected.entries())
        if (left === 4 ? at === index % 3 : at !== left) texts.push(text);
    }
    for (const [at, peer] of peers.entries()) {
      connections[at].close();
      peer.resumeReading();
      const texts = (await peer.readClose()).before.filter(({ opcode }) => opcode === Op.text);
      expect(texts.map(({ payload }) => payload.toString())).toEqual(expected[at]);
    }
  });

  test('of each topic, whoever else subscribes to what', async () => {
    const started = await startServer();
    const { server } = started;
    const { connections } = await connectStalled(started, 10);
    for (const connection of connections) connection.subscribe('all');
    connections[0].subscribe('one');
    const before = server.stats().memoryBytes;
    for (let count = 0; count < 20_000; count++) {
      for (const topic of ['all', 'one', 'one']) server.publish(topic, Buffer.alloc(100));
    }
    expect(server.stats().memoryBytes - before).toBeLessThan(10 * MiB);
  });

  test('in the form that each has agreed to', async () => {
    const { server, url } = await startServer({ compression: true });
    const peers = [];
    for (const perMessageDeflate of [false, true, false, { serverMaxWindowBits: 10 }, true]) {
      peers.push(await connectWs(url, { perMessageDeflate }));
    }
    const texts = Array.from({ length: 300 }, (_, seed) => prose(seed < 200 || seed % 2 ? 200 : 2000, seed));
    for (const text of texts) server.broadcast(text);
    for (const { messages } of peers) expect(await messages.take(texts.length)).toEqual(texts);
  });

  test('but not a buffer that has changed between sends', async () => {
    const { peers, connections } = await connectMany(await startServer(), 4);
    const bytes = Buffer.alloc(20 * KiB);
    for (const [at, connection] of connections.entries()) connection.send(bytes.fill(at >> 1));
    const frames = await Promise.all(peers.map((peer) => peer.readFrame()));
    expect(frames.map(({ payload }) => payload.at(-1))).toEqual([0, 0, 1, 1]);
  });

  test("without keeping others' frames alive", async () => {
    const started = await startServer();
    const { server } = started;
    const { peers, connections } = await connectStalled(started, 2);
    for (let count = 0; count < 2000; count++) {
      server.broadcast(Buffer.alloc(7 * KiB), { except: connections[1] });
      server.broadcast('rare');
    }
    peers[0].reset();
    await started.events.disconnect.next();
    expect(server.stats().memoryBytes).toBeLessThan(2 * connections[1].bufferedBytes + 2 * MiB);
  });
});

test("tiny messages that wait keep no other connection's messages alive", async () => {
  const { opened, open } = gate();
  const started = await startServer();
  const held = await startServer({ onConnect: () => opened });
  started.events.message.add = () => {};
  const [busy, slow] = [await connectRaw(started.port), await connectRaw(held.port)];
  const before = await liveBytes();
  for (let count = 0; count < 500; count++) {
    slow.send(Op.text, 'a');
    for (const _ of [1, 2]) busy.send(Op.binary, Buffer.alloc(4000));
    await roundTrip(busy);
  }
  await roundTrip(slow);
  expect(held.server.stats().memoryBytes).toBeGreaterThan(100 * KiB);
  expect((await liveBytes()) - before).toBeLessThan(1.5 * MiB);
  open();
  await held.events.message.take(500);
  expect(held.server.stats().memoryBytes).toBe(0);
});

describe('maxMemoryBytes', () => {
  test('closes those with the longest unfinished messages, and spares the rest', async () => {
    const started = await startServer({ ...ECHO, maxMemoryBytes: 4 * MiB });
    const { peers } = await connectMany(started, 3);
    const begin = (peer, length) => peer.send(Op.binary, Buffer.alloc(length), { fin: false });
    for (const [at, length] of [100, 1.5 * MiB].entries()) {
      begin(peers[at], length);
      await roundTrip(peers[at]);
    }
    expect(started.server.stats().memoryBytes).toBeGreaterThan(1.5 * MiB);
    begin(peers[2], 8 * MiB);
    const { code } = await Promise.race([peers[1].readClose(), peers[2].readClose()]);
    expect(code).toBe(1013);
    expect((await peers[2].ended) ?? started.server.stats().memoryBytes).toBeLessThan(4 * MiB);
    peers[2].end();
    expect(await started.events.disconnect.next()).toMatchObject(SHED);
    peers[0].send(Op.continuation);
    expect((await peers[0].readFrame()).payload).toHaveLength(100);
  });

  test('first writes what the peers would take', async () => {
    const started = await startServer({ maxMemoryBytes: 2 * MiB });
    const { connections } = await connectMany(started, 3);
    for (const connection of connections)
      for (let seed = 0; seed < 10; seed++) connection.send(noise(100_000, seed));
    expect(connections.map(({ state }) => state)).toEqual(['open', 'open', 'open']);
  });

  test('counts what a message inflates to', async () => {
    const { port } = await startServer({ compression: true, maxMemoryBytes: 4 * MiB });
    const peer = await connectRaw(port, { headers: extensionHeader() });
    sendCompressed(peer, Op.binary, deflate(Buffer.alloc(15 * MiB)));
    expect((await peer.readClose()).code).toBe(1013);
  });

  test('closes a stalled reader with 1013, and spares one that reads', async () => {
    const started = await startServer({ ...ECHO, maxMemoryBytes: 8 * MiB });
    const { peers, connections } = await connectMany(started, 2);
    peers[0].stopReading();
    while (connections[0].send(noise(KiB)) || connections[0].state === 'open') {
      expect(started.server.stats().memoryBytes).toBeLessThanOrEqual(8 * MiB);
    }
    peers[0].resumeReading();
    await peers[0].ended;
    expect((await peers[0].readToEnd()).includes(Buffer.from('\x03\xf5The server', 'latin1'))).toBe(true);
    expect(await roundTrip(peers[1])).toEqual([]);
  });

  test('drops one whose Close frame is stuck behind a long frame, and no more than it must', async () => {
    const started = await startServer({ maxMemoryBytes: 2.5 * CLOG_BYTES });
    const { peers, connections } = await connectMany(started, 3);
    for (const [at, connection] of connections.entries()) {
      peers[at].stopReading();
      connection.send(Buffer.alloc(CLOG_BYTES - at * KiB));
      connection.flush();
    }
    expect(await started.events.disconnect.next()).toMatchObject(SHED);
    expect(connections.map(({ state }) => state)).toEqual(['closed', 'open', 'open']);
    expect(started.server.stats().closes).toEqual({ ERR_MEMORY_LIMIT: 1 });
  });

  test('reaches the unread messages of a peer that has left, and says so', async () => {
    const { opened, open } = gate();
    const started = await startServer({ maxMemoryBytes: 3 * MiB, onConnect: () => opened });
    const { peers, connections } = await connectMany(started, 2);
    peers[0].send(Op.binary, Buffer.alloc(2 * MiB));
    await until(() => started.server.stats().bytesReceived > 2 * MiB);
    peers[0].socket.end(peers[0].frame(Op.close));
    await connections[0].close();
    peers[1].send(Op.binary, Buffer.alloc(1.5 * MiB));
    await until(() => started.server.stats().bytesReceived > 3.5 * MiB);
    open();
    expect(await started.events.disconnect.next()).toMatchObject(SHED);
    expect((await started.events.message.next()).bytes).toHaveLength(1.5 * MiB);
  });

  test("is at most half of the machine's memory by default", async () => {
    const { port, events } = await startServer();
    await connectRaw(port);
    const { limit } = (await events.connect.next()).settings.memory;
    expect(limit > 0 && limit <= totalmem() / 2).toBe(true);
  });
});

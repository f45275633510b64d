import { randomBytes } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { ECHO, startServer } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { connectRaw } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import { askUpgrade, eventually, NEVER_MS, statusOf, useFakeClock } from './support.js';

const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

function sendAll(peer, payloads, opcode = Op.text) {
  return peer.write(...payloads.map((payload) => peer.frame(opcode, payload)));
}

/** Once the server is up, so that the real timers are back before it closes. */
async function startOnFakeClock(options) {
  const started = await startServer();
  useFakeClock({ alsoTimers: true });
  const counts = new Map();
  const received = [];
  started.server.route('/limited', {
    ...options,
    onConnect: (connection) => void counts.set(connection, 0),
    onMessage(connection, message) {
      counts.set(connection, counts.get(connection) + 1);
      received.push(message.text);
    },
  });

  /** Resolves when the server holds some of the peer's bytes back. */
  async function flood(payloads) {
    await sendAll(await connectRaw(started.port, { path: '/limited' }), payloads);
    const connection = [...counts.keys()].at(-1);
    while (!connection.transport.hasBacklog) await new Promise(setImmediate);
  }
  return { flood, received, counts: () => [...counts.values()] };
}

describe('rateLimit', () => {
  test('lets a burst in, and then the rate, for each connection on its own', async () => {
    const { flood, counts } = await startOnFakeClock({ rateLimit: { messagesPerSecond: 10, burst: 3 } });
    await flood(numbers(50));
    expect(counts()).toEqual([3]);
    await vi.advanceTimersByTimeAsync(1000);
    await flood(numbers(50));
    expect(counts()).toEqual([13, 3]);
  });

  test('takes a rate below one, and keeps the order', async () => {
    const { flood, received } = await startOnFakeClock({ rateLimit: 0.5 });
    await flood(numbers(5));
    await vi.advanceTimersByTimeAsync(3999);
    expect(received).toEqual(numbers(2));
    await vi.advanceTimersByTimeAsync(4001);
    expect(received).toEqual(numbers(5));
  });

  test('goes on when fake timers go, and the clock jumps back', async () => {
    const { server, port } = await startServer();
    useFakeClock({ alsoTimers: true });
    vi.advanceTimersByTime(NEVER_MS);
    server.route('/limited', { ...ECHO, rateLimit: { messagesPerSecond: 100, burst: 1 } });
    const peer = await connectRaw(port, { path: '/limited' });
    sendAll(peer, numbers(4));
    await peer.readFrames(1);
    vi.useRealTimers();
    expect(await peer.readFrames(3)).toHaveLength(3);
  });

  test('counts pings', async () => {
    const { port } = await startServer({ rateLimit: { messagesPerSecond: 100, burst: 1 } });
    const peer = await connectRaw(port);
    const start = performance.now();
    sendAll(peer, numbers(21), Op.ping);
    await peer.readFrames(21);
    expect(performance.now() - start).toBeGreaterThan(190);
  });

  test('a route can turn it off', async () => {
    const { server, port } = await startServer({ rateLimit: 0.001 });
    server.route('/free', {
      rateLimit: false,
      onMessage: (connection, message) => void connection.send(message),
    });
    const peer = await connectRaw(port, { path: '/free' });
    sendAll(peer, numbers(100));
    expect(await peer.readFrames(100)).toHaveLength(100);
  });

  test('a peer that closes at once loses nothing, even past closeTimeoutMs', async () => {
    const options = {
      rateLimit: { messagesPerSecond: 200, burst: 1 },
      closeTimeoutMs: 20,
      maxConnectionsPerIp: 1,
    };
    const { port, events } = await startServer(options);
    const peer = await connectRaw(port);
    sendAll(peer, numbers(40));
    peer.sendClose();
    peer.end();
    await events.disconnect.next();
    expect(events.message.all.map(String)).toEqual(numbers(40));
    expect(await statusOf(port)).toBe(101);
  });

  test.each([
    ['maxConnections', 503],
    ['maxConnectionsPerIp', 429],
  ])(
    'a peer that leaves messages behind keeps its share of %s, until the server closes',
    async (option, status) => {
      const { server, port, events } = await startServer({
        rateLimit: 0.001,
        [option]: 1,
        closeTimeoutMs: 20,
      });
      const peer = await connectRaw(port);
      await sendAll(peer, numbers(10));
      peer.end();
      await eventually(() => server.connections.size).toBe(0);
      expect(await askUpgrade(port)).toMatchObject({
        status,
        body: expect.stringMatching(/hung up .* has 1$/),
      });
      expect(server.stats()).toMatchObject({ connections: 0, draining: 1 });
      await server.close();
      await events.disconnect.next();
      expect(events.order).toEqual(['connect', 'message', 'disconnect']);
    },
  );
});

describe('bandwidth', () => {
  /** 100 bytes each on the wire. */
  const hundreds = (count) => numbers(count).map((number) => number.padEnd(94));

  test("lets a second's worth in, and then the rate, for each connection on its own", async () => {
    const { flood, counts } = await startOnFakeClock({ bandwidth: 2000 });
    await flood(hundreds(200));
    await flood(hundreds(200));
    await vi.advanceTimersByTimeAsync(3000);
    for (const count of counts()) expect(Math.abs(count - 80)).toBeLessThanOrEqual(1);
  });

  test('perRoute is shared evenly, and loses nothing', async () => {
    const { flood, counts } = await startOnFakeClock({ bandwidth: { perRoute: 2000 } });
    for (let peer = 0; peer < 3; peer++) await flood(hundreds(200));
    const before = counts();
    await vi.advanceTimersByTimeAsync(6000);
    for (const [index, count] of counts().entries()) {
      expect(Math.abs(count - before[index] - 40)).toBeLessThanOrEqual(1);
    }
    await vi.advanceTimersByTimeAsync(30_000);
    expect(counts()).toEqual([200, 200, 200]);
  });

  test('the tighter of two limits holds', async () => {
    const { flood, received } = await startOnFakeClock({ bandwidth: { perConnection: 2000, perRoute: 1e6 } });
    await flood(hundreds(200));
    await vi.advanceTimersByTimeAsync(1000);
    expect(Math.abs(received.length - 40)).toBeLessThanOrEqual(1);
    expect(received).toEqual(hundreds(received.length));
  });

  test('slows one large message down, which arrives whole', async () => {
    const { url, events } = await startServer({ bandwidth: 2_000_000 });
    const payload = randomBytes(3_000_000);
    const start = performance.now();
    (await connectWs(url)).socket.send(payload);
    expect((await events.message.next()).bytes.equals(payload)).toBe(true);
    expect(performance.now() - start).toBeGreaterThan(400);
  });
});

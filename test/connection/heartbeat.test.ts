import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { dial, startServer } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { PULL } from '../support/recorder.js';
import { roles } from '../support/roles.js';
import { CLOG_BYTES, clog, gate, KiB, turns, until } from '../support/traffic.js';

const heartbeat = { intervalMs: 800, timeoutMs: 800 };
const STEP_MS = 100;

/** The heartbeat runs on a clock that only the test moves. Sockets stay real. */
function stopClock() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

async function pass(durationMs, stepMs = STEP_MS) {
  for (let passed = 0; passed < durationMs; passed += stepMs) {
    vi.advanceTimersByTime(stepMs);
    await turns(2);
  }
}

function stall(durationMs) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, durationMs);
}

/** The pings that our end has sent so far, found without the peer giving a sign of life. */
async function countPings(connection, peer) {
  connection.send('mark');
  let count = 0;
  while ((await peer.readFrame()).opcode === Op.ping) count++;
  return count;
}

describe.each(roles)('the heartbeat, as a $name', (role) => {
  test.each([
    ['as set', heartbeat, 800],
    ['by default', undefined, 30_000],
  ])('pings after silence, and ends the connection after more, %s', async (_, option, periodMs) => {
    stopClock();
    const { connection, peer, events } = await role.withRawPeer({ heartbeat: option });
    const stepMs = periodMs / 8;
    await pass(periodMs - stepMs, stepMs);
    expect(await countPings(connection, peer)).toBe(0);
    await pass(periodMs, stepMs);
    expect(await countPings(connection, peer)).toBe(1);
    expect(connection.state).toBe('open');
    await pass(3 * stepMs, stepMs);
    const error = { code: 'ERR_HEARTBEAT_TIMEOUT', message: expect.stringContaining('heartbeat.timeoutMs') };
    expect(await events.disconnect.next()).toMatchObject({ code: 1006, wasClean: false, error });
    await peer.ended;
  });

  test('keeps a peer that answers', async () => {
    stopClock();
    const { connection, events } = await role.withWsPeer({ heartbeat });
    for (let round = 0; round < 4; round++) {
      await pass(1000);
      await events.pong.next();
    }
    expect(connection.state).toBe('open');
  });

  test('does not ping a peer that is sending', async () => {
    stopClock();
    const { connection, peer, events } = await role.withRawPeer({ heartbeat });
    for (let round = 0; round < 6; round++) {
      await pass(500);
      peer.send(Op.text, 'a');
      await events.message.next();
    }
    expect(await countPings(connection, peer)).toBe(0);
  });

  test('does not take our own small sends for a sign of life', async () => {
    stopClock();
    const { connection } = await role.withRawPeer({ heartbeat });
    for (let round = 0; round < 20; round++) {
      connection.send('a');
      await pass(STEP_MS);
    }
    expect((await connection.closed).error.code).toBe('ERR_HEARTBEAT_TIMEOUT');
  });

  test('has no timer when it is off', async () => {
    stopClock();
    await role.withRawPeer({ heartbeat: false });
    expect(vi.getTimerCount()).toBe(0);
  });

  test('lets ping() survive a stall past its timeout with the pong waiting', async () => {
    const { connection, peer } = await role.withRawPeer({
      heartbeat: { intervalMs: 600_000, timeoutMs: 500 },
    });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const pinged = connection.ping();
    const { payload } = await peer.readFrame();
    await turns();
    peer.send(Op.pong, payload);
    stall(20);
    vi.advanceTimersByTime(1000);
    expect(await pinged).toBeGreaterThan(0);
  });

  test('survives a stall past its timeout with the pong waiting in the socket', async () => {
    const { connection, peer, events } = await role.withRawPeer({
      heartbeat: { intervalMs: 80, timeoutMs: 160 },
    });
    expect((await peer.readFrame()).opcode).toBe(Op.ping);
    peer.send(Op.pong);
    stall(400);
    await events.pong.next();
    expect((await peer.readFrame()).opcode).toBe(Op.ping);
    expect(connection.state).toBe('open');
  });

  test('takes the progress of a large send for life, and its standstill for death', async () => {
    stopClock();
    const { connection, peer } = await role.withRawPeer({ heartbeat });
    clog(connection, peer);
    connection.send(Buffer.alloc(2 * CLOG_BYTES));
    for (let round = 0; round < 3; round++) {
      await pass(1000);
      const queued = connection.bufferedBytes;
      while (connection.bufferedBytes === queued) {
        peer.socket.read();
        await turns();
      }
    }
    expect(connection.state).toBe('open');
    while (connection.state === 'open') await pass(STEP_MS);
    expect((await connection.closed).error.code).toBe('ERR_HEARTBEAT_TIMEOUT');
  });

  test('does not blame the peer for a pong that we are not reading', async () => {
    stopClock();
    const { opened, open } = gate();
    const { connection, peer, events } = await role.withWsPeer({ heartbeat, onConnect: () => opened });
    for (let index = 0; index < 32; index++) peer.socket.send(Buffer.alloc(64 * KiB));
    await until(() => connection.transport.isReadingStopped);
    await pass(8000);
    expect(events.pong.all).toEqual([]);
    open();
    await events.pong.next();
    expect(connection.state).toBe('open');
  });

  test('blames a peer that only sends, when it is its not reading that has paused us', async () => {
    stopClock();
    const onConnect = (connection) => connection.send(Buffer.alloc(CLOG_BYTES)) || connection.drain();
    const { connection, peer } = await role.withRawPeer({ heartbeat, onConnect });
    peer.socket.pause();
    peer.write(...Array(32).fill(peer.frame(Op.binary, Buffer.alloc(64 * KiB))));
    await until(() => connection.transport.isReadingStopped);
    for (let step = 0; step < 400 && connection.state === 'open'; step++) await pass(STEP_MS);
    expect(connection.state).not.toBe('open');
    expect((await connection.closed).error.code).toBe('ERR_HEARTBEAT_TIMEOUT');
  });

  test('ends a connection that nobody reads, when its peer has gone', async () => {
    stopClock();
    const { connection, peer, events } = await role.withRawPeer({ ...PULL, heartbeat });
    peer.write(...Array(64).fill(peer.frame(Op.binary, Buffer.alloc(64 * KiB))));
    await until(() => connection.transport.isReadingStopped);
    peer.socket.destroy();
    while (connection.state === 'open') await pass(STEP_MS);
    expect(await events.disconnect.next()).toMatchObject({
      code: 1006,
      error: { code: 'ERR_CONNECTION_LOST' },
    });
  });
});

test('all connections share one timer, which goes with the last of them', async () => {
  stopClock();
  const { url, events } = await startServer();
  const clients = await Promise.all(Array.from({ length: 10 }, () => dial(url)));
  expect(vi.getTimerCount()).toBe(1);
  await Promise.all(clients.map((client) => client.close()));
  await events.disconnect.take(10);
  expect(vi.getTimerCount()).toBe(0);
});

import { existsSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { ECHO, startServer } from '../support/endpoints.js';
import { Op } from '../support/raw-frames.js';
import { connectRaw, dialRaw } from '../support/raw-peer.js';
import { Arrivals } from '../support/recorder.js';
import { connectWs } from '../support/ws-peers.js';
import {
  askUpgrade,
  eventually,
  expectEcho,
  hasUnixSockets,
  NEVER_MS,
  readResponse,
  socketPath,
  startUndecidedServer,
  usageError,
} from './support.js';

const PATIENT = { closeTimeoutMs: NEVER_MS, handshakeTimeoutMs: NEVER_MS };
const SHUTTING_DOWN = { status: 503, body: 'The server is shutting down' };
const CLOSED = usageError('ERR_INVALID_STATE', 'The server is closed');

test('sends what is queued, then 1001, and resolves after every onDisconnect', async () => {
  const { server, url, events } = await startServer(PATIENT);
  const clients = [await connectWs(url), await connectWs(url)];
  server.broadcast(Buffer.alloc(8_000_000));
  await server.close();
  const clean = { code: 1001, wasClean: true, error: undefined };
  expect(events.disconnect.all).toMatchObject([clean, clean]);
  expect(server.connections.size).toBe(0);
  for (const { closed, messages } of clients) {
    expect(await closed).toEqual({ code: 1001, reason: SHUTTING_DOWN.body });
    expect(messages.all.map(({ length }) => length)).toEqual([8_000_000]);
  }
});

test('frees the port at once, while connections are still closing', async () => {
  const { server, port, url } = await startServer(PATIENT);
  await connectRaw(port);
  server.close();
  await startServer(ECHO, { port });
  await expectEcho(await connectWs(url));
  expect(server.connections.size).toBe(1);
});

test("waits for onDisconnect's promise", async () => {
  const cleanUps = new Arrivals();
  const onDisconnect = () => new Promise((resolve) => cleanUps.add(resolve));
  const { server, url } = await startServer({ ...PATIENT, onDisconnect });
  await connectWs(url);
  const onClosed = vi.fn();
  const closing = server.close().then(onClosed);
  const finish = await cleanUps.next();
  await new Promise(setImmediate);
  expect(onClosed).not.toHaveBeenCalled();
  finish();
  await closing;
});

test('is final, and may be repeated', async () => {
  const server = new WebSocketServer();
  await Promise.all([server.close(), server.close()]);
  await server.close({ timeoutMs: NEVER_MS });
  await expect(server.listen({ port: 0, host: '127.0.0.1' })).rejects.toEqual(CLOSED);
  expect(server.broadcast('nobody')).toBe(0);
});

test.each([{ timeoutMs: -1 }, { timeout: 5 }])('refuses %o, and stays open', async (options) => {
  const { server, url } = await startServer(ECHO);
  await expect(server.close(options)).rejects.toEqual(usageError('ERR_INVALID_OPTION', 'timeout'));
  await expectEcho(await connectWs(url));
});

describe('the deadline', () => {
  test.each([
    [PATIENT, { timeoutMs: 0 }],
    [PATIENT, { timeoutMs: 30 }],
    [{ closeTimeoutMs: 30 }, undefined],
  ])('of %o and %o ends a peer that does not answer', async (options, closeOptions) => {
    const { server, port, events } = await startServer(options);
    const peer = await connectRaw(port);
    await server.close(closeOptions);
    expect(events.disconnect.all).toMatchObject([{ code: 1006, wasClean: false }]);
    expect((await peer.readClose()).code).toBe(1001);
    await peer.ended;
  });

  test('ends a peer that does not read', async () => {
    const { server, port, events } = await startServer(PATIENT);
    (await connectRaw(port)).stopReading();
    server.broadcast(Buffer.alloc(32 * 1024 * 1024));
    await server.close({ timeoutMs: 30 });
    expect(events.disconnect.all).toMatchObject([{ code: 1006 }]);
  });

  test.each(['onConnect', 'onDisconnect'])('ends the wait for an %s that never finishes', async (handler) => {
    const { server, url } = await startServer({ ...PATIENT, [handler]: () => new Promise(() => {}) });
    const client = await connectWs(url);
    await server.close({ timeoutMs: 30 });
    expect((await client.closed).code).toBe(1001);
  });

  test.each([
    [NEVER_MS, 0],
    [30, NEVER_MS],
  ])('is the earlier one of %i and then %i ms', async (first, second) => {
    const { server, port, events } = await startServer(PATIENT);
    await connectRaw(port);
    await Promise.all([server.close({ timeoutMs: first }), server.close({ timeoutMs: second })]);
    expect(events.order).toEqual(['connect', 'disconnect']);
  });
});

describe('in a race with', () => {
  test('listen, it makes that reject', async () => {
    const server = new WebSocketServer();
    const listening = expect(server.listen({ port: 0, host: '127.0.0.1' })).rejects.toEqual(CLOSED);
    await server.close();
    await listening;
  });

  test.runIf(hasUnixSockets)('listen on a Unix socket, it leaves no file', async () => {
    const server = new WebSocketServer();
    const path = socketPath();
    await Promise.allSettled([server.listen({ path, mode: 0o600 }), server.close()]);
    expect(existsSync(path)).toBe(false);
  });

  test('an unfinished head, it answers 503', async () => {
    const { server, port } = await startServer(PATIENT);
    const peer = await dialRaw(port);
    peer.write('GET / HT');
    await eventually(() => server.stats().handshakes).toBe(1);
    const closing = server.close();
    expect(await readResponse(peer)).toMatchObject(SHUTTING_DOWN);
    await closing;
  });

  test('a pending onUpgrade, it answers 503 and lets nobody in', async () => {
    const { server, port, upgrades, events } = await startUndecidedServer(PATIENT);
    const response = askUpgrade(port);
    const { resolve } = await upgrades.next();
    resolve();
    await server.close();
    expect(await response).toMatchObject(SHUTTING_DOWN);
    expect(events.order).toEqual([]);
  });

  test("the peer's own Close frame, it is clean", async () => {
    const { server, port, events } = await startServer(PATIENT);
    const peer = await connectRaw(port);
    peer.send(Op.text, 'last');
    peer.sendClose(4000);
    peer.end();
    await server.close();
    expect(events.order).toEqual(['connect', 'message', 'disconnect']);
    expect(events.disconnect.all).toMatchObject([{ code: 4000, wasClean: true }]);
  });

  test("the application's close, the first code stands", async () => {
    const { server, url, events } = await startServer(PATIENT);
    const client = await connectWs(url);
    (await events.connect.next()).close(4001);
    await server.close();
    expect((await client.closed).code).toBe(4001);
  });

  test('a reset, it still resolves', async () => {
    const { server, port, events } = await startServer(PATIENT);
    (await connectRaw(port)).reset();
    await server.close();
    expect(events.disconnect.all).toMatchObject([{ code: 1006, error: { code: 'ERR_CONNECTION_LOST' } }]);
  });
});

describe('from inside', () => {
  test('onUpgrade, it refuses that handshake', async () => {
    const { server, port, events } = await startServer({ ...PATIENT, onUpgrade: () => void server.close() });
    expect(await askUpgrade(port)).toMatchObject(SHUTTING_DOWN);
    await server.close();
    expect(events.order).toEqual([]);
  });

  test.each(['onConnect', 'onMessage'])('%s, it closes that connection too', async (handler) => {
    const { server, url, events } = await startServer({ ...PATIENT, [handler]: () => void server.close() });
    const client = await connectWs(url);
    if (handler === 'onMessage') client.socket.send('stop');
    expect((await client.closed).code).toBe(1001);
    await server.close();
    expect(events.disconnect.all).toMatchObject([{ code: 1001, wasClean: true }]);
  });

  test('a handler that awaits it, the deadline breaks the circle', async () => {
    const { server, url, events } = await startServer({ onMessage: () => server.close({ timeoutMs: 30 }) });
    (await connectWs(url)).socket.send('stop');
    await events.disconnect.next();
    expect(events.order).toEqual(['connect', 'message', 'disconnect']);
  });
});

test('disposing of a server closes it', async () => {
  const { server, url } = await startServer();
  const client = await connectWs(url);
  await server[Symbol.asyncDispose]();
  expect(server.connections.size).toBe(0);
  expect((await client.closed).code).toBe(1001);
});

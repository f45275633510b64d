import { expect, test, vi } from 'vitest';
import { RpcClient } from '../../../src/rpc/index.js';
import { eventually, usageError, useFakeClock } from '../../server/support.js';
import { Op } from '../../support/raw-frames.js';
import { connectRaw } from '../../support/raw-peer.js';
import { makeRouter, request, serve } from '../support.js';

const TOKEN = { token: 'secret' };
const DAY_MS = 86_400_000;

/** Time stands still until the test advances it. Changing `current` rotates the token. */
async function serveGuarded(options = {}, serverOptions = {}) {
  useFakeClock({ alsoTimers: true });
  const made = makeRouter();
  made.router.method('version', { session: false }, () => 1);
  const current = { ...TOKEN, epoch: 1 };
  const serveOptions = { session: { current: () => current }, ...options };
  const served = await serve(made.router, serveOptions, { heartbeat: false, ...serverOptions });
  return { ...made, ...served, current };
}

async function pass(ms) {
  vi.advanceTimersByTime(ms);
  await new Promise(setImmediate);
}

test.each([
  [undefined, 10_000],
  [{ handshakeTimeoutMs: 250 }, 250],
])('under the limits %j, a peer that sends nothing loses its slot after %i ms', async (limits, ms) => {
  const { join, server } = await serveGuarded({ limits }, { maxConnections: 1 });
  const { connection } = await join();
  await pass(ms - 1);
  expect(connection.state).toBe('open');
  await pass(1);
  expect(connection.state).not.toBe('open');
  expect(await connection.closed).toMatchObject({
    code: 1008,
    reason: `No session was opened within handshakeTimeoutMs (${ms})`,
  });
  await eventually(() => server.stats().connections).toBe(0);
  expect(await (await join()).call('handshake', TOKEN)).toEqual({ epoch: 1 });
});

test.each([
  ['a wrong token', 'handshake', { code: -32002 }],
  ['a refused call', 'ping', { code: -32001 }],
  ['a call of an open method', 'version', 1],
])('%s does not put the deadline off', async (_, method, outcome) => {
  const caller = await (await serveGuarded()).join();
  await pass(9999);
  expect(await caller.call(method, { token: 'guess' })).toEqual(outcome);
  await pass(1);
  expect(caller.connection.state).not.toBe('open');
});

test('a handshake after the deadline opens nothing', async () => {
  const { port, server, held } = await serveGuarded();
  const peer = await connectRaw(port);
  await pass(10_000);
  const [connection] = server.connections.values();
  expect(connection.state).toBe('closing');
  peer.send(Op.text, JSON.stringify([request(1, 'handshake', TOKEN), request(2, 'hold')]));
  peer.sendClose();
  peer.end();
  await server.close();
  expect(held.all).toEqual([]);
});

test('a handshake that is read in the turn of the deadline counts, as after a stall of the process', async () => {
  const hooks = { beforeParse: () => void vi.advanceTimersByTime(10_000) };
  const caller = await (await serveGuarded({ hooks })).join();
  expect(await caller.call('handshake', TOKEN)).toEqual({ epoch: 1 });
  expect(await caller.call('ping')).toBe('pong');
});

test('a client may idle with its session, and after a rotation until it opens the next', async () => {
  const { url, router, current } = await serveGuarded();
  const client = await RpcClient.connect(url, { ...TOKEN, heartbeat: false });
  await pass(DAY_MS);
  expect(await client.call('ping')).toBe('pong');
  Object.assign(current, { token: 'next', epoch: 2 });
  expect(router.notify('news')).toBe(0);
  await pass(DAY_MS);
  await expect(client.call('ping')).rejects.toMatchObject({ code: -32004 });
  await pass(DAY_MS);
  expect(await client.handshake('next')).toEqual({ epoch: 2 });
  await client.close();
});

test.each([
  ['with Infinity', { limits: { handshakeTimeoutMs: Infinity } }],
  ['on a route without sessions', { session: false, limits: { handshakeTimeoutMs: 1 } }],
])('there is no deadline %s', async (_, options) => {
  const caller = await (await serveGuarded(options)).join();
  await pass(DAY_MS);
  expect(await caller.call('version')).toBe(1);
});

test.each([
  ['a handshake', (caller) => caller.call('handshake', TOKEN)],
  ["the peer's close", ({ socket, connection }) => socket.close() ?? connection.closed],
  ["the peer's reset", ({ socket, connection }) => socket.terminate() ?? connection.closed],
  ['our close', ({ connection }) => connection.close()],
])('no timer is left after %s', async (_, act) => {
  const caller = await (await serveGuarded()).join();
  expect(vi.getTimerCount()).toBe(1);
  await act(caller);
  await pass(0);
  expect(vi.getTimerCount()).toBe(0);
});

test.each([0, -1, Number.NaN, 2 ** 31, '10'])('handshakeTimeoutMs cannot be %j', (handshakeTimeoutMs) => {
  expect(() => makeRouter().router.handlers({ limits: { handshakeTimeoutMs } })).toThrow(
    usageError('ERR_INVALID_OPTION', 'handshakeTimeoutMs must be'),
  );
});

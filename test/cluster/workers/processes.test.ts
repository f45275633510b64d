import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { runWorkers } from '../../../src/cluster/index.js';
import { isWindows, temporaryPath } from '../../cli/run-command.js';
import { startNode } from '../../docs/programs.js';
import { startRawServer } from '../../support/raw-peer.js';
import { connectWs } from '../../support/ws-peers.js';

const PROGRAM = fileURLToPath(new URL('program.mjs', import.meta.url));
const PATIENCE = { timeout: 30_000, interval: 10 };

/** In a group of its own. `exited` waits for the workers too, as they hold its output open. */
function start(settings = {}, env = {}) {
  return startNode([PROGRAM, JSON.stringify(settings)], { detached: true, env: { ...process.env, ...env } });
}

const countIn = (output, text) => output.split(text).length - 1;

async function join(url) {
  const peer = await connectWs(url);
  const call = async (...command) => {
    peer.socket.send(JSON.stringify(command));
    for (;;) {
      const text = await peer.messages.next();
      if (text.startsWith('{')) return JSON.parse(text).result;
    }
  };
  return { ...peer, ...JSON.parse(await peer.messages.next()), call };
}

/** Resolves with a client on each of the two workers. */
async function startWithClients(settings, env) {
  const program = start(settings, env);
  const [, url, otherUrl] = await program.printed(/listening (\S+).*listening (\S+).*ready/s);
  expect(otherUrl).toBe(url);
  const a = await join(url);
  let b = await join(url);
  while (b.pid === a.pid) {
    b.socket.terminate();
    b = await join(url);
  }
  return { ...program, url, a, b };
}

test.each([
  [{ count: 0 }, () => {}, 'ERR_INVALID_OPTION'],
  [{ count: 1.5 }, () => {}, 'ERR_INVALID_OPTION'],
  [{ workers: 2 }, () => {}, 'ERR_INVALID_OPTION'],
  [{ stopTimeoutMs: -1 }, () => {}, 'ERR_INVALID_OPTION'],
  [{}, undefined, 'ERR_INVALID_ARGUMENT'],
])('refuses %j with %s', async (options, main, code) => {
  await expect(runWorkers(options, main)).rejects.toMatchObject({ code });
});

describe.skipIf(isWindows)('two workers', () => {
  test.each([
    { FINWIRE_NODE_INTERNALS: '1' },
    { FINWIRE_NODE_INTERNALS: '0' },
    { NODE_CLUSTER_SCHED_POLICY: 'none' },
  ])("share port 0, reach each other's clients and keep their process messages, with %j", async (env) => {
    const { a, b } = await startWithClients({}, env);
    expect(a.address).toBe('127.0.0.1');
    await a.call('publish', 'sport', 'unheard');
    await a.call('publish', 'news', 'left out', { except: b.id });
    await a.call('publish', 'news', 'é 😀');
    await a.call('broadcast', 'to all');
    expect(await a.call('sendTo', b.id, 'to one')).toBe(true);
    expect(await b.messages.take(3)).toEqual(['é 😀', 'to all', 'to one']);
    expect(await b.call('nodes')).toEqual([a.pid, b.pid].sort());
    expect(await a.call('ask', 'hello')).toEqual({ echo: 'hello' });
  });

  test('one that crashes is gone at once, and is replaced on the same port', async () => {
    const { a, b, url, printed } = await startWithClients();
    expect(await a.call('locate', b.id)).toBeDefined();
    process.kill(b.pid, 'SIGKILL');
    await printed(new RegExp(`Worker ${b.pid} ended with SIGKILL`));
    expect(await a.call('nodes')).not.toContain(b.pid);
    expect(await a.call('sendTo', b.id, 'hello')).toBe(false);
    const [, pid, newUrl] = await printed(/ready.*forked (\d+).*listening (\S+)/s);
    expect(newUrl).toBe(url);
    expect(await a.call('nodes')).toEqual([a.pid, Number(pid)].sort());
  });

  test('one that gets a signal of its own drains, and is replaced', async () => {
    const { a, b, printed } = await startWithClients();
    process.kill(b.pid, 'SIGTERM');
    expect(await b.closed).toMatchObject({ code: 1001 });
    await printed(/ended with exit code 0.*listening/s);
    await expect.poll(() => a.call('nodes'), PATIENCE).toHaveLength(2);
  });

  test('a replacement that cannot start is tried again later, while another worker serves', async () => {
    const failIfExists = temporaryPath('outage');
    const { a, b, printed } = await startWithClients({ failIfExists });
    writeFileSync(failIfExists, '');
    process.kill(b.pid, 'SIGKILL');
    const [, first, third] = await printed(/SIGKILL\. \D+(\d+) ms.*is down.*is down\. \D+(\d+) ms/s);
    expect(Number(third)).toBeGreaterThan(1.9 * first);
    rmSync(failIfExists);
    await expect.poll(() => a.call('nodes'), PATIENCE).toHaveLength(2);
  });

  test('the program ends when no worker is left and none can start', async () => {
    const failIfExists = temporaryPath('outage');
    const { printed, exited } = start({ failIfExists, options: { count: 1 } });
    const [, pid] = await printed(/forked (\d+).*ready/s);
    writeFileSync(failIfExists, '');
    process.kill(Number(pid), 'SIGKILL');
    expect(await exited).toEqual({ code: 1, output: expect.stringContaining('No worker is left') });
  });

  test('the socket file of a killed program is replaced', async () => {
    const path = temporaryPath('socket');
    const leaveFile = `require('node:net').createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`;
    await startNode(['--eval', leaveFile, path]).exited;
    expect(existsSync(path)).toBe(true);
    await start({ path }).printed(/listening.*listening.*ready/s);
  });

  test('a port in use fails the program once, with its cause', async () => {
    const { port } = await startRawServer();
    const { code, output } = await start({ port }).exited;
    expect(code).toBe(1);
    expect(output).toMatch(/A worker could not start.*EADDRINUSE/);
    expect(output).toContain("code: 'ERR_LISTEN_FAILED'");
    expect(countIn(output, 'forked')).toBe(1);
  });

  test.each([
    ['exit', 'exit code 7', 1],
    ['second', 'Only the second fails', 2],
  ])('the fault "%s" at the start fails the program', async (fault, message, forks) => {
    const { code, output } = await start({ fault }).exited;
    expect(code).toBe(1);
    expect(output).toMatch(new RegExp(`A worker could not start.*${message}`));
    expect(countIn(output, 'forked')).toBe(forks);
  });

  test.each([
    ['SIGTERM', 'primary', undefined],
    ['SIGINT', 'group', undefined],
    ['SIGTERM', 'primary', 'cleanup'],
    ['SIGINT', 'group', 'cleanup'],
  ])('%s to the %s drains both, with the handler %s', async (signal, target, handler) => {
    const { a, b, child, exited } = await startWithClients({ handler });
    process.kill(target === 'group' ? -child.pid : child.pid, signal);
    for (const { closed } of [a, b]) expect(await closed).toMatchObject({ code: 1001 });
    const { code, output } = await exited;
    expect(code, output).toBe(0);
    expect(countIn(output, 'disconnected')).toBeGreaterThanOrEqual(2);
    for (const text of [`handling ${signal}`, 'handled']) expect(countIn(output, text)).toBe(handler ? 2 : 0);
    expect(output).not.toContain('finwire/cluster');
  });

  test('a handler runs once, and its drain keeps connections and links until the clients leave', async () => {
    const { a, b, child, printed, exited } = await startWithClients({ handler: 'drain' });
    child.kill('SIGTERM');
    await printed(/handling.*handling/s);
    process.kill(-child.pid, 'SIGTERM');
    expect(await a.call('sendTo', b.id, 'still here')).toBe(true);
    for (const { socket } of [a, b]) socket.close();
    const { code, output } = await exited;
    expect([code, countIn(output, 'handling')]).toEqual([0, 2]);
  });

  test('a signal during the start ends the program, and forks no more', async () => {
    const { child, printed, exited } = start({ fault: 'slow' });
    await printed(/starting/);
    child.kill('SIGTERM');
    const { code, output } = await exited;
    expect(code, output).toBe(0);
    expect(countIn(output, 'forked')).toBe(1);
  });

  test('those that do not stop in time are killed', async () => {
    const { a, child, printed, exited } = await startWithClients({
      handler: 'stuck',
      options: { stopTimeoutMs: 300 },
    });
    a.socket.send('["block"]');
    await printed(/blocked/);
    child.kill('SIGTERM');
    expect(await exited).toEqual({
      code: 1,
      output: expect.stringContaining(`${a.pid} did not stop within`),
    });
  });

  test('a blocked one holds up no other, and neither outlives a killed primary', async () => {
    const { a, b, child, printed, exited } = await startWithClients();
    a.socket.send('["block"]');
    await printed(/blocked/);
    await b.call('broadcast', 'x'.repeat(2 ** 20));
    expect(await b.call('nodes')).toContain(b.pid);
    child.kill('SIGKILL');
    await Promise.all([a.closed, b.closed, exited]);
  });
});

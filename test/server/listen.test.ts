import { once } from 'node:events';
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import { WebSocketServer } from '../../src/index.js';
import { ECHO, listen, startServer } from '../support/endpoints.js';
import { connectWs } from '../support/ws-peers.js';
import { expectEcho, hasUnixSockets, socketPath, usageError } from './support.js';

const hasIpv6 = await new Promise((resolve) => {
  const probe = createServer().once('error', () => resolve(false));
  probe.listen(0, '::1', () => probe.close(() => resolve(true)));
});

const IN_USE = { name: 'WebSocketError', code: 'ERR_LISTEN_FAILED', cause: { code: 'EADDRINUSE' } };

describe('on TCP', () => {
  test('port 0 takes a free port, and the address says which', async () => {
    const { port, host, path, url, events } = await startServer(ECHO);
    expect({ host, path, url }).toEqual({
      host: '127.0.0.1',
      path: undefined,
      url: `ws://127.0.0.1:${port}`,
    });
    await expectEcho(await connectWs(url));
    expect((await events.connect.next()).remoteAddress).toBe('127.0.0.1');
  });

  test.runIf(hasIpv6)('an IPv6 address has brackets in the URL', async () => {
    const { port, host, url, events } = await startServer(ECHO, { host: '::1' });
    expect({ host, url }).toEqual({ host: '::1', url: `ws://[::1]:${port}` });
    await expectEcho(await connectWs(url, { origin: `http://[::1]:${port}` }));
    expect((await events.connect.next()).remoteAddress).toBe('::1');
  });

  test.runIf(hasIpv6)('an IPv4 peer of an IPv6 socket has its plain address', async () => {
    const { port, events } = await startServer(ECHO, { host: '::ffff:127.0.0.1' });
    await connectWs(`ws://127.0.0.1:${port}`);
    expect((await events.connect.next()).remoteAddress).toBe('127.0.0.1');
  });

  test('several listeners share one set of connections, and close together', async () => {
    const { server, url } = await startServer();
    const urls = [url, (await listen(server)).url];
    const clients = await Promise.all(urls.map((each) => connectWs(each)));
    expect(server.broadcast('to all')).toBe(2);
    for (const client of clients) expect(await client.messages.next()).toBe('to all');
    await server.close();
    for (const client of clients) expect((await client.closed).code).toBe(1001);
  });

  test('a port in use is a rejection, after which the server can listen elsewhere', async () => {
    const { port } = await startServer();
    const server = new WebSocketServer(ECHO);
    const listening = listen(server, { port });
    await expect(listening).rejects.toMatchObject(IN_USE);
    await expect(listening).rejects.toThrow(`127.0.0.1:${port}`);
    await expectEcho(await connectWs((await listen(server)).url));
  });
});

test.each([
  [undefined, 'The options must be an object'],
  [8080, 'The options must be an object'],
  [{}, 'Port 0 takes a free one'],
  ...['', ' ', 'http', '80a', '0x50', '1e3', '-1', '65536'].map((port) => [{ port }, 'port must be']),
  [{ port: 65536 }, 'port must be'],
  [{ host: '' }, 'host must be'],
  [{ port: 0, hostname: '127.0.0.1' }, '"hostname"'],
  [{ port: 0, path: 'socket' }, '{ port, host } or { path, mode }'],
  [{ port: 0, mode: 0o600 }, '{ port, host } or { path, mode }'],
  [{ path: '' }, 'path must be'],
  [{ path: 'socket', mode: 600 }, 'mode must be'],
  [{ port: 0, tls: true }, 'tls must be an object'],
])('listen refuses %o', async (options, words) => {
  await expect(new WebSocketServer().listen(options)).rejects.toEqual(
    usageError('ERR_INVALID_OPTION', words),
  );
});

describe.runIf(hasUnixSockets)('on a Unix socket', () => {
  test('peers have no address, and closing removes the file', async () => {
    const path = socketPath();
    const { server, events, ...address } = await startServer(ECHO, { path });
    expect(address).toEqual({ port: 0, host: '', path, url: 'ws://localhost' });
    await expectEcho(await connectWs(`ws+unix:${path}`));
    expect((await events.connect.next()).remoteAddress).toBeUndefined();
    await server.close();
    expect(existsSync(path)).toBe(false);
  });

  test.each([0o600, 0o666])('the file gets the mode %i', async (mode) => {
    const { path } = await startServer({}, { path: socketPath(), mode });
    expect(statSync(path).mode & 0o777).toBe(mode);
  });

  test('a socket file on which nobody listens is replaced', async () => {
    const path = socketPath();
    // Under another name, the file outlives its listener.
    const earlier = createServer().listen(`${path}0`);
    await once(earlier, 'listening');
    renameSync(`${path}0`, path);
    await once(earlier.close(), 'close');
    expect(statSync(path).isSocket()).toBe(true);

    await startServer(ECHO, { path });
    await expectEcho(await connectWs(`ws+unix:${path}`));
  });

  test("a running server's socket is left alone", async () => {
    const { path } = await startServer(ECHO, { path: socketPath() });
    await expect(startServer({}, { path })).rejects.toMatchObject(IN_USE);
    await expectEcho(await connectWs(`ws+unix:${path}`));
  });

  test('a file that is no socket is left alone', async () => {
    const path = socketPath();
    writeFileSync(path, 'precious');
    await expect(startServer({}, { path })).rejects.toMatchObject(IN_USE);
    expect(readFileSync(path, 'utf8')).toBe('precious');
  });

  test('a missing directory is a rejection that names the path', async () => {
    const path = `${socketPath()}/s`;
    const failure = { code: 'ERR_LISTEN_FAILED', message: expect.stringContaining(path) };
    await expect(startServer({}, { path })).rejects.toMatchObject(failure);
  });

  test('a path that the system would cut short is refused', async () => {
    const listening = startServer({}, { path: socketPath() + 'é'.repeat(54) });
    await expect(listening).rejects.toEqual(usageError('ERR_INVALID_OPTION', 'bytes'));
  });
});

test.runIf(hasUnixSockets)('a socket in a missing folder gets an error that says so', async () => {
  const listening = new WebSocketServer().listen({ path: `${socketPath()}/missing` });
  await expect(listening).rejects.toThrow("The socket's folder does not exist");
});

test.runIf(hasUnixSockets)('a path that looks like a number is a file, not a port', async () => {
  const before = process.cwd();
  process.chdir(dirname(socketPath()));
  const server = new WebSocketServer();
  try {
    expect(await server.listen({ path: '123' })).toMatchObject({ port: 0, path: './123' });
    expect(statSync('123').isSocket()).toBe(true);
  } finally {
    await server.close();
    process.chdir(before);
  }
});

test('takes a port as a string of digits', async () => {
  const { server, port } = await startServer({}, { port: '0' });
  await server.close();
  expect((await startServer({}, { port: String(port) })).port).toBe(port);
});

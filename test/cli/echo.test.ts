import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { Op } from '../support/raw-frames.js';
import { connectRaw, startRawServer } from '../support/raw-peer.js';
import { connectWs } from '../support/ws-peers.js';
import { fileWith, isWindows, run, startEcho, temporaryPath } from './run-command.js';

const portOf = (url) => Number(new URL(url).port);

it('listens on loopback, and sends text and bytes back as they came', async () => {
  const { url, banner } = await startEcho();
  expect(new URL(url).hostname).toBe('127.0.0.1');
  expect(banner).toBe(`Listening on ${url}\nTry: finwire ${url}\n`);
  const { socket, messages } = await connectWs(url);
  const sent = ['héllo', '', randomBytes(1000)];
  for (const message of sent) socket.send(message);
  expect(await messages.take(3)).toEqual(sent);
  expect(socket.extensions).toBe('');
});

it('suggests npx when npm has started it', async () => {
  const { url, banner } = await startEcho([], { env: { npm_command: 'start' } });
  expect(banner).toContain(`Try: npx finwire ${url}\n`);
});

it('says that a port is in use', async () => {
  const { port } = await startRawServer();
  const { code, stdout, stderr } = await run(['echo', '-p', String(port)]);
  expect({ code, stdout }).toEqual({ code: 3, stdout: '' });
  expect(stderr).toMatch(new RegExp(`^finwire: Port ${port} on 127.0.0.1 is already in use\n.*--port.*\n$`));
});

it('agrees to compression and subprotocols when told to', async () => {
  const { url } = await startEcho(['--compression', '--protocol', 'a', '--protocol', 'b']);
  const { socket, messages } = await connectWs(url, { protocols: ['c', 'b'] });
  expect([socket.extensions, socket.protocol]).toEqual(['permessage-deflate', 'b']);
  socket.send('x'.repeat(5000));
  expect(await messages.next()).toBe('x'.repeat(5000));
});

it('takes a message of --max-message-size, and none longer', async () => {
  const { socket, messages, closed } = await connectWs((await startEcho(['--max-message-size', '1KiB'])).url);
  socket.send(Buffer.alloc(1024));
  expect(await messages.next()).toHaveLength(1024);
  socket.send(Buffer.alloc(1025));
  expect(await closed).toMatchObject({ code: 1009 });
});

it.each([
  [[], 'https://a.example', false],
  [['--allow-origin', 'https://a.example'], 'https://a.example', true],
  [['--allow-origin', 'https://A.example/'], 'https://a.example', true],
  [['--allow-origin', 'https://a.example'], 'https://b.example', false],
  [['--allow-origin', 'https://a.example', '--allow-origin', '*'], 'https://b.example', true],
])('with %j, admits a page from %s: %s', async (args, origin, isAdmitted) => {
  const opening = connectWs((await startEcho(args)).url, { origin });
  if (isAdmitted) await expect(opening).resolves.toBeDefined();
  else await expect(opening).rejects.toThrow('403');
});

it('logs a refusal with --verbose', async () => {
  const { url, printed } = await startEcho(['--verbose']);
  await expect(connectWs(url, { origin: 'https://a.example' })).rejects.toThrow('403');
  expect(await printed('(403)', 'stderr')).toContain('a.example');
});

it('holds back a client that sends more than it reads, instead of dropping it', async () => {
  const peer = await connectRaw(portOf((await startEcho()).url));
  const frame = peer.frame(Op.binary, Buffer.alloc(2 ** 20));
  const count = 100;
  peer.stopReading();
  // Reading starts when the writes stall. Without back-pressure they never do, and the send queue overflows.
  let written = 0;
  let writtenBefore = -1;
  const watch = setInterval(() => {
    if (written === writtenBefore) peer.resumeReading();
    writtenBefore = written;
  }, 200);
  for (; written < count; written++) await peer.write(frame);
  clearInterval(watch);
  peer.resumeReading();
  for (let index = 0; index < count; index++) expect((await peer.readFrame()).payload.length).toBe(2 ** 20);
});

it.skipIf(isWindows).each(['SIGINT', 'SIGTERM'])('on %s, says 1001 and exits with 0', async (signal) => {
  const { url, child, exited } = await startEcho();
  const silentPeer = await connectRaw(portOf(url));
  child.kill(signal);
  expect(await silentPeer.readClose()).toMatchObject({ code: 1001 });
  child.kill(signal);
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});

it.skipIf(isWindows)('serves a Unix socket, and removes it at the end', async () => {
  const path = temporaryPath("it's here");
  const { url, banner, child, exited } = await startEcho(['--unix-socket', path]);
  expect(banner).toContain(`Try: finwire ws://localhost --unix-socket '${path.replace("'", "'\\''")}'\n`);
  expect(await run([url, '--unix-socket', path, '--wait', '0'], 'hi')).toMatchObject({
    code: 0,
    stdout: 'hi\n',
  });
  child.kill('SIGINT');
  await exited;
  expect(existsSync(path)).toBe(false);
});

it.skipIf(isWindows)('leaves a file alone that is where the socket should be', async () => {
  const path = fileWith('precious');
  const result = await run(['echo', '--unix-socket', path]);
  expect(result).toMatchObject({ code: 3, stderr: expect.stringContaining('is taken') });
  expect(readFileSync(path, 'utf8')).toBe('precious');
});

it.skipIf(isWindows)('with --workers, prints one banner, echoes, and stops all with 1001', async () => {
  const { url, banner, child, exited } = await startEcho(['--workers', '2'], {
    preload: `process.on('exit', () => console.error('exit'));`,
  });
  const peers = [await connectWs(url), await connectWs(url)];
  for (const { socket, messages } of peers) {
    socket.send('hello');
    expect(await messages.next()).toBe('hello');
  }
  child.kill('SIGTERM');
  for (const { closed } of peers) expect(await closed).toMatchObject({ code: 1001 });
  expect(await exited).toEqual({ code: 0, stdout: banner, stderr: 'exit\n'.repeat(3) });
});

it('with --workers, says that a port is in use, and refuses a count of 0', async () => {
  const { port } = await startRawServer();
  const taken = await run(['echo', '--workers', '2', '-p', String(port)]);
  expect(taken).toEqual(await run(['echo', '-p', String(port)]));
  expect(await run(['echo', '--workers', '0'])).toMatchObject({ code: 2 });
});

it.skipIf(isWindows)('with --workers, replaces a stale Unix socket, and removes it at the end', async () => {
  const path = temporaryPath('socket');
  const killed = await startEcho(['--unix-socket', path]);
  killed.child.kill('SIGKILL');
  await killed.exited;
  const { url, child, exited } = await startEcho(['--unix-socket', path, '--workers', '2']);
  expect(await run([url, '--unix-socket', path, '--wait', '0'], 'hi')).toMatchObject({ stdout: 'hi\n' });
  child.kill('SIGINT');
  await exited;
  expect(existsSync(path)).toBe(false);
});

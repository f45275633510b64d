// finwire call and finwire rpc on a length-prefixed pipe.
import { expect, it } from 'vitest';
import { TokenFile } from '../../src/rpc/index.js';
import { MAX, pipePath, prefix, startPipe, startRawServer } from '../rpc/pipe/support.js';
import { makeFeeds, notification, success } from '../rpc/support.js';
import { isWindows, run, start, temporaryPath } from './run-command.js';

async function startAsking(...args) {
  const { path, peers } = await startRawServer({ allowHalfOpen: true });
  const running = start(['call', `pipe:${path}`, 'feed', ...args]);
  const peer = await peers.next();
  await peer.next();
  return { ...running, ...peer };
}

async function startFollowing() {
  const running = await startAsking();
  await running.ask({ id: 1, error: { code: -32600, message: '', data: { subscription: true } } });
  running.send(success(2, { id: 2 }));
  return running;
}

it('calls, follows and lists, with a session', async () => {
  const session = TokenFile.open(temporaryPath('token'));
  const { path } = await startPipe(makeFeeds().router, { session });
  const ask = (command, ...args) => run([command, `pipe:${path}`, ...args, '--token-file', session.path]);
  expect(await ask('call', 'echo', '["é"]', '--connect-timeout', '30')).toEqual({
    code: 0,
    stdout: '["é"]\n',
    stderr: '',
  });
  const stdout = Array.from({ length: 1000 }, (_, index) => `${index + 1}\n`).join('');
  expect(await ask('call', 'count', '{"to":1000}')).toEqual({ code: 0, stdout, stderr: '' });
  expect(await ask('rpc')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/count\(\) +\(subscription\)/),
  });
  expect(await run(['call', `pipe:${path}`, 'ping'])).toMatchObject({
    code: 5,
    stderr: expect.stringContaining('--token-file'),
  });
});

it('keeps all digits, and does not wait for a server that never closes', async () => {
  const { send, exited } = await startAsking();
  send('{"id":1,"result":9007199254740993}');
  expect(await exited).toEqual({ code: 0, stdout: '9007199254740993\n', stderr: '' });
});

it('answers pings while it follows, also when its output is blocked', async () => {
  const { child, send, ask, exited } = await startFollowing();
  const ping = notification('ping', { timestamp: 1 });
  expect(await ask(ping)).toEqual(notification('rpc.ping'));
  child.stdout.pause();
  const value = 'x'.repeat(2 ** 20);
  send(...Array(3).fill(notification('rpc.next', { id: 2, values: [value] })));
  expect(await ask(ping)).toEqual(notification('rpc.ping'));
  send(
    ...Array(20).fill(notification('rpc.next', { id: 2, values: [value] })),
    notification('rpc.end', { id: 2 }),
  );
  child.stdout.resume();
  const { code, stdout } = await exited;
  expect([code, stdout.length]).toEqual([0, 23 * (value.length + 3)]);
});

it.skipIf(isWindows)('cancels at Ctrl-C', async () => {
  const { child, send, next, printed, exited } = await startFollowing();
  send(notification('rpc.next', { id: 2, values: [1] }));
  await printed('1');
  child.kill('SIGINT');
  expect(await next()).toEqual(notification('rpc.cancel', { id: 2 }));
  expect(await exited).toEqual({ code: 130, stdout: '1\n', stderr: '' });
});

it.each([
  [Buffer.of(), 'The server closed the pipe before its reply'],
  [prefix(-1), 'not from 1 to 10 MiB'],
  [prefix(9), 'within a message'],
])('exits with 1 if the server ends with %j', async (bytes, words) => {
  const { socket, exited } = await startAsking();
  socket.end(bytes);
  expect(await exited).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(words) });
});

it('exits with 1 for a late reply, 2 for too much and 3 without a server', async () => {
  const { exited } = await startAsking('--timeout', '50ms');
  expect(await exited).toMatchObject({ code: 1, stderr: expect.stringContaining('No reply') });
  const { path } = await startPipe(makeFeeds().router);
  const big = await run(['call', `pipe:${path}`, 'echo', '-'], `["${'x'.repeat(MAX)}"]`);
  expect(big).toMatchObject({ code: 2, stderr: expect.stringContaining('10 MiB') });
  expect(await run(['rpc', `pipe:${pipePath()}`])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining('ENOENT'),
  });
});

it.skipIf(isWindows).each([['rpc'], ['call', 'ping']])(
  '%s explains a bare path',
  async (command, ...rest) => {
    const { path } = await startPipe(makeFeeds().router);
    expect(await run([command, path, ...rest])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('pipe:PATH'),
    });
  },
);

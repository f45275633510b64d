import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { expect, it } from 'vitest';
import { RpcError, RpcRouter, TokenFile } from '../../src/rpc/index.js';
import { startServer } from '../support/endpoints.js';
import { ESCAPES, RAW_CONTROL, startAsking } from './rpc-servers.js';
import { isWindows, run, start, temporaryPath } from './run-command.js';

const told = (method) => JSON.stringify({ jsonrpc: '2.0', method, params: { id: 2 } });
const IS_SUBSCRIPTION = '{"id":1,"error":{"code":-32600,"message":"","data":{"subscription":true}}}';

function startRouter(serveOptions) {
  const router = new RpcRouter({ info: { title: 'Feeds', version: '1' } })
    .subscription('count', { description: 'Counts' }, async function* ({ params }) {
      for (let count = 1; count <= (params?.to ?? Number.POSITIVE_INFINITY); count++) yield { count };
      if (params.fails) throw new RpcError(7, 'Sold out', { left: 0 });
    })
    .subscription('secret', { authorize: () => false }, async function* () {});
  return startServer(router.handlers(serveOptions));
}

/** Up to the reply to `rpc.subscribe`, from a server that the test speaks for. */
async function startFollowing(args = [], options = {}) {
  const running = await startAsking('call', ['feed', ...args], options);
  const { socket, messages } = running.peer;
  socket.send(IS_SUBSCRIPTION);
  const request = await messages.next();
  socket.send('{"id":2,"result":{"id":2}}');
  const send = (method, members = '') => socket.send(`{"method":"${method}","params":{"id":2${members}}}`);
  return { ...running, request, send };
}

it('prints a line for each value, beyond the window and with a session', async () => {
  const session = TokenFile.open(temporaryPath('token'));
  const { url } = await startRouter({ session });
  const stdout = Array.from({ length: 1000 }, (_, index) => `{"count":${index + 1}}\n`).join('');
  const args = ['call', url, 'count', '{"to":1000}', '--token-file', session.path];
  expect(await run(args, '', { terminal: ['stdout'] })).toEqual({ code: 0, stdout, stderr: '' });
});

it('exits with 5 for a refusal, and for an error behind the values', async () => {
  const { url } = await startRouter();
  expect(await run(['call', url, 'secret'])).toEqual({
    code: 5,
    stdout: '',
    stderr: 'finwire: "secret" failed with -32005: Forbidden\n',
  });
  expect(await run(['call', url, 'count', '{"to":1,"fails":true}'])).toEqual({
    code: 5,
    stdout: '{"count":1}\n',
    stderr: 'finwire: "count" failed with 7: Sold out\n{"left":0}\n',
  });
});

it('keeps every digit, spells out escape codes, and passes over what is not for it', async () => {
  const { request, peer, send, exited } = await startFollowing(['[12345678901234567891]']);
  expect(request).toContain('"params":{"method":"feed","params":[12345678901234567891]}');
  for (const other of ['Hi', '{"method":"rpc.end"}', '{"method":"rpc.end","params":{"id":9}}'])
    peer.socket.send(other);
  send('news', ',"values":[0]');
  send('rpc.next', ',"values":[ ]');
  send('rpc.next', `,"values":[98765432109876543211, { "a":\n [1.0, "],"] },${JSON.stringify(ESCAPES)}]`);
  send('rpc.end', `,"error":${JSON.stringify({ code: 1, message: ESCAPES, data: ESCAPES })}`);
  const { code, stdout, stderr } = await exited;
  const lines = stdout.split('\n');
  expect(lines).toEqual(['98765432109876543211', '{"a":[1.0,"],"]}', expect.any(String), '']);
  expect([code, JSON.parse(lines[2])]).toEqual([5, ESCAPES]);
  expect(stdout + stderr).not.toMatch(RAW_CONTROL);
});

it.each([
  ['values that are no array', ({ send }) => send('rpc.next', ',"values":"ab"'), 'without values'],
  ['a malformed error', ({ send }) => send('rpc.end', ',"error":"no"'), 'is not JSON-RPC 2.0'],
  ['a close', ({ peer }) => peer.socket.close(1001), 'with 1001 before the end of "feed"'],
])('exits with 1 at %s', async (_name, act, words) => {
  const running = await startFollowing();
  act(running);
  expect(await running.exited).toEqual({ code: 1, stdout: '', stderr: expect.stringContaining(words) });
});

it('acknowledges only what the output has taken', async () => {
  const { child, peer, send, exited } = await startFollowing();
  const roundTrip = () => {
    peer.socket.ping();
    return once(peer.socket, 'pong');
  };
  child.stdout.pause();
  send('rpc.next', `,"values":["${'x'.repeat(2 ** 22)}"],"ack":true`);
  // It is writing, and an acknowledgement that had been sent would come before this pong.
  while (child.stdout.readableLength === 0) await roundTrip();
  await roundTrip();
  expect(peer.messages.all).toHaveLength(2);
  child.stdout.resume();
  expect(await peer.messages.next()).toBe(told('rpc.ack'));
  send('rpc.end');
  expect((await exited).code).toBe(0);
});

it('ends quietly when the reader of its output leaves', async () => {
  const { url } = await startRouter();
  const { child, printed, exited } = start(['call', url, 'count']);
  await printed('\n');
  child.stdout.destroy();
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});

it.skipIf(!existsSync('/dev/full'))('fails if a value cannot be written', async () => {
  const { url } = await startRouter();
  const stdout = openSync('/dev/full', 'w');
  const exited = run(['call', url, 'count'], '', { stdout });
  closeSync(stdout);
  expect(await exited).toMatchObject({ code: 1, stderr: expect.stringContaining('Cannot write') });
});

it('limits the start with --timeout, and nothing after it', async () => {
  const begun = await startFollowing(['--timeout', '500ms']);
  const late = await startAsking('call', ['feed', '--timeout', '500ms']);
  late.peer.socket.send(IS_SUBSCRIPTION);
  expect((await late.peer.messages.take(2))[1]).toBe(told('rpc.cancel'));
  expect(await late.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('No reply to "feed"') });
  begun.send('rpc.next', ',"values":[1]');
  begun.send('rpc.end');
  expect(await begun.exited).toEqual({ code: 0, stdout: '1\n', stderr: '' });
});

it.skipIf(isWindows)('cancels at Ctrl-C, and exits with 130', async () => {
  const { child, peer, send, printed, exited } = await startFollowing();
  send('rpc.next', ',"values":[1]');
  await printed('1\n');
  child.kill('SIGINT');
  expect(await peer.messages.next()).toBe(told('rpc.cancel'));
  expect((await peer.closed).code).toBe(1001);
  expect(await exited).toEqual({ code: 130, stdout: '1\n', stderr: '' });
});

it('is marked by finwire rpc', async () => {
  const { url } = await startRouter();
  expect((await run(['rpc', url])).stdout).toContain('  count()   (subscription) Counts\n');
  expect((await run(['rpc', url, 'count'])).stdout).toContain(
    '  A subscription.\n  Counts\n\nEach value:\n  result: any\n',
  );
});

import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { TokenFile } from '../../src/rpc/index.js';
import { startServer } from '../support/endpoints.js';
import { ESCAPES, RAW_CONTROL, startAsking, startRouter } from './rpc-servers.js';
import { isWindows, run, start, temporaryPath } from './run-command.js';

const printing = (stdout) => ({ code: 0, stdout, stderr: '' });
const failing = (code, words) => ({ code, stdout: '', stderr: expect.stringContaining(words) });
const CANCEL = { jsonrpc: '2.0', method: 'rpc.cancel', params: { id: 1 } };

it('prints the result alone, as one line', async () => {
  const { url } = await startRouter();
  expect(await run(['call', url, 'add', '{"a":1,"b":2}'])).toEqual(printing('3\n'));
  expect(await run(['call', url, 'echo', '[ "a, [ ] \\" b", { } ]'])).toEqual(
    printing('["a, [ ] \\" b",{}]\n'),
  );
  expect(await run(['call', url, 'echo'], '[1]')).toEqual(printing('null\n'));
});

it('indents on a terminal', async () => {
  const { url } = await startRouter();
  const value = { a: [1, { b: 'x:{y},\\' }], c: [], d: {} };
  expect(await run(['call', url, 'echo', JSON.stringify(value)], '', { terminal: ['stdout'] })).toEqual(
    printing(`${JSON.stringify(value, null, 2)}\n`),
  );
});

it.each([
  ['UTF-8', '{\n"name": "Zoë"}\n'],
  ['UTF-16', Buffer.from('\ufeff{\r\n"name": "Zoë"}\r\n', 'utf16le')],
])('reads params in %s from the standard input', async (_name, input) => {
  const { url } = await startRouter();
  expect(await run(['call', url, 'echo', '-'], input)).toEqual(printing('{"name":"Zoë"}\n'));
});

it('keeps every digit in both directions, and passes over what is not its reply', async () => {
  const { peer, request, exited } = await startAsking('call', ['get', '[12345678901234567891]']);
  expect(request).toBe('{"jsonrpc":"2.0","id":1,"method":"get","params":[12345678901234567891]}');
  for (const other of ['Welcome', 'null', '{"id":9,"result":0}', request]) peer.socket.send(other);
  peer.socket.send('{"jsonrpc":"2.0", "result": [98765432109876543211,\n 1.0], "id":1}');
  expect(await exited).toEqual(printing('[98765432109876543211,1.0]\n'));
});

it.each([
  ['{"id":1,"error":null}', 'null\n'],
  ['{"id":1,"method":"get","result":7}', '7\n'],
])('takes the reply %s', async (reply, output) => {
  const { peer, exited } = await startAsking('call', ['get']);
  peer.socket.send(reply);
  expect(await exited).toEqual(printing(output));
});

it('does not print the token that a server repeats in its refusal', async () => {
  const { peer, exited } = await startAsking('call', ['get'], { env: { FINWIRE_TOKEN: 'hunter2' } });
  peer.socket.send('{"id":1,"error":{"code":1,"message":"Not hunter2","data":{"token":"hunter2"}}}');
  expect(await exited).toEqual(failing(5, 'Not ...\n{"token":"..."}'));
});

it('exits with 5 for an error, and shows its data', async () => {
  const { url } = await startRouter();
  expect(await run(['call', url, 'fail'])).toEqual(
    failing(5, '"fail" failed with 7: Sold out\n{"left":0}\n'),
  );
  expect(await run(['call', url, 'add', '{}'])).toEqual(failing(5, '"path":["a"]'));
  expect(await run(['call', url, 'gone'])).toEqual(failing(5, 'use finwire rpc'));
});

it.each([
  ['{"id":null,"error":{"code":-32700,"message":"Parse error"}}', 5, '-32700: Parse error'],
  ['{"id":1}', 1, 'is not JSON-RPC 2.0'],
  ['{"id":1,"error":"no"}', 1, 'is not JSON-RPC 2.0'],
])('fails at the reply %s', async (reply, code, words) => {
  const { peer, exited } = await startAsking('call', ['get']);
  peer.socket.send(reply);
  expect(await exited).toEqual(failing(code, words));
});

it.each([
  ['result', ESCAPES],
  ['error', { code: 1, message: ESCAPES, data: ESCAPES }],
])('spells out the escape codes in a %s', async (member, value) => {
  const { peer, exited } = await startAsking('call', ['get']);
  peer.socket.send(JSON.stringify({ id: 1, [member]: value }));
  const { stdout, stderr } = await exited;
  expect(stdout + stderr).not.toMatch(RAW_CONTROL);
  expect(JSON.parse(stdout || stderr.split('\n')[1])).toBe(ESCAPES);
});

it.each([1000, 4000])('fails if the server closes with %i before its reply', async (code) => {
  const { peer, exited } = await startAsking('call', ['get']);
  peer.socket.close(code);
  expect(await exited).toEqual(failing(1, `with ${code}`));
});

it('cancels the call at the timeout', async () => {
  const { peer, exited } = await startAsking('call', ['get', '--timeout', '200ms']);
  expect(JSON.parse(await peer.messages.next())).toEqual(CANCEL);
  expect(await exited).toEqual(failing(1, 'No reply to "get" came within 0.2 s'));
});

it('has the flags and the exit codes of dialling', async () => {
  const { url } = await startServer({ origins: ['https://example.com'] });
  expect(await run(['call', url, 'get', '--origin', 'https://example.org'])).toEqual(failing(4, '403'));
  expect((await run(['call', url, 'get', '--unix-socket', temporaryPath('none')])).code).toBe(3);
});

it.skipIf(!existsSync('/dev/full'))('fails if the result cannot be written', async () => {
  const { url } = await startRouter();
  const stdout = openSync('/dev/full', 'w');
  const exited = run(['call', url, 'echo'], '', { stdout });
  closeSync(stdout);
  expect(await exited).toEqual(failing(1, 'Cannot write the output'));
});

describe.skipIf(isWindows)('Ctrl-C', () => {
  const INTERRUPTED = { code: 130, stdout: '', stderr: '' };

  it('cancels the call and closes with 1001', async () => {
    const { child, peer, exited } = await startAsking('call', ['get', '--timeout', 'forever']);
    const closed = once(peer.socket, 'close');
    child.kill('SIGINT');
    expect(JSON.parse(await peer.messages.next())).toEqual(CANCEL);
    expect((await closed)[0]).toBe(1001);
    expect(await exited).toEqual(INTERRUPTED);
  });

  it('ends the wait for params', async () => {
    const { child, exited } = start(['call', 'ws://127.0.0.1:0/', 'get', '-']);
    // More than a pipe holds, so the command is reading once it is written.
    await new Promise((resolve) => child.stdin.write(' '.repeat(2 ** 22), resolve));
    child.kill('SIGINT');
    expect(await exited).toEqual(INTERRUPTED);
  });
});

describe('a session', () => {
  it('opens with the token of a file, or else of the environment', async () => {
    const session = TokenFile.open(temporaryPath('token'));
    const { url } = await startRouter({ session });
    const add = (args, FINWIRE_TOKEN) =>
      run(['call', url, 'add', '{"a":1}', ...args], '', { env: { FINWIRE_TOKEN } });
    expect(await add(['--token-file', session.path], 'hunter2')).toEqual(printing('2\n'));
    expect(await add([], session.token)).toEqual(printing('2\n'));
    expect(await add([], '')).toEqual(failing(5, 'Give a token with --token-file'));
    const refused = await add([], 'hunter2');
    expect(refused).toEqual(failing(5, 'Invalid token'));
    expect(refused.stderr).not.toContain('hunter2');
    expect(await add(['--max-redirects', '1'], session.token)).toEqual(failing(2, 'would follow'));
    expect((await run(['rpc', url, '--token-file', session.path])).stdout).toContain('add(a, b?)');
  });

  it('needs a token file that is there, and a server that has sessions', async () => {
    const { url } = await startRouter();
    const path = temporaryPath('gone');
    expect(await run(['call', url, 'echo', '--token-file', path])).toEqual(failing(2, path));
    expect(existsSync(path)).toBe(false);
    expect(await run(['call', url, 'echo'], '', { env: { FINWIRE_TOKEN: 'a' } })).toEqual(
      failing(5, 'no sessions'),
    );
  });
});

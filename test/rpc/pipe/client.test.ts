import { describe, expect, it } from 'vitest';
import { RpcClient, TokenFile } from '../../../src/rpc/index.js';
import { temporaryPath } from '../../cli/run-command.js';
import { makeRouter, notification, success } from '../support.js';
import { framed, MAX, openClient, pipePath, prefix, startPipe, startRawServer } from './support.js';

async function openScripted(serverOptions) {
  const { path, peers } = await startRawServer(serverOptions);
  return { ...(await openClient(path)), ...(await peers.next()) };
}

it('says why it cannot connect', async () => {
  const { path } = await startPipe(makeRouter().router, { session: TokenFile.open(temporaryPath('token')) });
  await expect(RpcClient.connectPipe(pipePath())).rejects.toMatchObject({ code: 'ERR_CONNECT_FAILED' });
  await expect(RpcClient.connectPipe('')).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  await expect(RpcClient.connectPipe(path, { token: 'wrong' })).rejects.toMatchObject({ code: -32002 });
  await expect(RpcClient.connectPipe(path, { signal: AbortSignal.abort('Stop') })).rejects.toBe('Stop');
});

it('rejects a call over 10 MiB alone, and delivers what it sent before close()', async () => {
  const { router, held } = makeRouter();
  const { client } = await openClient((await startPipe(router)).path);
  await expect(client.call('echo', ['x'.repeat(MAX)])).rejects.toMatchObject({ code: 'ERR_MESSAGE_TOO_BIG' });
  expect(client.notify('hold', ['x'.repeat(MAX - 100)])).toBe(false);
  expect(await client.close()).toMatchObject({ code: 1000, wasClean: true });
  const { call, resolve } = await held.next();
  expect(call.params[0].length).toBe(MAX - 100);
  resolve();
});

it('reconnects to a new server, with its session and from its cursor', async () => {
  const session = TokenFile.open(temporaryPath('token'));
  const { router, held } = makeRouter();
  router.subscription('from', async function* ({ cursor = '' }) {
    yield { cursor: `${cursor}+` };
    if (cursor === '') await new Promise((resolve) => held.add({ resolve }));
  });
  const first = await startPipe(router, { session });
  const retries = [];
  const reconnect = {
    backoff: { initialDelayMs: 1, maxDelayMs: 5 },
    onRetry: ({ error }) => retries.push(error.code),
  };
  const { client } = await openClient(first.path, { token: session.token, reconnect });
  const values = client.subscribe('from')[Symbol.asyncIterator]();
  expect((await values.next()).value).toEqual({ cursor: '+' });
  const inFlight = client.call('hold').catch((error) => error);
  const waiting = await held.take(2);
  const closed = first.close();
  expect(await inFlight).toMatchObject({ name: 'ConnectionClosedError' });
  for (const { resolve } of waiting) resolve();
  await closed;
  await expect.poll(() => retries).toContain('ERR_CONNECT_FAILED');
  const queued = client.call('ping');
  await startPipe(router, { path: first.path, session });
  expect(await queued).toBe('pong');
  expect((await values.next()).value).toEqual({ cursor: '++' });
});

describe('with a server that misbehaves', () => {
  it.each([
    ['a length of 0', prefix(0), 'ERR_INVALID_REPLY'],
    ['a negative length', prefix(-5), 'ERR_INVALID_REPLY'],
    ['a length over 10 MiB', prefix(MAX + 1), 'ERR_INVALID_REPLY'],
    ['half a length', Buffer.of(1, 0), 'ERR_CONNECTION_LOST'],
    ['half a message', framed('{}').subarray(0, 5), 'ERR_CONNECTION_LOST'],
  ])('keeps the reply before %s, and fails the other calls', async (_, bytes, code) => {
    const { client, socket, take } = await openScripted();
    const outcomes = Promise.allSettled([client.call('a'), client.call('b')]);
    await take(2);
    socket.end(Buffer.concat([framed(success(1, 'done')), bytes]));
    expect(await outcomes).toMatchObject([{ value: 'done' }, { reason: { name: 'ConnectionClosedError' } }]);
    expect(await client.closed).toMatchObject({ code: 1006, wasClean: false, error: { code } });
  });

  it('reports what is not JSON-RPC, answers a ping, and takes exactly 10 MiB', async () => {
    const { client, errors, send, ask, next } = await openScripted();
    send('{', Buffer.of(0xff), '7');
    expect(await errors.take(3)).toMatchObject(Array(3).fill({ code: 'ERR_INVALID_REPLY' }));
    expect(await ask(notification('ping', { timestamp: 1 }))).toEqual(notification('rpc.ping'));
    const result = client.call('a');
    send(JSON.stringify(success((await next()).id, 'done')).padEnd(MAX));
    expect(await result).toBe('done');
  });

  it('bounds what waits for a server that does not read', async () => {
    const { client, socket, stall } = await openScripted();
    stall();
    const params = ['x'.repeat(MAX - 100)];
    for (let count = 0; count < 7; count++) expect(client.notify('a', params)).toBe(false);
    expect(() => client.notify('a', params)).toThrow('64 MiB');
    const drained = client.drain();
    socket.destroy();
    await expect(drained).rejects.toMatchObject({ name: 'ConnectionClosedError' });
  });
});

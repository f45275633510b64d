import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, it } from 'vitest';
import { servePipe, TokenFile } from '../../../src/rpc/index.js';
import { fileWith, isWindows, temporaryPath } from '../../cli/run-command.js';
import { failure, makeFeeds, makeRouter, notification, request, success } from '../support.js';
import { dialRaw, framed, MAX, openClient, openRaw, pipePath, prefix, startPipe } from './support.js';

const PING = request(1, 'ping');
const PONG = success(1, 'pong');
const MIB = 'x'.repeat(2 ** 20);
/** The string that makes `wrap(string)` this long as JSON. */
const filling = (length, wrap) => 'x'.repeat(length - JSON.stringify(wrap('')).length);

/** Lets the server do all that it can for the other clients. */
async function settle(path) {
  const other = await dialRaw(path);
  for (let turn = 0; turn < 200; turn++) await other.ask(PING);
}

describe('framing', () => {
  it('reads messages that are joined, or cut at any byte', async () => {
    const { pipe, socket, send, take, next } = await openRaw(makeRouter().router);
    send(PING, notification('ping'), [PING, PING], '{');
    expect(await take(3)).toEqual([PONG, [PONG, PONG], failure(null, -32700)]);
    const other = await dialRaw(pipe.path);
    for (const byte of framed(request(2, 'echo', ['é😀']))) {
      socket.write(Buffer.of(byte));
      // By then the server has read the byte.
      await other.ask(PING);
    }
    expect(await next()).toEqual(success(2, ['é😀']));
  });

  it.each([
    ['a length of 0', prefix(0)],
    ['a negative length', prefix(-1)],
    ['the lowest length', prefix(-(2 ** 31))],
    ['a length over 10 MiB', prefix(MAX + 1)],
    ['an HTTP request', Buffer.from('GET / HTTP/1.1\r\n\r\n')],
    ['a message that is not UTF-8', framed(Buffer.of(0x22, 0xff, 0x22))],
  ])('answers what came before %s, and closes without a reply', async (_, bytes) => {
    const { router, errors, held } = makeRouter();
    const { pipe, socket, ended } = await openRaw(router);
    socket.write(Buffer.concat([framed(PING), bytes, framed(request(2, 'hold'))]));
    expect(await ended).toEqual([PONG]);
    expect(await (await dialRaw(pipe.path)).ask(PING)).toEqual(PONG);
    expect([held.all, errors.all]).toEqual([[], []]);
  });

  it('takes and sends exactly 10 MiB, and fails only the call whose reply is longer', async () => {
    const { router, errors } = makeRouter();
    const { length } = filling(MAX, (text) => success(1, text));
    router.method('fill', ({ params }) => 'x'.repeat(params[0]));
    const { ask } = await openRaw(router);
    expect(await ask(JSON.stringify(PING).padEnd(MAX))).toEqual(PONG);
    expect((await ask(request(1, 'fill', [length]))).result.length).toBe(length);
    expect(await ask(request(1, 'fill', [length + 1]))).toEqual(failure(1, -32603));
    expect(errors.all).toMatchObject([{ code: 'ERR_MESSAGE_TOO_BIG' }]);
    expect(await ask(PING)).toEqual(PONG);
  });

  it('closes for a notification over 10 MiB, behind the messages before it', async () => {
    const { router } = makeRouter();
    router.method('flood', ({ notify }) => void notify('big', ['x'.repeat(MAX)]));
    const { send, ended } = await openRaw(router);
    send(PING, request(2, 'flood'));
    expect(await ended).toEqual([PONG]);
  });
});

describe.skipIf(isWindows)('the socket file', () => {
  it('has mode 600, and goes with the pipe', async () => {
    const pipe = await startPipe(makeRouter().router);
    expect(statSync(pipe.path).mode & 0o777).toBe(0o600);
    await pipe[Symbol.asyncDispose]();
    expect(existsSync(pipe.path)).toBe(false);
  });

  it('replaces that of a killed server, but no live one and no other file', async () => {
    const { router } = makeRouter();
    const [path, file] = [pipePath(), fileWith('mine')];
    spawnSync(process.execPath, [
      '-e',
      'net.createServer().listen(process.argv[1], () => process.kill(process.pid, 9))',
      path,
    ]);
    expect(statSync(path).isSocket()).toBe(true);
    await startPipe(router, { path });
    for (const taken of [path, file])
      await expect(servePipe(router, { path: taken })).rejects.toMatchObject({ code: 'ERR_LISTEN_FAILED' });
    expect(await (await dialRaw(path)).ask(PING)).toEqual(PONG);
    expect(readFileSync(file, 'utf8')).toBe('mine');
  });

  it('needs a folder, and a path that the system does not cut short', async () => {
    const { router } = makeRouter();
    await expect(servePipe(router, { path: temporaryPath('gone/a') })).rejects.toThrow(
      'folder does not exist',
    );
    const path = temporaryPath('x'.repeat(120));
    await expect(servePipe(router, { path })).rejects.toThrow(/path .* bytes/);
    expect(readdirSync(dirname(path))).toEqual([]);
  });
});

it.each([
  [{ path: undefined }, 'path'],
  [{ path: '\0abstract' }, 'path'],
  [{ heartbeat: { intervalMs: 300_000 } }, 'must be above intervalMs'],
])('refuses %j', async (options, words) => {
  await expect(startPipe(makeRouter().router, options)).rejects.toThrow(words);
});

describe('sessions', () => {
  const handshake = (token) => request(1, 'handshake', { token });

  it('open with the token, add handshakeResult, and end with a rotation', async () => {
    const session = TokenFile.open(temporaryPath('token'));
    const handshakeResult = { authenticated: true, serverVersion: '1.0.0', epoch: 'not this' };
    const { ask } = await openRaw(makeRouter().router, { session, handshakeResult });
    expect(await ask(PING)).toEqual(failure(1, -32001));
    expect(await ask(handshake('wrong'))).toEqual(failure(1, -32002));
    expect(await ask(handshake(session.token))).toEqual(success(1, { ...handshakeResult, epoch: 1 }));
    expect(await ask(PING)).toEqual(PONG);
    session.rotate();
    expect(await ask(PING)).toEqual(failure(1, -32004));
    expect((await ask(handshake(session.token))).result.epoch).toBe(2);
  });

  it('have their deadline and their rate limit', async () => {
    const session = { current: () => ({ token: 'secret', epoch: 1 }) };
    const late = await openRaw(makeRouter().router, { session, limits: { handshakeTimeoutMs: 1 } });
    expect(await late.ended).toEqual([]);
    const limits = { rateLimit: { callsPerSecond: 0.001, burst: 2 } };
    const { send, take } = await openRaw(makeRouter().router, { session, limits });
    send(handshake('secret'), PING, PING, PING);
    expect((await take(4)).slice(1)).toEqual([PONG, PONG, failure(1, -32003)]);
  });
});

it('runs the hooks, and gives calls an ordinary connection', async () => {
  const { router } = makeRouter();
  router.method('who', async ({ connection }) => [
    connection.remoteAddress,
    connection.data,
    typeof (await connection.ping()),
  ]);
  const hooks = { beforeSend: (_, reply) => reply.replace('pong', 'PONG') };
  const { ask } = await openRaw(router, { hooks, discover: false });
  expect(await ask(PING)).toEqual(success(1, 'PONG'));
  expect(await ask(request(1, 'who'))).toEqual(success(1, [null, null, 'number']));
  expect(await ask(request(1, 'rpc.discover'))).toEqual(failure(1, -32601));
});

it('pings, and drops the silent but neither an RpcClient nor a client that it is not reading', async () => {
  const { router, held } = makeRouter();
  const heartbeat = { intervalMs: 20, timeoutMs: 1200 };
  const { path } = await startPipe(router, { heartbeat, limits: { maxConcurrentCalls: 1 } });
  const { client } = await openClient(path);
  const unread = await dialRaw(path);
  unread.send(request(1, 'hold'), ...Array(4).fill(notification('ping', [MIB])));
  const { resolve } = await held.next();
  const silent = await dialRaw(path);
  const [{ params, ...ping }] = await silent.ended;
  expect(ping).toEqual({ jsonrpc: '2.0', method: 'ping' });
  expect(Math.abs(params.timestamp - Date.now())).toBeLessThan(60_000);
  await (await dialRaw(path)).ended;
  expect(await client.call('ping')).toBe('pong');
  resolve('late');
  expect(await unread.ended).toContainEqual(success(1, 'late'));
});

describe('back-pressure', () => {
  it('stops reading while calls wait', async () => {
    const { router, held } = makeRouter();
    const { pipe, socket, send, take } = await openRaw(router, { limits: { maxConcurrentCalls: 1 } });
    send(request(1, 'hold'));
    for (let count = 0; count < 20; count++) send(request(1, 'ping', [MIB]));
    await settle(pipe.path);
    expect(socket.writableLength).toBeGreaterThan(10 * MIB.length);
    (await held.next()).resolve('pong');
    expect(await take(21)).toEqual(Array(21).fill(PONG));
  });

  it('starts no call while the client does not read, and loses none', async () => {
    let count = 0;
    const { router } = makeRouter();
    router.method('big', () => [++count, MIB]);
    const { pipe, send, take, stall } = await openRaw(router);
    const readOn = stall();
    send(...Array(30).fill(request(1, 'big')));
    await settle(pipe.path);
    expect(count).toBeLessThan(10);
    readOn();
    expect((await take(30)).map(({ result }) => result[0])).toEqual(Array.from(Array(30), (_, at) => at + 1));
  });

  it('holds back the generator of a stalled subscriber', async () => {
    const { router, pulled, ended } = makeFeeds();
    const { path } = await startPipe(router);
    const { client } = await openClient(path);
    const subscription = client.subscribe('count');
    await settle(path);
    expect(pulled.count).toBeLessThan(500);
    let last = 0;
    for await (const number of subscription) if (number !== ++last || last === 2000) break;
    expect(last).toBe(2000);
    await ended.next();
  });
});

describe('the end', () => {
  it("of a client's input aborts its calls, after running those that came", async () => {
    const { router, held } = makeRouter();
    const { socket, ended } = await openRaw(router);
    socket.end(Buffer.concat([framed(PING), framed(request(2, 'hold'))]));
    const { call, resolve } = await held.next();
    expect(await ended).toEqual([PONG]);
    expect(await call.connection.closed).toMatchObject({ wasClean: true });
    expect(call.signal.aborted).toBe(true);
    resolve();
  });

  it('within a message is not clean, and the part does not run', async () => {
    const { router, held } = makeRouter();
    const { socket } = await openRaw(router);
    socket.end(
      Buffer.concat([
        framed(request(1, 'hold')),
        prefix(99),
        Buffer.from(JSON.stringify(request(2, 'hold'))),
      ]),
    );
    const { call, resolve } = await held.next();
    expect(await call.connection.closed).toMatchObject({ code: 1006 });
    expect(held.all).toHaveLength(1);
    resolve();
  });

  it('by close() waits for the calls, and a client that still writes gets what was sent', async () => {
    const { router, held } = makeRouter();
    const { pipe, socket, send, stall, ended } = await openRaw(router);
    const readOn = stall();
    const text = 'x'.repeat(90_000);
    send(request(1, 'echo', [text]), request(2, 'hold'));
    const { call, resolve } = await held.next();
    let isClosed = false;
    const closed = pipe.close().then(() => {
      isClosed = true;
    });
    await expect(dialRaw(pipe.path)).rejects.toThrow();
    await settle((await startPipe(router)).path);
    expect(await new Promise((done) => socket.write(framed(PING), done))).toBeFalsy();
    readOn();
    expect(await ended).toEqual([success(1, [text])]);
    if (!call.signal.aborted) await once(call.signal, 'abort');
    expect(isClosed).toBe(false);
    resolve();
    await closed;
  });

  it('can be awaited by a call', async () => {
    const { router, held } = makeRouter();
    router.method('quit', async () => held.add(await pipe.close()));
    const { pipe, send, ended } = await openRaw(router);
    send(request(1, 'quit'));
    await Promise.all([ended, held.next()]);
  });
});

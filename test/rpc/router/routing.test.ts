import * as v from 'valibot';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { WebSocketServer } from '../../../src/index.js';
import { RpcError, RpcRouter } from '../../../src/rpc/index.js';
import { usageError } from '../../server/support.js';
import { listen } from '../../support/endpoints.js';
import { connectWs } from '../../support/ws-peers.js';
import { makeRouter, open, request, success } from '../support.js';

const nothing = () => {};

test('a handler gets its params, connection, services and signal', async () => {
  const services = { clock: Date };
  const { router, held } = makeRouter({ services });
  const { send, connection } = await open(router);
  send(request(1, 'hold', { a: 1 }));
  const { call } = await held.next();
  expect(call).toMatchObject({ method: 'hold', params: { a: 1 }, isNotification: false });
  expect(call.connection).toBe(connection);
  expect(call.services).toBe(services);
  expect(call.signal.aborted).toBe(false);
});

test('the handlers fit server.route', async () => {
  const { server, port } = await listen(new WebSocketServer());
  server.route('/rpc', makeRouter().router.handlers());
  const { socket, messages } = await connectWs(`ws://127.0.0.1:${port}/rpc`);
  socket.send(JSON.stringify(request(1, 'ping')));
  expect(JSON.parse(await messages.next())).toEqual(success(1, 'pong'));
});

test('only registered methods can be reached', async () => {
  const { call } = await open(makeRouter().router, { discover: false });
  const names = [
    '__proto__',
    'constructor',
    'toString',
    'ping.call',
    'Ping',
    '',
    'handshake',
    'rpc.discover',
  ];
  for (const name of names) expect(await call(name), name).toEqual({ code: -32601 });
});

describe.each([
  ['zod', z.object({ list: z.array(z.number()), unit: z.string().default('m') })],
  ['valibot', v.object({ list: v.array(v.number()), unit: v.optional(v.string(), 'm') })],
  [
    'async zod',
    z.object({ list: z.array(z.number()), unit: z.string().default('m') }).refine(async () => true),
  ],
  ['async valibot', v.objectAsync({ list: v.array(v.number()), unit: v.optional(v.string(), 'm') })],
])('with %s', (_name, schema) => {
  test('the handler gets what the schema returned, and a fault has its path', async () => {
    const { router } = makeRouter();
    router.method('measure', { params: schema }, ({ params }) => params);
    const { call, ask } = await open(router);
    expect(await call('measure', { list: [1], extra: true })).toEqual({ list: [1], unit: 'm' });
    expect((await ask(request(1, 'measure', { list: [1, 'two'] }))).error).toStrictEqual({
      code: -32602,
      message: 'Invalid params',
      data: { issues: [{ path: ['list', 1], message: expect.any(String) }] },
    });
  });

  test('the list of faults stays short', async () => {
    const { router } = makeRouter();
    router.method('measure', { params: schema }, nothing);
    const reply = await (await open(router)).ask(
      request(1, 'measure', { list: Array(50).fill('x'.repeat(9999)) }),
    );
    expect(reply.error.data.issues).toHaveLength(20);
    expect(JSON.stringify(reply).length).toBeLessThan(12_000);
  });

  test("a result is what its schema returns, and one that does not fit is the server's fault", async () => {
    const { router, errors } = makeRouter();
    router.method('relay', { result: schema }, ({ params }) => params);
    const { call } = await open(router);
    expect(await call('relay', { list: [], password: 'x' })).toEqual({ list: [], unit: 'm' });
    expect(await call('relay', { list: 1 })).toEqual({ code: -32603 });
    expect((await errors.next()).message).toMatch(/^The result of relay does not fit its schema: list: /);
  });
});

test('a path has decoded parameters, and a literal part wins over a parameter', async () => {
  const { router } = makeRouter();
  for (const name of ['/:kind/:id/update', '/user/:id/update', '/user/me/update', '/odd/:__proto__']) {
    router.method(name, ({ method, pathParams }) => [method, Object.entries(pathParams).flat()]);
  }
  const { call } = await open(router);
  expect(await call('/user/a%2Fb%20c/update')).toEqual(['/user/:id/update', ['id', 'a/b c']]);
  expect(await call('/user/100%/update')).toEqual(['/user/:id/update', ['id', '100%']]);
  expect(await call('/user/me/update')).toEqual(['/user/me/update', []]);
  expect(await call('/cat/7/update')).toEqual(['/:kind/:id/update', ['kind', 'cat', 'id', '7']]);
  expect(await call('/odd/x')).toEqual(['/odd/:__proto__', ['__proto__', 'x']]);
  for (const name of ['/user//update', '/user/7/update/', '/user/7']) {
    expect(await call(name)).toEqual({ code: -32601 });
  }
});

describe('mounting', () => {
  test.each([
    ['math', 'add', 'math.add'],
    ['/math', 'add', '/math/add'],
    ['/math', '/add', '/math/add'],
    ['math/', 'add', 'math/add'],
    ['', 'add', 'add'],
  ])('%j and %j make %j', async (prefix, name, joined) => {
    const child = new RpcRouter().method(name, ({ method }) => method);
    expect(await (await open(new RpcRouter().mount(prefix, child))).call(joined)).toBe(joined);
  });

  test('nests, serves later methods too, and prefixes notifications', async () => {
    const inner = new RpcRouter();
    const { call, next } = await open(new RpcRouter().mount('a', new RpcRouter().mount('b', inner)));
    inner.method('late', () => 1);
    expect(await call('a.b.late')).toBe(1);
    expect(inner.notify('news')).toBe(1);
    expect((await next()).method).toBe('a.b.news');
  });

  test("each router's code gets its own services, or else those from above", async () => {
    class Store {
      #name;
      constructor(name) {
        this.#name = name;
      }
      name() {
        return this.#name;
      }
    }
    const nameOf = ({ services }) => services.name();
    const router = new RpcRouter({ services: new Store('outer') })
      .use(async (call, next) => {
        call.params = ['replaced'];
        return [await next(), nameOf(call), call.signal.aborted];
      })
      .mount(
        'own',
        new RpcRouter({ services: new Store('inner') }).method('get', (c) => nameOf(c) + c.params),
      )
      .mount('none', new RpcRouter().method('get', nameOf));
    const { call } = await open(router);
    expect(await call('own.get')).toEqual(['innerreplaced', 'outer', false]);
    expect(await call('none.get')).toEqual(['outer', 'outer', false]);
  });

  test('a name that is taken above adds nothing', async () => {
    const child = new RpcRouter().method('new', nothing).method('ping', nothing);
    const { router } = makeRouter();
    expect(() => router.mount('', child)).toThrow('is registered already');
    expect(await (await open(router)).call('new')).toEqual({ code: -32601 });
  });
});

describe('errors', () => {
  const secret = new Error('secret');
  const cycle = {};
  cycle.self = cycle;
  const fail = () => {
    throw secret;
  };

  test('an RpcError reaches the caller, without its cause', async () => {
    const { router, errors } = makeRouter();
    router.method('buy', () => Promise.reject(new RpcError(7, 'Sold out', { left: 0 }, { cause: secret })));
    const { error } = await (await open(router)).ask(request(1, 'buy'));
    expect(error).toStrictEqual({ code: 7, message: 'Sold out', data: { left: 0 } });
    expect(errors.all).toEqual([]);
  });

  test.each([
    ['throws', fail],
    ['rejects', async () => fail()],
    ['rejects with null', () => Promise.reject(null)],
    ['throws a lookalike', () => Promise.reject({ name: 'RpcError', code: 7, message: 'secret' })],
    ['returns a BigInt', () => 1n],
    ['returns a cycle', async () => cycle],
    ['returns a toJSON that throws', () => ({ toJSON: fail })],
    ['throws an RpcError with a cycle', () => Promise.reject(new RpcError(7, 'secret', cycle))],
  ])('a handler that %s costs one generic error', async (_name, handler) => {
    const { router, errors } = makeRouter();
    const caller = await open(router.method('bad', handler));
    expect(await caller.ask([request(1, 'bad'), request(2, 'ping')])).toStrictEqual([
      { jsonrpc: '2.0', error: { code: -32603, message: 'Internal error' }, id: 1 },
      success(2, 'pong'),
    ]);
    await caller.expectSilence();
    expect(errors.all).toHaveLength(1);
  });

  test('the innermost onError gets the exception and the call', async () => {
    const { router, errors } = makeRouter();
    const onError = vi.fn();
    router.mount('own', new RpcRouter({ onError }).method('bad', fail));
    router.mount('none', new RpcRouter().method('bad', fail));
    const { call } = await open(router);
    await call('own.bad');
    await call('none.bad');
    expect(onError.mock.calls.map(([error, { method }]) => [error, method])).toEqual([[secret, 'own.bad']]);
    expect(errors.all).toEqual([secret]);
  });

  test.each([
    [undefined, 'bad threw'],
    [(error) => Promise.reject(error), 'onError threw'],
  ])('without an onError that works, it is logged on one line', async (onError, words) => {
    const log = vi.spyOn(console, 'error').mockImplementation(nothing);
    onTestFinished(() => log.mockRestore());
    const router = new RpcRouter({ onError }).method('bad', ({ params }) =>
      Promise.reject(new Error(params[0])),
    );
    expect(await (await open(router)).call('bad', ['a\nb\u001b[2J'])).toEqual({ code: -32603 });
    expect(log.mock.calls).toEqual([['finwire/rpc: %s', expect.stringMatching(`^${words}[ -~]+$`)]]);
  });
});

test.each([
  ['is registered already', (router) => router.method('ping', nothing)],
  ['is registered already', (router) => router.method('/a/:b', nothing).method('/a/:c', nothing)],
  ['JSON-RPC reserves', (router) => router.method('RPC.cancel', nothing)],
  ['JSON-RPC reserves', (router) => router.mount('rpc', makeRouter().router)],
  ['a name of its own', (router) => router.method('/:a/:a', nothing)],
  ['then a function', (router) => router.method('a', {})],
  ['inside itself', (router) => router.mount('a', router)],
  ['takes a function', (router) => router.use({})],
  ["a method's name", (router) => router.notify({})],
  ['a whole number', () => new RpcError('7', 'Sold out')],
])('a wrong argument is refused: %s', (words, misuse) => {
  expect(() => misuse(makeRouter().router)).toThrow(usageError('ERR_INVALID_ARGUMENT', words));
});

test.each([
  ['no option "timeout"', (router) => router.method('a', { timeout: 1 }, nothing)],
  ['Standard Schema', (router) => router.method('a', { params: {} }, nothing)],
  ['timeoutMs must', (router) => router.method('a', { timeoutMs: 2 ** 31 }, nothing)],
  ['dialect must', (router) => router.handlers({ dialect: 'xml' })],
  ['session must', (router) => router.handlers({ session: 'token' })],
  ['as { session }', (router) => router.handlers(Object.create({ current() {} }))],
  ['limits.rateLimit.callsPerSecond must', (router) => router.handlers({ limits: { rateLimit: {} } })],
  ['maxDepth must', (router) => router.handlers({ limits: { maxDepth: 0 } })],
  ['rateLimit must', (router) => router.handlers({ limits: { rateLimit: 5 } })],
  ['to must', (router) => router.notify('a', [], { to: null })],
])('a wrong option is refused: %s', (words, misuse) => {
  expect(() => misuse(makeRouter().router)).toThrow(usageError('ERR_INVALID_OPTION', words));
});

import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { z } from 'zod';
import { bareResult, RpcError } from '../../../src/rpc/index.js';
import { makeRouter, notification, open } from '../support.js';

const raise = (error) => () => {
  throw error;
};

describe('target', () => {
  const TARGET = { dialect: 'target' };

  test.each([
    { target: 'Weather.Get', body: { city: 'Oslo' } },
    { Target: 'weather.get', Body: { city: 'Oslo' } },
    { TARGET: 'WEATHER.GET', BODY: { city: 'Oslo' } },
  ])('%j reaches the method', async (message) => {
    const { router } = makeRouter();
    router.method('Weather.Get', ({ params, method }) => [method, params.city]);
    expect(await (await open(router, TARGET)).ask(message)).toStrictEqual({
      Target: Object.values(message)[0],
      Status: 0,
      Msg: null,
      RequestTime: expect.any(Number),
      CompleteTime: expect.any(Number),
      Body: ['Weather.Get', 'Oslo'],
    });
  });

  test('times are .NET ticks with every digit', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.UTC(2000, 0, 1, 0, 0, 0, 1) });
    onTestFinished(() => void vi.useRealTimers());
    const { router } = makeRouter();
    router.method('slow', () => void vi.setSystemTime(Date.now() + 1234));
    const { send, messages } = await open(router, TARGET);
    send({ target: 'slow' });
    // 730,119 days lie between the years 1 and 2000.
    const start = 730_119n * 86_400n * 10_000_000n + 10_000n;
    expect(await messages.next()).toContain(`"RequestTime":${start},"CompleteTime":${start + 12_340_000n},`);
  });

  test.each([
    [{ target: 'missing' }, 'missing', 'Method not found', null],
    [{ target: 'refuse' }, 'refuse', 'No such city', { known: [] }],
    [{ target: 'crash' }, 'crash', 'Internal error', null],
    [{ body: {} }, null, 'A message must be an object with a target', null],
    [[{ target: 'ping' }], null, 'A message must be an object with a target', null],
    ['{', null, 'Parse error', null],
  ])('%j has the status 1', async (message, Target, Msg, Body) => {
    const { router } = makeRouter();
    router.method('refuse', raise(new RpcError(4, 'No such city', { known: [] })));
    router.method('crash', raise(new Error('secret')));
    expect(await (await open(router, TARGET)).ask(message)).toMatchObject({ Target, Status: 1, Msg, Body });
  });

  test('replies keep their order, except those with an Id', async () => {
    const { router, held } = makeRouter();
    const { send, next, take, messages } = await open(router, TARGET);
    send({ target: 'hold' }, { target: 'ping' }, '{"target":"echo","Id":12345678901234567890}');
    expect(await messages.next()).toMatch(/"Id":12345678901234567890}$/);
    (await held.next()).resolve();
    expect((await take(2)).map(({ Target }) => Target)).toEqual(['hold', 'ping']);
    send({ Id: 'a', Target: 'hold' }, { Target: 'RPC.Cancel', Body: { id: 'a' } });
    expect(await next()).toMatchObject({ Id: 'a', Status: 1, Msg: 'The caller cancelled the call' });
  });

  test('names that differ in case alone are reached only exactly', async () => {
    const { router } = makeRouter();
    router.method('Ping', () => 'upper');
    const { ask } = await open(router, TARGET);
    expect(await ask({ target: 'Ping' })).toMatchObject({ Body: 'upper' });
    expect(await ask({ target: 'ping' })).toMatchObject({ Body: 'pong' });
    expect(await ask({ target: 'PING' })).toMatchObject({ Msg: 'Method not found' });
  });
});

describe('command', () => {
  const COMMAND = { dialect: 'command' };

  test('type and command make the name, and the other fields the params', async () => {
    const { router } = makeRouter();
    router.method('update.transform', ({ params }) => ({ moved: params }));
    const { ask } = await open(router, COMMAND);
    expect(await ask({ type: 'update', command: 'transform', id: 7, x: 1 })).toStrictEqual({
      type: 'success',
      moved: { id: 7, x: 1 },
    });
    expect(await ask({ type: 'update' })).toStrictEqual({ type: 'error', message: 'Method not found' });
  });

  test.each([
    [undefined, { type: 'success' }],
    [{ a: 1 }, { type: 'success', a: 1 }],
    [{ type: 'pong' }, { type: 'pong' }],
    [[1], { type: 'success', result: [1] }],
    [null, { type: 'success', result: null }],
    [new Date(0), { type: 'success', result: '1970-01-01T00:00:00.000Z' }],
  ])('the result %j is sent as %j', async (result, reply) => {
    const { router } = makeRouter();
    router.method('get', () => result);
    expect(await (await open(router, COMMAND)).ask({ type: 'get' })).toStrictEqual(reply);
  });

  test.each([
    [[{ id: 1 }], [{ id: 1 }]],
    [[], []],
    [{ a: 1 }, { a: 1 }],
    [0, 0],
    [null, null],
    [undefined, null],
    [new Date(0), '1970-01-01T00:00:00.000Z'],
  ])('bareResult(%j) is the whole reply, and a plain result in other dialects', async (value, sent) => {
    const { router } = makeRouter();
    router.method('get', async () => bareResult(value));
    const ask = async (dialect, message) => (await open(router, { dialect })).ask(message);
    expect(await ask('command', { type: 'get' })).toStrictEqual(sent);
    expect(await ask('json-rpc', { jsonrpc: '2.0', id: 1, method: 'get' })).toHaveProperty('result', sent);
    expect(await ask('target', { target: 'get' })).toHaveProperty('Body', sent);
  });

  test('the broadcast of a bare result keeps its type, so that it is not taken for a reply', async () => {
    const { router } = makeRouter();
    router.method('get', { broadcast: 'others' }, () => bareResult([1]));
    const [caller, other] = [await open(router, COMMAND), await open(router, COMMAND)];
    expect(await caller.ask({ type: 'get' })).toStrictEqual([1]);
    expect(await other.next()).toStrictEqual({ type: 'get', result: [1] });
  });

  test('replies keep their order, errors of every kind included', async () => {
    const { router, held } = makeRouter();
    router.method('move', { params: z.object({ x: z.number() }) }, () => {});
    const { send, take } = await open(router, COMMAND);
    send({ type: 'hold' }, '{', { type: 7 }, { type: 'move' }, { type: 'ping' }, { type: 'hold' });
    const [first, last] = await held.take(2);
    last.resolve('last');
    first.resolve('first');
    expect(await take(6)).toEqual([
      { type: 'success', result: 'first' },
      { type: 'error', message: 'Parse error' },
      { type: 'error', message: expect.stringContaining('with a type') },
      { type: 'error', message: expect.stringMatching(/^Invalid params: x: /) },
      { type: 'success', result: 'pong' },
      { type: 'success', result: 'last' },
    ]);
  });

  test("a notification's params cannot change its address", async () => {
    const { router } = makeRouter();
    const { next } = await open(router, COMMAND);
    router.notify('moved', { type: 'success', command: 'forged', x: 1 });
    expect(await next()).toStrictEqual({ type: 'moved', x: 1 });
  });
});

test.each([
  ['json-rpc', '{"jsonrpc":"2.0","id":1,"method":"echo","params":{"__proto__":{"isAdmin":true}}}', 'result'],
  ['target', '{"__proto__":{"target":"x"},"target":"echo","body":{"__proto__":{"isAdmin":true}}}', 'Body'],
  ['command', '{"type":"echo","__proto__":{"isAdmin":true}}', null],
])('in %s, __proto__ is a field like any other', async (dialect, message, field) => {
  const { router } = makeRouter();
  router.use(async (call, next) => ({ ...(await next()), isAdmin: call.params.isAdmin ?? false }));
  const reply = await (await open(router, { dialect })).ask(message);
  const fields = Object.entries(field ? reply[field] : reply);
  expect(fields).toContainEqual(['__proto__', { isAdmin: true }]);
  expect(fields).toContainEqual(['isAdmin', false]);
  expect({}.isAdmin).toBeUndefined();
});

test('a broadcast reaches each connection in its own dialect, under the registered spelling', async () => {
  const { router } = makeRouter();
  router.method('/Lamp/:id', { broadcast: 'others' }, () => ({ isOn: true }));
  router.method('lamp.set', { broadcast: 'others' }, () => ({ isOn: false }));
  const [sender, plain, target, command] = await Promise.all(
    ['target', 'json-rpc', 'target', 'command'].map((dialect) => open(router, { dialect })),
  );
  sender.send({ target: 'LAMP.SET' }, { target: '/LAMP/Hall' });
  expect(await plain.take(2)).toEqual([
    notification('lamp.set', { isOn: false }),
    notification('/Lamp/Hall', { isOn: true }),
  ]);
  expect(await target.next()).toMatchObject({ Target: 'lamp.set', Status: 0, Body: { isOn: false } });
  expect(await command.next()).toEqual({ type: 'lamp', command: 'set', isOn: false });
});

describe('a custom dialect', () => {
  /** [tag, method, params], answered by [tag, 'ok', result] or [tag, 'failed', code]. */
  const tuples = {
    decode: ([tag, method, params]) => ({ tag, method, params }),
    encodeResult: ({ tag }, result) => JSON.stringify([tag, 'ok', result]),
    encodeError: ({ tag }, { code }) => JSON.stringify([tag, 'failed', code]),
    encodeNotification: (method, params) => JSON.stringify([null, method, params]),
  };

  test('gets routing, errors, sessions and notifications', async () => {
    const { router } = makeRouter();
    const session = { current: () => ({ token: 'secret', epoch: 1 }) };
    const { ask, next } = await open(router, { dialect: tuples, session });
    expect(await ask(['a', 'ping'])).toEqual(['a', 'failed', -32001]);
    expect(await ask(['b', 'handshake', { token: 'secret' }])).toEqual(['b', 'ok', { epoch: 1 }]);
    expect(await ask(['c', 'echo', 5])).toEqual(['c', 'ok', 5]);
    router.notify('news', 6);
    expect(await next()).toEqual([null, 'news', 6]);
  });

  test('whose decode throws, or returns no call, still answers', async () => {
    const { router, errors } = makeRouter();
    const { ask } = await open(router, { dialect: tuples });
    expect(await ask('{')).toEqual([null, 'failed', -32700]);
    expect(await ask('7')).toEqual([null, 'failed', -32603]);
    expect(await ask([])).toEqual([null, 'failed', -32603]);
    expect(errors.all.map(({ name }) => name)).toEqual(['TypeError', 'WebSocketError']);
    expect(await ask(['a', 'ping'])).toEqual(['a', 'ok', 'pong']);
  });

  test.each([raise(new Error('broken')), () => undefined])(
    'whose encodeResult fails answers -32603',
    async (broken) => {
      const { router, errors } = makeRouter();
      const { ask } = await open(router, { dialect: { ...tuples, encodeResult: broken } });
      expect(await ask(['a', 'ping'])).toEqual(['a', 'failed', -32603]);
      expect(errors.all).toHaveLength(1);
    },
  );

  test('that cannot encode any error closes with 1011', async () => {
    const dialect = { ...tuples, encodeError: raise(new Error('broken')) };
    const { send, closed } = await open(makeRouter().router, { dialect });
    send(['a', 'missing']);
    expect((await closed).code).toBe(1011);
  });
});

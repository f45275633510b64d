import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { failure, makeRouter, notification, open, request, success } from '../support.js';

const refusal = (id, code, message) => ({ jsonrpc: '2.0', error: { code, message }, id });
const PARSE_ERROR = refusal(null, -32700, 'Parse error');
const INVALID = refusal(null, -32600, 'Invalid Request');
const notFound = (id) => refusal(id, -32601, 'Method not found');

describe('the examples in section 7 of the specification', () => {
  async function openCalculator() {
    const notified = [];
    const { router } = makeRouter();
    router
      .method('subtract', ({ params }) =>
        Array.isArray(params) ? params[0] - params[1] : params.minuend - params.subtrahend,
      )
      .method('sum', ({ params }) => params.reduce((total, each) => total + each))
      .method('get_data', async () => ['hello', 5]);
    for (const name of ['update', 'notify_hello', 'notify_sum']) {
      router.method(name, ({ params }) => notified.push([name, params]));
    }
    return { ...(await open(router)), notified };
  }

  test.each([
    [request(1, 'subtract', [42, 23]), success(1, 19)],
    [request(2, 'subtract', [23, 42]), success(2, -19)],
    [request(3, 'subtract', { subtrahend: 23, minuend: 42 }), success(3, 19)],
    [request(4, 'subtract', { minuend: 42, subtrahend: 23 }), success(4, 19)],
    [request('1', 'foobar'), notFound('1')],
    ['{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]', PARSE_ERROR],
    ['{"jsonrpc": "2.0", "method": 1, "params": "bar"}', INVALID],
    [`[${JSON.stringify(request('1', 'sum', [1, 2, 4]))}, {"jsonrpc": "2.0", "method"]`, PARSE_ERROR],
    ['[]', INVALID],
    ['[1]', [INVALID]],
    ['[1,2,3]', [INVALID, INVALID, INVALID]],
  ])('%j', async (message, reply) => {
    const caller = await openCalculator();
    expect(await caller.ask(message)).toStrictEqual(reply);
    await caller.expectSilence();
  });

  test('a mixed batch', async () => {
    const caller = await openCalculator();
    const batch = [
      request('1', 'sum', [1, 2, 4]),
      notification('notify_hello', [7]),
      request('2', 'subtract', [42, 23]),
      { foo: 'boo' },
      request('5', 'foo.get', { name: 'myself' }),
      request('9', 'get_data'),
    ];
    expect(await caller.ask(JSON.stringify(batch, null, 2))).toStrictEqual([
      success('1', 7),
      success('2', 19),
      INVALID,
      notFound('5'),
      success('9', ['hello', 5]),
    ]);
    expect(caller.notified).toEqual([['notify_hello', [7]]]);
  });

  test('notifications get no reply, alone or as a batch', async () => {
    const caller = await openCalculator();
    caller.send(notification('update', [1, 2, 3, 4, 5]), notification('foobar'));
    caller.send([notification('notify_sum', [1, 2, 4]), notification('notify_hello', [7])]);
    await caller.expectSilence();
    expect(caller.notified.map(([name]) => name)).toEqual(['update', 'notify_sum', 'notify_hello']);
  });
});

const IDS = '12345678901234567890 9007199254740993 1.0 1e3 1E+3 -0 0 -7 0.10 1e999 null "" "1" "a\\"]},"';

test.each(IDS.split(' '))('the id %s comes back as it was sent', async (id) => {
  const { send, messages } = await open(makeRouter().router);
  const call = (method) => `{"jsonrpc":"2.0", "id" : ${id} ,"method":"${method}","params":{"id":2.50}}`;
  const reply = `{"jsonrpc":"2.0","result":"pong","id":${id}}`;
  send(call('ping'), ` [${call('ping')},\n${call('ping')}] `, call('missing'));
  expect(await messages.take(3)).toEqual([
    reply,
    `[${reply},${reply}]`,
    `{"jsonrpc":"2.0","error":{"code":-32601,"message":"Method not found"},"id":${id}}`,
  ]);
});

test('of two ids the last counts, however its name is spelled', async () => {
  const { send, messages } = await open(makeRouter().router);
  send('{"id":1.0,"jsonrpc":"2.0","method":"ping","\\u0069d":2.0}');
  expect(await messages.next()).toBe('{"jsonrpc":"2.0","result":"pong","id":2.0}');
});

test.each([
  [{ method: 'ping', id: 1 }, 1],
  [{ jsonrpc: 2, method: 'ping', id: 1 }, 1],
  [{ ...request(1, 'ping'), result: 'pong' }, 1],
  [{ ...request(1, 'ping'), result: null }, 1],
  [{ ...request(1, 'ping'), error: { code: 1, message: 'No' } }, 1],
  [{ ...notification('ping'), result: 'pong' }, null],
  [request(1, 'ping', 'text'), 1],
  [request(true, 'ping'), null],
  [request({}, 'ping'), null],
  [{ jsonrpc: '2.0' }, null],
  ['null', null],
  ['"ping"', null],
])('%j is an invalid request', async (message, id) => {
  const { ask } = await open(makeRouter().router);
  expect(await ask(message)).toEqual(failure(id, -32600));
});

test.each(['', ' ', '[', '[,]', '[1,]', '[1}', '[1] 2', '{}{}', '["]'])(
  '%j is a parse error',
  async (text) => {
    const { ask } = await open(makeRouter().router);
    expect(await ask(text)).toEqual(PARSE_ERROR);
  },
);

test('null params are absent, and a reply does not run, in a batch too', async () => {
  const { ask } = await open(makeRouter().router.method('type', ({ params }) => typeof params));
  const call = request(1, 'type', null);
  expect(await ask(call)).toEqual(success(1, 'undefined'));
  expect(
    await ask([
      { ...call, error: null },
      { ...call, result: 1 },
    ]),
  ).toEqual([success(1, 'undefined'), failure(1, -32600)]);
});

test('no entry of a batch runs if a later one is not JSON', async () => {
  const { router, held } = makeRouter();
  const { ask } = await open(router);
  expect(await ask(`[${JSON.stringify(request(1, 'hold'))},nope]`)).toEqual(PARSE_ERROR);
  expect(held.all).toEqual([]);
});

test('a binary message is read if it is UTF-8', async () => {
  const { socket, next } = await open(makeRouter().router);
  const bytes = Buffer.from(JSON.stringify(request(1, 'echo', ['é'])));
  socket.send(bytes);
  expect(await next()).toEqual(success(1, ['é']));
  socket.send(bytes.map((byte) => (byte === 0xc3 ? 0xff : byte)));
  expect(await next()).toEqual(PARSE_ERROR);
});

test('a handler that returns nothing has the result null', async () => {
  const { ask } = await open(makeRouter().router);
  expect(await ask(request(1, 'echo'))).toStrictEqual(success(1, null));
});

test("the server's notifications have structured params, or none", async () => {
  const { router } = makeRouter();
  const { take } = await open(router);
  for (const params of [undefined, { a: 1 }, [1], 'text', null]) router.notify('news', params);
  const sent = [undefined, { a: 1 }, [1], ['text'], [null]];
  expect(await take(5)).toEqual(sent.map((params) => notification('news', params)));
});

test('a batch is split where JSON.parse would split it', async () => {
  const { ask } = await open(makeRouter().router);
  const awkward = fc.string({ unit: fc.constantFrom(...'"\\[]{},: a') });
  const lists = fc.array(fc.tuple(awkward, fc.jsonValue({ maxDepth: 3 })), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(lists, async (list) => {
      const replies = list.map((params) => success(params[0], params));
      const batch = list.map((params) => request(params[0], 'echo', params));
      expect(await ask(batch)).toEqual(JSON.parse(JSON.stringify(replies)));
    }),
    { seed: 6, numRuns: 100 },
  );
});

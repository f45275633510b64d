// What the client writes, and what it makes of whatever a server sends.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failureOf } from '../../client/support.js';
import { buildFrame, Op } from '../../support/raw-frames.js';
import { failure, fulfilled, notification, openScripted, success, WAYS } from './support.js';

describe.each(WAYS)('over %s', (_name, open) => {
  test('calls, notifications and batches are written as the specification has them', async () => {
    const { client, peer, send } = await openScripted(open);
    client.notify('a"b');
    const results = Promise.all([
      client.call('add', [1, 2]),
      client.batch([{ method: 'x' }, { method: 'y', params: {}, notification: true }, { method: 'z' }]),
    ]);
    expect(await peer.messages.take(3)).toEqual([
      '{"jsonrpc":"2.0","method":"a\\"b"}',
      '{"jsonrpc":"2.0","method":"add","params":[1,2],"id":1}',
      '[{"jsonrpc":"2.0","method":"x","id":2},{"jsonrpc":"2.0","method":"y","params":{}},{"jsonrpc":"2.0","method":"z","id":3}]',
    ]);
    send([success(3, 'z'), success(2, 'x')]);
    send(success(1, 3));
    expect(await results).toEqual([3, [fulfilled('x'), fulfilled(), fulfilled('z')]]);
  });

  test('a request from the server gets -32601, even under the id of a pending call', async () => {
    const { client, next, send } = await openScripted(open);
    const handler = vi.fn();
    client.on('ask', handler);
    const result = client.call('mine');
    const { id } = await next();
    const refusal = (id) => ({ jsonrpc: '2.0', error: { code: -32601, message: 'Method not found' }, id });
    send({ ...notification('ask'), id });
    send({ ...notification('ask'), id, result: null, error: null });
    expect([await next(), await next()]).toEqual([refusal(id), refusal(id)]);
    send([{ ...notification('ask'), id: 'a' }, notification('ask', [1]), success(id, 'yours')]);
    expect(await next()).toEqual([refusal('a')]);
    expect(await result).toBe('yours');
    expect(handler.mock.calls).toEqual([[[1]]]);
  });

  test.each([
    ['', 'not JSON'],
    ['{"jsonrpc":', 'not JSON'],
    [Buffer.from([0xff]), 'not UTF-8'],
    ['null', 'not JSON-RPC'],
    ['[]', 'not JSON-RPC'],
    ['[1,[],{}]', 'not JSON-RPC'],
    ['{"jsonrpc":"2.0","method":7,"id":1}', 'not JSON-RPC'],
    ['{"jsonrpc":"2.0","result":1}', 'not JSON-RPC'],
    ['{"id":null}', 'not JSON-RPC'],
    ['{"jsonrpc":"2.0","result":1,"id":99}', 'matches no call'],
    ['{"jsonrpc":"2.0","result":1,"id":"1"}', 'matches no call'],
    ['{"jsonrpc":"2.0","result":1,"id":null}', 'matches no call'],
  ])('%j goes to onError once, and harms no call', async (text, words) => {
    const { client, errors, peer, next, send } = await openScripted(open);
    const result = client.call('mine');
    const { id } = await next();
    peer.socket.send(text);
    send(success(id, 'fine'));
    expect(await result).toBe('fine');
    expect(errors.all).toMatchObject([
      { code: 'ERR_INVALID_REPLY', message: expect.stringContaining(words) },
    ]);
  });

  test.each([
    { result: 1, jsonrpc: undefined },
    { result: 1, error: { code: 1, message: 'Both' } },
    { error: 'text' },
    { error: { code: 1.5, message: 'Half' } },
    { error: { code: 1 } },
    { reslut: 1 },
  ])('the malformed reply %j also fails its call at once', async (members) => {
    const { client, errors, next, send } = await openScripted(open);
    const result = failureOf(client.call('mine'));
    send({ jsonrpc: '2.0', id: (await next()).id, ...members });
    expect(await result).toMatchObject({ code: 'ERR_INVALID_REPLY' });
    expect(errors.all).toEqual([await result]);
  });

  test('a null in the unused member, and a binary message, are understood', async () => {
    const { client, peer, next, send } = await openScripted(open);
    const results = client.batch([{ method: 'a' }, { method: 'b' }]);
    const [a, b] = await next();
    peer.socket.send(Buffer.from(JSON.stringify({ ...success(a.id, 'é'), error: null })));
    send({ ...failure(b.id, 5), result: null });
    expect(await results).toMatchObject([fulfilled('é'), { reason: { code: 5 } }]);
  });

  test.each([
    ['one chunk', (messages) => messages],
    ['one array', (messages) => [messages]],
  ])('replies, notifications and the close in %s reach the caller in their order', async (_name, pack) => {
    const { client, peer, next } = await openScripted(open);
    const seen = [];
    const through = async (depth) => await (depth === 0 ? client.call('subscribe') : through(depth - 1));
    for (const _ of [1, 2]) {
      through(20).then((name) => {
        seen.push(name);
        client.on(name, () => seen.push(`news of ${name}`));
      });
    }
    const messages = [
      success((await next()).id, 'a'),
      notification('a'),
      success((await next()).id, 'b'),
      notification('b'),
      notification('a'),
    ];
    const frames = pack(messages).map((each) => buildFrame(Op.text, JSON.stringify(each)));
    peer.request.socket.end(Buffer.concat([...frames, buildFrame(Op.close, Buffer.from([3, 232]))]));
    await client.closed;
    expect(seen).toEqual(['a', 'news of a', 'b', 'news of b', 'news of a']);
  });

  test('a notification may have nulls in the members that it does not use', async () => {
    const { client, errors, send, roundTrip } = await openScripted(open);
    const handler = vi.fn();
    client.on('tick', handler);
    send({ ...notification('tick', [1]), id: null });
    send([{ ...notification('tick', null), id: null, result: null, error: null }]);
    await roundTrip();
    expect([handler.mock.calls, errors.all]).toEqual([[[[1]], [undefined]], []]);
  });

  test.each([
    [{ error: null }, fulfilled(null)],
    [{ method: 'mine', result: 1 }, fulfilled(1)],
    [{ method: 'mine', params: [], result: null }, fulfilled(null)],
    [{ method: null, result: 1 }, fulfilled(1)],
    [{ method: 'mine', error: { code: 5, message: 'No' } }, { reason: { code: 5 } }],
  ])('the reply %j is delivered', async (members, outcome) => {
    const { client, errors, next, send, roundTrip } = await openScripted(open);
    const results = Promise.allSettled([client.call('mine')]);
    send({ jsonrpc: '2.0', id: (await next()).id, ...members });
    expect(await results).toMatchObject([outcome]);
    await roundTrip();
    expect(errors.all).toEqual([]);
  });

  test('an echo of the token is not quoted', async () => {
    const { client, errors, peer } = await openScripted(open);
    failureOf(client.handshake('hunter2'));
    peer.socket.send(`Unknown: ${await peer.messages.next()}`);
    expect((await errors.next()).message).toBe(
      'The server sent a message that is not JSON, with the token in it',
    );
  });

  test('an error without an id, and a second reply, go to onError', async () => {
    const { errors, send, roundTrip } = await openScripted(open);
    await roundTrip();
    send(failure(null, -32700));
    send(success(1, 'again'));
    expect(await errors.take(2)).toMatchObject([
      { name: 'RpcError', code: -32700 },
      { code: 'ERR_INVALID_REPLY' },
    ]);
  });

  test('late replies are no errors, however many calls were cancelled', async () => {
    const { client, errors, peer, next, send, roundTrip } = await openScripted(open);
    const controller = new AbortController();
    client.batch(Array(5000).fill({ method: 'slow' }), { signal: controller.signal });
    const calls = await next();
    controller.abort();
    await peer.messages.take(5000);
    send(calls.map(({ id }) => success(id, 'late')));
    await roundTrip();
    expect(errors.all).toEqual([]);
  });

  test('a handler that fails goes to onError, and the others still run', async () => {
    const { client, errors, send, roundTrip } = await openScripted(open);
    const last = vi.fn();
    client.on('tick', () => JSON.parse('{'));
    client.on('tick', () => Promise.reject('later'));
    client.on('tick', last);
    send(notification('tick'));
    await roundTrip();
    expect(errors.all).toEqual([expect.any(SyntaxError), 'later']);
    expect(last).toHaveBeenCalledOnce();
  });

  test.each([
    ['no onError', undefined],
    ['an onError that throws', (error) => Promise.reject(error)],
  ])('with %s, the fault is logged on one line', async (_case, onError) => {
    const log = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => log.mockRestore());
    const { send, roundTrip } = await openScripted(open, { onError });
    send({ jsonrpc: '2.0', error: { code: 1, message: 'one\ntwo\u001b[2J' }, id: null });
    await roundTrip();
    expect(log.mock.calls).toEqual([['%s', expect.stringMatching(/^finwire\/rpc: .*one.*two\P{Cc}*$/u)]]);
  });
});

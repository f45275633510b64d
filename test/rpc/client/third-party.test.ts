import { once } from 'node:events';
import { JSONRPCClient, JSONRPCErrorException, JSONRPCServer, JSONRPCServerAndClient } from 'json-rpc-2.0';
import { Client, Server } from 'rpc-websockets';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Arrivals } from '../../support/recorder.js';
import { connectWs, startWsServer } from '../../support/ws-peers.js';
import { makeFeeds } from '../support.js';
import { fulfilled, makeRouter, openClient, serve } from './support.js';

const session = { current: () => ({ token: 'secret', epoch: 1 }) };
const nextEvent = (emitter, name) => new Promise((resolve) => emitter.once(name, resolve));

/** Both roles of json-rpc-2.0 on a socket of ws. */
function speakJsonRpc(socket) {
  const options = { errorListener() {} };
  const client = new JSONRPCClient((message) => socket.send(JSON.stringify(message)));
  const peer = new JSONRPCServerAndClient(new JSONRPCServer(options), client, options);
  socket.on('message', (data) => peer.receiveAndSend(JSON.parse(data)));
  return peer;
}

describe('json-rpc-2.0', () => {
  test('follows a subscription by the messages in the manual', async () => {
    const { router, ended } = makeFeeds();
    const peer = speakJsonRpc((await connectWs((await serve(router)).url)).socket);
    const values = [];
    const endings = new Arrivals();
    peer.addMethod('rpc.end', (params) => endings.add(params));
    peer.addMethod('rpc.next', (params) => {
      values.push(...params.values);
      if (params.ack) peer.notify('rpc.ack', { id: params.id });
    });
    const { id } = await peer.request('rpc.subscribe', { method: 'count', params: { to: 1000 } });
    expect(await endings.next()).toEqual({ id });
    expect(values).toEqual(Array.from({ length: 1000 }, (_, index) => index + 1));
    peer.notify('rpc.cancel', await peer.request('rpc.subscribe', { method: 'quiet' }));
    expect((await ended.take(2))[1].signal.reason.code).toBe(-32007);
  });

  test('serves our client', async () => {
    const { url, peers } = await startWsServer();
    const { client, errors } = await openClient(url);
    const peer = speakJsonRpc((await peers.next()).socket);
    const cancels = new Arrivals();
    peer.addMethod('add', ([a, b]) => a + b);
    peer.addMethod('hang', () => new Promise(() => {}));
    peer.addMethod('rpc.cancel', (params) => cancels.add(params));
    peer.addMethod('fail', () => Promise.reject(new JSONRPCErrorException('Sold out', 42, { left: 0 })));

    await expect(client.call('hang', [], { timeoutMs: 5 })).rejects.toMatchObject({ code: -32006 });
    expect(await cancels.next()).toEqual({ id: 1 });
    expect(await client.call('add', [1, 2])).toBe(3);
    const results = await client.batch([
      { method: 'add', params: [2, 3] },
      { method: 'add', params: [0, 0], notification: true },
      { method: 'fail' },
    ]);
    const reason = { name: 'RpcError', code: 42, message: 'Sold out', data: { left: 0 } };
    expect(results).toMatchObject([fulfilled(5), fulfilled(), { reason }]);
    expect(await client.batch([{ method: 'add', params: [3, 4] }])).toEqual([fulfilled(7)]);

    const heard = new Promise((resolve) => client.on('news', resolve));
    peer.notify('news', { fresh: true });
    expect(await heard).toEqual({ fresh: true });
    await expect(peer.request('news')).rejects.toMatchObject({ code: -32601 });
    expect(errors.all).toEqual([]);
  });

  test('calls our server', async () => {
    const { router, logged } = makeRouter();
    const peer = speakJsonRpc((await connectWs((await serve(router, { session })).url)).socket);
    await expect(peer.request('echo')).rejects.toMatchObject({ code: -32001 });
    expect(await peer.request('handshake', { token: 'secret' })).toEqual({ epoch: 1 });
    expect(await peer.request('echo', { a: 1 })).toEqual({ a: 1 });
    const replies = await peer.requestAdvanced([
      { jsonrpc: '2.0', id: 'a', method: 'echo', params: [1] },
      { jsonrpc: '2.0', id: 'b', method: 'nothing' },
    ]);
    expect(replies).toMatchObject([{ result: [1] }, { error: { code: -32601 } }]);
    peer.notify('log', ['line']);
    expect(await logged.next()).toEqual(['line']);
    const heard = new Promise((resolve) => peer.addMethod('news', resolve));
    router.notify('news', { fresh: true });
    expect(await heard).toEqual({ fresh: true });
  });
});

describe('rpc-websockets', () => {
  test('serves our client', async () => {
    const server = new Server({ port: 0, host: '127.0.0.1' });
    onTestFinished(() => server.close());
    await once(server.wss, 'listening');
    const logged = new Arrivals();
    server.register('add', ([a, b]) => a + b);
    server.register('log', (params) => logged.add(params));
    server.register('fail', () => Promise.reject(server.createError(42, 'Sold out', { left: 0 })));
    const { client, errors } = await openClient(`ws://127.0.0.1:${server.wss.address().port}`);

    expect(await client.call('add', [1, 2])).toBe(3);
    // Its reply to a method that returns nothing has no result.
    expect(await client.call('log', [1])).toBe(null);
    client.notify('log', [2]);
    expect(await logged.take(2)).toEqual([[1], [2]]);
    const results = await client.batch([
      { method: 'add', params: [2, 3] },
      { method: 'fail' },
      { method: 'x' },
    ]);
    expect(results).toMatchObject([{ value: 5 }, { reason: { code: 42 } }, { reason: { code: -32601 } }]);
    expect(errors.all).toEqual([]);
  });

  test('calls our server', async () => {
    const { router, logged } = makeRouter();
    const client = new Client((await serve(router, { session })).url, { reconnect: false });
    await nextEvent(client, 'open');
    await expect(client.call('echo')).rejects.toMatchObject({ code: -32001 });
    await client.call('handshake', { token: 'secret' });
    expect(await client.call('echo', { a: 1 })).toEqual({ a: 1 });
    await expect(client.call('nothing')).rejects.toMatchObject({ code: -32601 });
    await client.notify('log', ['line']);
    expect(await logged.next()).toEqual(['line']);
    const heard = nextEvent(client, 'news');
    router.notify('news', { fresh: true });
    expect(await heard).toEqual({ fresh: true });
    client.close();
    expect(await nextEvent(client, 'close')).toBe(1000);
  });
});

// Opening, back-pressure and the end.
import { once } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { ConnectionClosedError, WebSocketServer } from '../../../src/index.js';
import { RpcClient } from '../../../src/rpc/index.js';
import { failureOf } from '../../client/support.js';
import { startUndecidedServer, usageError } from '../../server/support.js';
import { listen, startServer } from '../../support/endpoints.js';
import { buildFrame, Op } from '../../support/raw-frames.js';
import { startRawServer, upgradeResponse } from '../../support/raw-peer.js';
import { Arrivals } from '../../support/recorder.js';
import { connectWs, startWsServer } from '../../support/ws-peers.js';
import { makeRouter, notification, openClient, openScripted, serve, success, WAYS } from './support.js';

const session = { current: () => ({ token: 'right', epoch: 1 }) };

describe.each(WAYS)('over %s', (_name, open) => {
  test('replies that came before the close count, and the other calls fail', async () => {
    const { client, peer, next, send } = await openScripted(open);
    const results = Promise.allSettled(Array.from({ length: 200 }, () => client.call('work')));
    for (let count = 0; count < 199; count++) send(success((await next()).id, 'done'));
    peer.socket.close(4000, 'Bye');
    const all = await results;
    expect(all.slice(0, 199)).toEqual(Array(199).fill({ status: 'fulfilled', value: 'done' }));
    expect(all[199].reason).toBeInstanceOf(ConnectionClosedError);
    expect(all[199].reason).toMatchObject({ closeCode: 4000, reason: 'Bye', wasClean: true });
    expect(await client.closed).toEqual({ code: 4000, reason: 'Bye', wasClean: true, error: undefined });
  });

  test('a lost connection fails pending calls without a retry', async () => {
    const { client, peer } = await openScripted(open);
    const result = failureOf(client.call('work', [], { retries: 5, shouldRetry: () => true }));
    peer.socket.terminate();
    expect(await result).toMatchObject({ name: 'ConnectionClosedError', closeCode: 1006, wasClean: false });
  });

  test('from close() on, nothing is sent', async () => {
    const { client, peer } = await openScripted(open);
    expect(client.close(4001, 'Done')).toBe(client.closed);
    for (const _moment of ['closing', 'closed']) {
      expect(client.notify('late')).toBe(false);
      const [call, drain, [entry]] = await Promise.all([
        failureOf(client.call('late')),
        failureOf(client.drain()),
        client.batch([{ method: 'late', notification: true }]),
      ]);
      for (const error of [call, drain, entry.reason]) expect(error).toBeInstanceOf(ConnectionClosedError);
    }
    expect(await peer.closed).toEqual({ code: 4001, reason: 'Done' });
    expect(peer.messages.all).toEqual([]);
  });

  test('disposal closes, after what was sent', async () => {
    const { client, peer, next } = await openScripted(open);
    client.notify('bye');
    await client[Symbol.asyncDispose]();
    expect(await Promise.race([client.closed, 'open'])).toMatchObject({ code: 1000 });
    expect([await next(), (await peer.closed).code]).toEqual([notification('bye'), 1000]);
  });

  test('calls, notifications and drain go on under fake timers, and after them', async () => {
    const { router } = makeRouter();
    const { url } = await serve(router, { session, limits: { timeoutMs: 60_000 } });
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { client } = await openClient(url, { token: 'right' }, open);
    const news = new Arrivals();
    client.on('news', (params) => news.add(params));
    for (const clock of ['fake', 'real']) {
      await client.drain();
      expect(await client.call('echo', [clock])).toEqual([clock]);
      router.notify('news', [clock]);
      expect(await news.next()).toEqual([clock]);
      vi.useRealTimers();
    }
    vi.useFakeTimers();
    const late = failureOf(client.call('hang', [], { timeoutMs: 1 }));
    vi.useRealTimers();
    expect(await late).toMatchObject({ code: -32006 });
  });

  test('notify says when to wait, and drain when to go on', async () => {
    const { client, peer } = await openScripted(open);
    peer.socket.pause();
    const params = ['x'.repeat(65_536)];
    let count = 1;
    while (client.notify('fill', params)) count++;
    const drained = client.drain();
    peer.socket.resume();
    await drained;
    expect(client.notify('last')).toBe(true);
    expect((await peer.messages.take(count + 1)).at(-1)).toContain('last');
  });
});

describe('RpcClient.connect', () => {
  test('a notification that comes with the 101 reaches a handler that is added after the await', async () => {
    const { url, peers } = await startRawServer();
    const seen = new Arrivals();
    const connecting = RpcClient.connect(url).then((client) =>
      client.on('hello', (params) => seen.add(params)),
    );
    const peer = await peers.next();
    const frame = buildFrame(Op.text, JSON.stringify(notification('hello', [1])));
    peer.write(Buffer.concat([Buffer.from(upgradeResponse(await peer.readHead())), frame]));
    await connecting;
    expect(await seen.next()).toEqual([1]);
  });

  test("so does one that comes with the handshake's reply", async () => {
    const { url } = await startServer({
      onMessage(connection, message) {
        connection.send(JSON.stringify(success(message.json().id, { epoch: 1 })));
        connection.send(JSON.stringify(notification('hello', [1])));
      },
    });
    const { client } = await openClient(url, { token: 'any' });
    expect(await new Promise((resolve) => client.on('hello', resolve))).toEqual([1]);
  });

  test('a wrong token rejects, and closes the connection', async () => {
    const { url, events } = await startServer(makeRouter().router.handlers({ session }));
    await expect(RpcClient.connect(url, { token: 'wrong' })).rejects.toMatchObject({ code: -32002 });
    expect((await events.disconnect.next()).code).toBe(1000);
  });

  test('the signal also gives up a session that is slow to open', async () => {
    const { url, events } = await startServer();
    const controller = new AbortController();
    const result = failureOf(RpcClient.connect(url, { token: 'any', signal: controller.signal }));
    await events.message.next();
    controller.abort('stop');
    expect(await result).toBe('stop');
    await events.disconnect.next();
  });

  test('the options of connect apply, and its logger stands in for onError', async () => {
    const { url, peers } = await startWsServer();
    const lines = new Arrivals();
    const logger = { debug() {}, info() {}, warn() {}, error: (line) => lines.add(line) };
    await openClient(url, { headers: { 'X-Name': 'Ada' }, logger, onError: undefined });
    const { request, socket } = await peers.next();
    expect(request.headers['x-name']).toBe('Ada');
    socket.send('nonsense');
    expect(await lines.next()).toContain('not JSON');
  });

  test('options may be instances of classes, at every depth', async () => {
    const { url, events } = await startServer(makeRouter().router.handlers({ session }));
    class Settings {
      #asked = 0;
      get token() {
        return 'right';
      }
      get headers() {
        return { 'X-Name': 'Ada' };
      }
      get retries() {
        return 5;
      }
      get backoff() {
        return Object.create({ initialDelayMs: 0 });
      }
      get asked() {
        return this.#asked;
      }
      shouldRetry() {
        return ++this.#asked < 3;
      }
    }
    const settings = new Settings();
    const client = await RpcClient.connect(url, settings);
    expect((await events.connect.next()).request.headers['x-name']).toBe('Ada');
    await expect(client.call('missing', [], settings)).rejects.toMatchObject({ code: -32601 });
    expect(settings.asked).toBe(3);
    await client.close();
  });

  test.each([{ onMessage() {} }, { token: 7 }, { timeoutMs: -1 }, { maxPayload: 1 }])(
    '%o is refused before dialling',
    async (options) => {
      const { url, events } = await startServer();
      const error = usageError('ERR_INVALID_OPTION', Object.keys(options)[0]);
      await expect(RpcClient.connect(url, options)).rejects.toEqual(error);
      expect(events.connect.all).toEqual([]);
    },
  );
});

describe('new RpcClient', () => {
  const open = WAYS[1][1];

  test('takes a WebSocket that is open, or closed, and nothing else', async () => {
    const { socket } = await connectWs((await serve(makeRouter().router)).url);
    const client = new RpcClient(socket);
    expect(await client.call('echo', [1])).toEqual([1]);
    await client.close();
    await expect(new RpcClient(socket).call('echo')).rejects.toBeInstanceOf(ConnectionClosedError);
    for (const wrong of [socket.url, undefined, {}]) {
      expect(() => new RpcClient(wrong)).toThrow(usageError('ERR_INVALID_ARGUMENT', 'RpcClient.connect'));
    }
  });

  test('a call that ends while the socket connects is never sent', async () => {
    const { url, upgrades, events } = await startUndecidedServer();
    const { client } = await openClient(url, {}, open);
    client.notify('first');
    await expect(client.call('gone', [], { timeoutMs: 1 })).rejects.toMatchObject({ code: -32006 });
    client.notify('second');
    (await upgrades.next()).resolve();
    expect((await events.message.take(2)).map((each) => each.json().method)).toEqual(['first', 'second']);
  });

  test('what waits for the socket has a bound', async () => {
    const { url, upgrades } = await startUndecidedServer();
    const { client } = await openClient(url, {}, open);
    await upgrades.next();
    expect(client.notify('fill', ['x'.repeat(64 * 1024 * 1024)])).toBe(false);
    expect(() => client.notify('more')).toThrow(expect.objectContaining({ code: 'ERR_QUEUE_FULL' }));
    await expect(client.call('more')).rejects.toMatchObject({ code: 'ERR_QUEUE_FULL' });
  });

  test('a refused handshake fails the calls with its cause', async () => {
    const server = new WebSocketServer();
    server.route('/elsewhere', {});
    const { client, errors } = await openClient((await listen(server)).url, { token: 'any' }, open);
    const error = await failureOf(client.call('echo'));
    expect(error).toMatchObject({ closeCode: 1006, cause: { code: 'ERR_CONNECT_FAILED' } });
    expect(error.message).toContain('404');
    expect(errors.all).toEqual([]);
  });

  test('a wrong token goes to onError', async () => {
    const { url } = await serve(makeRouter().router, { session });
    const { client, errors } = await openClient(url, { token: 'wrong' }, open);
    await expect(client.call('echo')).rejects.toMatchObject({ code: -32001 });
    expect(await errors.next()).toMatchObject({ code: -32002 });
  });

  test('a call from an earlier open listener keeps its place, and survives a close', async () => {
    const { router, logged } = makeRouter();
    const socket = new WebSocket((await serve(router)).url);
    onTestFinished(() => socket.terminate());
    socket.on('open', () => {
      client.notify('log', [2]);
      client.close();
    });
    const client = new RpcClient(socket);
    client.notify('log', [1]);
    await once(socket, 'open');
    expect(await logged.take(2)).toEqual([[1], [2]]);
  });
});

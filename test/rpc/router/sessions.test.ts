import { describe, expect, test, vi } from 'vitest';
import { WebSocketServer } from '../../../src/index.js';
import { RpcRouter } from '../../../src/rpc/index.js';
import { useFakeClock } from '../../server/support.js';
import { cancellation, failure, makeRouter, notification, open, request, success } from '../support.js';

const TOKEN = { token: 'secret' };
const NO_SESSION = { code: -32001 };
const EXPIRED = { code: -32004 };

/** A caller without a session. Changing `current` rotates the token. */
async function openGuarded(options = {}) {
  const made = makeRouter();
  const current = { ...TOKEN, epoch: 1 };
  const session = { current: () => current };
  return { ...made, current, session, caller: await open(made.router, { session, ...options }) };
}

async function openSession(options) {
  const guarded = await openGuarded(options);
  expect(await guarded.caller.call('handshake', TOKEN)).toEqual({ epoch: 1 });
  return guarded;
}

test('without a session, no method runs and no name is given away', async () => {
  const { router, caller, held, hold } = await openGuarded();
  router.mount('admin', new RpcRouter().method('wipe', hold)).method('/user/:id', hold).use(hold);
  for (const name of ['hold', 'admin.wipe', '/user/7', 'missing', 'rpc.discover', 'Handshake']) {
    expect(await caller.call(name, TOKEN), name).toEqual(NO_SESSION);
  }
  expect(await caller.ask([notification('hold'), request(1, 'hold')])).toEqual([failure(1, -32001)]);
  expect(held.all).toEqual([]);
});

test.each([undefined, [], ['secret'], {}, { token: '' }, { token: 'secre' }, { token: ['secret'] }])(
  'the handshake %j opens nothing',
  async (params) => {
    const { caller } = await openGuarded();
    expect(await caller.call('handshake', params)).toEqual({ code: -32002 });
    expect(await caller.call('ping')).toEqual(NO_SESSION);
  },
);

test('an empty token opens nothing, even if the source has it', async () => {
  const { caller, current } = await openGuarded();
  current.token = '';
  expect(await caller.call('handshake', { token: '' })).toEqual({ code: -32002 });
});

test('a session starts at its place in a batch, and belongs to one connection', async () => {
  const { caller } = await openGuarded();
  expect(await caller.ask([request(1, 'ping'), request(2, 'handshake', TOKEN), request(3, 'ping')])).toEqual([
    failure(1, -32001),
    success(2, { epoch: 1 }),
    success(3, 'pong'),
  ]);
  expect((await caller.call('rpc.discover')).methods.map(({ name }) => name)).toContain('ping');
  expect(await (await caller.join()).call('ping')).toEqual(NO_SESSION);
});

test('the other dialects have sessions too, in any letter case', async () => {
  const { caller: target } = await openGuarded({ dialect: 'target' });
  for (const name of ['PING', 'RPC.DISCOVER']) {
    expect(await target.ask({ target: name })).toMatchObject({ Status: 1, Msg: 'Authentication required' });
  }
  expect(await target.ask({ target: 'HandShake', body: TOKEN })).toMatchObject({ Body: { epoch: 1 } });
  expect(await target.ask({ target: 'PING' })).toMatchObject({ Body: 'pong' });
  const { caller: command } = await openGuarded({ dialect: 'command' });
  expect(await command.ask({ type: 'ping' })).toEqual({ type: 'error', message: 'Authentication required' });
  expect(await command.ask({ type: 'handshake', ...TOKEN })).toEqual({ type: 'success', epoch: 1 });
});

test('a method cannot be called handshake, whichever comes first', async () => {
  const { router, session, hold } = await openGuarded({ dialect: 'target' });
  expect(() => router.method('Handshake', hold)).toThrow('takes the name handshake');
  expect(() => new RpcRouter().method('handshake', hold).handlers({ session })).toThrow(
    'takes the name handshake',
  );
});

test('a source that throws refuses calls and notifications', async () => {
  const { router, caller, session, errors } = await openSession();
  session.current = () => JSON.parse('unreadable');
  expect(router.notify('news')).toBe(0);
  expect(await caller.call('ping')).toEqual({ code: -32603 });
  expect(await caller.call('handshake', TOKEN)).toEqual({ code: -32603 });
  expect(errors.all).toHaveLength(3);
});

describe('rotation', () => {
  test.each([{ epoch: 2 }, { token: 'new' }])(
    'to %j expires a session until the next handshake',
    async (change) => {
      const { router, caller, current } = await openSession();
      Object.assign(current, change);
      expect(router.notify('news')).toBe(0);
      expect([await caller.call('ping'), await caller.call('missing')]).toEqual([EXPIRED, EXPIRED]);
      expect(await caller.call('handshake', { token: current.token })).toEqual({ epoch: current.epoch });
      expect(await caller.call('ping')).toBe('pong');
    },
  );

  test.each([
    ['a slot', 1, ({ router, hold }, work) => router.method('first', hold).method('work', work)],
    ['its turn', 2, ({ router, hold }) => router.method('work', { serial: true }, hold)],
    ['authorization', 2, ({ router, hold }, work) => router.method('work', { authorize: hold }, work)],
  ])('stops a call that waits for %s', async (what, maxConcurrentCalls, register) => {
    const guarded = await openSession({ limits: { maxConcurrentCalls } });
    const { caller, current, held } = guarded;
    const work = vi.fn();
    register(guarded, work);
    const ahead = what === 'authorization' ? [] : [notification(what === 'a slot' ? 'first' : 'work')];
    caller.send([...ahead, request(1, 'work')]);
    const { resolve } = await held.next();
    current.epoch++;
    resolve(true);
    expect(await caller.next()).toEqual([failure(1, -32004)]);
    expect([held.all.length, work.mock.calls]).toEqual([1, []]);
  });

  test("stops a running call's notifications", async () => {
    const { caller, current, held } = await openSession();
    caller.send(request(1, 'hold'));
    const { call } = await held.next();
    current.epoch++;
    expect(call.notify('progress')).toBe(false);
    await caller.expectSilence();
  });
});

describe('per method', () => {
  test('session: false is open to strangers, with its own notifications but no broadcast', async () => {
    const { router, caller } = await openSession();
    router.method('knock', { session: false, broadcast: 'all' }, ({ notify }) => [notify('wait')]);
    const stranger = await caller.join();
    stranger.send(request(1, 'knock'));
    expect(await stranger.take(2)).toEqual([notification('wait'), success(1, [true])]);
    expect(await caller.next()).toEqual(notification('knock', [true]));
    expect(router.notify('news', [], { to: stranger.connection })).toBe(0);
    await stranger.expectSilence();
  });

  test('session: true keeps the method and its broadcast from a route without sessions', async () => {
    const { router, caller } = await openSession();
    router.method('unlock', { session: true, broadcast: 'others' }, () => ['code']);
    const outsider = await open(router, { session: false });
    expect(await outsider.call('unlock')).toEqual(NO_SESSION);
    expect(await caller.call('unlock')).toEqual(['code']);
    await outsider.expectSilence();
  });

  test.each([
    [() => true, 'done'],
    [async () => true, 'done'],
    [() => false, { code: -32005 }],
    [async () => 'yes', { code: -32005 }],
    [() => Promise.reject(new Error('failed')), { code: -32603 }],
  ])('authorize: %s', async (authorize, outcome) => {
    const { router, caller } = await openSession();
    router.method('work', { authorize }, () => 'done');
    expect(await caller.call('work')).toEqual(outcome);
  });

  test('notifications: false drops a call without an id', async () => {
    const { router, caller } = await openSession();
    let count = 0;
    router.method('count', { notifications: false }, () => ++count);
    caller.send(notification('count'));
    expect(await caller.call('count')).toBe(1);
  });
});

describe('the token bucket', () => {
  /** How many entries of a batch of 70 pass. */
  async function passed(caller, method = 'ping', params = undefined) {
    const replies = await caller.ask(Array.from({ length: 70 }, (_, id) => request(id, method, params)));
    expect(replies).toHaveLength(70);
    return replies.filter(({ error }) => error?.code !== -32003).length;
  }

  test('under a session holds 60, refills at 20 a second, and is one for each connection', async () => {
    useFakeClock();
    const { caller } = await openSession();
    expect([await passed(caller), await passed(caller)]).toEqual([60, 0]);
    expect(await passed(await caller.join())).toBe(60);
    vi.advanceTimersByTime(1000);
    expect(await passed(caller)).toBe(20);
    vi.advanceTimersByTime(60_000);
    expect(await passed(caller)).toBe(60);
  });

  test('counts failed handshakes, after which the right token must wait too', async () => {
    useFakeClock();
    const { caller } = await openGuarded();
    expect(await passed(caller, 'handshake', { token: 'guess' })).toBe(60);
    expect(await caller.call('handshake', TOKEN)).toEqual({ code: -32003 });
  });

  test('counts notifications, garbage, repeated handshakes and cancellations of nothing', async () => {
    useFakeClock();
    const { caller } = await openSession();
    caller.send(notification('ping'), notification('handshake', TOKEN), cancellation(9));
    await caller.ask('{');
    expect(await passed(caller)).toBe(56);
  });

  test('when empty, still lets a call be cancelled and says which batch was too long', async () => {
    useFakeClock();
    const { caller } = await openSession({ limits: { rateLimit: { callsPerSecond: 1 }, maxBatchLength: 1 } });
    caller.send(request(1, 'hold'), request(2, 'ping'), cancellation(1));
    expect(await caller.take(2)).toEqual([failure(2, -32003), failure(1, -32007)]);
    expect((await caller.ask([request(3, 'ping'), request(4, 'ping')])).error.data).toEqual({ firstId: 3 });
  });

  test('is absent without a session, and can be set or lifted', async () => {
    useFakeClock();
    const { router, caller } = await openSession({ limits: { rateLimit: false } });
    const limited = await open(router, {
      session: false,
      limits: { rateLimit: { callsPerSecond: 1, burst: 5 } },
    });
    expect([
      await passed(caller),
      await passed(await open(router, { session: false })),
      await passed(limited),
    ]).toEqual([70, 70, 5]);
  });
});

test("a route with a session is not taken for an open one beside the server's onUpgrade", () => {
  const lines = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (line) => lines.push(line) };
  const server = new WebSocketServer({ logger, onUpgrade() {} });
  server.route('/locked', { ...new RpcRouter().handlers({ session: { current: () => null } }) });
  expect(lines).toEqual([]);
  server.route('/open', new RpcRouter().handlers());
  expect(lines).toEqual([expect.stringContaining('"/open" is open to all')]);
});

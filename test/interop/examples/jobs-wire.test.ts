// What the gateway and the agents accept and send, message by message.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { RpcClient } from 'finwire/rpc';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createStore } from '../../../examples/jobs/gateway/store.js';
import { generateIdentity, seal } from '../../../examples/jobs/protocol/crypto.js';
import { openReply, openReturn, signCall, signRequest } from '../../../examples/jobs/protocol/messages.js';
import { launchRedis } from '../support/redis.js';
import { endOf, eventually, makeSystem } from './jobs-support.js';

const system = makeSystem();
const { gatewayKey, identity } = system;
const posts = [];
const receiver = createServer(async (request, response) => {
  posts.push({ path: request.url, body: await json(request).catch(() => null) });
  const isFirst = postsTo(request.url).length === 1;
  const status = { '/in/moved': 307, '/in/down': 503, '/in/flaky': isFirst ? 500 : 200 }[request.url];
  response.writeHead(status ?? 200, { location: '/elsewhere', connection: 'close' }).end();
});
const postsTo = (path) => posts.filter((post) => post.path === path);
let redis;
let origin;

beforeAll(async () => {
  redis = await launchRedis();
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  origin = `http://127.0.0.1:${receiver.address().port}`;
  const access = { many: ['staff'], serial: ['staff'], 'serial.ecko': ['admins'], 'serial.fail': ['staff'] };
  system.configure({ access, return_urls: [`${origin}/in/`] });
  await system.startGateway('--redis', redis.url);
  await system.startAgent('a');
});
afterAll(() => Promise.all([system.stop(), redis?.stop(), once(receiver.close(), 'close')]));

async function dial(url = system.url) {
  const rpc = await RpcClient.connect(url);
  onTestFinished(() => rpc.close());
  return rpc;
}

const callOf = (rpc_id, fields = {}, signer = identity('me'), method = 'rpc_call') =>
  signCall(signer, gatewayKey, method, { rpc_id, method_name: 'many.echo', ...fields });
const requestOf = (method, fields, name = 'me') => signRequest(identity(name), gatewayKey, method, fields);
const resultOf = (call, message) => openReturn(identity('me'), gatewayKey, call, message);
const codeOf = (promise) =>
  promise.then(
    () => 'accepted',
    (error) => error.code,
  );

test('an async call gets a receipt, and then its return on the same connection', async () => {
  const rpc = await dial();
  const returned = new Promise((resolve) => rpc.on('rpc_return', resolve));
  const call = callOf('async', { async: true, method_name: 'many.hold', return_topic: 'news' });
  const receipt = openReply(identity('me'), gatewayKey, call, await rpc.call('rpc_call', call));
  expect(receipt.status).toBe('pending');
  await system.started('async');
  system.release('async');
  const message = await returned;
  expect(message).toMatchObject({
    rpc_id: 'async',
    method_name: 'many.hold',
    pubkey: gatewayKey,
    topic: 'news',
  });
  expect(resultOf(call, message)).toMatchObject({ status: 'done', result: 'a' });
});

test('params and results are unreadable on the wire and in Redis', async () => {
  const call = callOf('private', { params: { word: 'swordfish' } });
  const message = await (await dial()).call('rpc_call', call);
  expect(resultOf(call, message).result.params.word).toBe('swordfish');
  const client = new Redis(redis.url);
  onTestFinished(() => client.quit());
  const key = `jobs:ended:${call.pubkey}:private`;
  await eventually(() => client.pttl(key)).toBeGreaterThan(3_600_000);
  for (const text of [call.params, message.result, await client.get(key)]) {
    expect(text + Buffer.from(text, 'base64url')).not.toContain('swordfish');
  }

  const [counter] = await client.keys(`jobs:count:${call.pubkey}:*`);
  const count = await client.getset(counter, 5000);
  await expect((await dial()).call('rpc_call', callOf('over'))).rejects.toThrow('5000 jobs a day');
  await client.set(counter, count);
});

test('a record that the gateway did not sign is refused', async () => {
  const client = new Redis(redis.url, { db: 1 });
  onTestFinished(() => client.quit());
  const store = createStore(client, identity('gateway'));
  const job = { key: 'me:forged', history: [{ time: 0 }] };
  await store.save(job);
  expect(await store.loadOpen()).toEqual([job]);
  const [, signature] = (await client.hget('jobs:open', job.key)).split('.');
  const sealed = seal(gatewayKey, ['record', job.key], job);
  for (const text of [sealed, `${sealed}.${signature}`]) {
    await client.hset('jobs:open', job.key, text);
    await expect(store.loadOpen()).rejects.toThrow('not stored with this gateway.key');
  }
});

test('a call that is changed, stale, oversized or not allowed is refused, and leaves no job', async () => {
  const rpc = await dial();
  const call = callOf('refused', { return_topic: 'one' });
  const { signature, ...unsigned } = call;
  const deep = JSON.parse(`${'['.repeat(40)}${']'.repeat(40)}`);
  const cases = [
    [401, { ...call, method_name: 'many.fail' }],
    [401, { ...call, return_topic: undefined }],
    [401, { ...call, return_url: `${origin}/in/` }],
    [401, { ...call, pubkey: identity('bob').pubkey }],
    [401, callOf('refused', {}, identity('me'), 'rpc_batch')],
    [
      401,
      signCall(identity('me'), identity('a').pubkey, 'rpc_call', {
        rpc_id: 'refused',
        method_name: 'many.echo',
      }),
    ],
    [408, callOf('refused', { time: Date.now() - 6 * 60_000 })],
    [408, callOf('refused', { time: Date.now() + 6 * 60_000 })],
    [-32602, unsigned],
    [-32602, callOf('refused', { retries: 6 })],
    [-32602, callOf('refused', { priority: 1 })],
    [-32602, callOf('a:b')],
    // Another user cannot have a recorded call's params decrypted by signing them as its own.
    [-32602, requestOf('rpc_call', unsigned, 'bob')],
    [-32008, callOf('refused', { params: 'x'.repeat(33_000) })],
    [-32008, callOf('refused', { params: deep })],
    [-32602, callOf('refused', { params: 'x'.repeat(100_000) })],
    [-32005, callOf('refused', {}, generateIdentity())],
    [-32005, callOf('refused', {}, identity('a'))],
    [-32005, callOf('refused', {}, identity('eve'))],
    [-32005, callOf('refused', { context: 'secret' }, identity('bob'))],
    [-32005, callOf('refused', { return_url: `${origin}/in/../elsewhere` })],
  ];
  const codes = await Promise.all(cases.map(([, params]) => codeOf(rpc.call('rpc_call', params))));
  expect(codes).toEqual(cases.map(([code]) => code));
  const calls = ['me', 'bob'].map((name) =>
    callOf(`${name}-1`, { async: true }, identity(name), 'rpc_batch'),
  );
  await expect(rpc.call('rpc_batch', requestOf('rpc_batch', { calls }))).rejects.toThrow('from one caller');
  for (const name of ['me', 'bob', 'eve']) {
    expect(await codeOf(rpc.call('rpc_check', requestOf('rpc_check', { rpc_id: 'refused' }, name)))).toBe(
      404,
    );
  }
});

test('a part of a signed batch is refused', async () => {
  const rpc = await dial();
  const calls = ['part-1', 'part-2'].map((id) => callOf(id, { async: true }, identity('me'), 'rpc_batch'));
  const batch = requestOf('rpc_batch', { calls });
  const send = (params) => codeOf(rpc.call('rpc_batch', params));
  expect(await send({ ...batch, calls: calls.slice(1) })).toBe(401);
  expect(await send({ calls })).toBe(-32602);
  expect(await send(requestOf('rpc_batch', { calls }, 'bob'))).toBe(-32602);
  expect(await send(batch)).toBe('accepted');
});

test("an access list for a misspelt action closes its actor's list, and the operator is told", async () => {
  const bob = await system.connect('bob');
  await expect(bob.call({ method_name: 'serial.echo' })).rejects.toMatchObject({
    code: -32005,
    message: expect.stringContaining('serial.ecko'),
  });
  expect((await bob.call({ method_name: 'serial.fail' })).error).toBe('no luck on a');
  await system.gateway.printed(/access list for serial\.ecko, and no agent has that action/);
});

test("another user can neither see, kill, wait for nor take a job's id", async () => {
  const [me, bob] = await Promise.all([system.connect(), system.connect('bob')]);
  const probe = () =>
    Promise.all(
      [
        bob.check('mine'),
        bob.kill('mine'),
        endOf(bob, 'mine'),
        bob.call({ rpc_id: 'spy', method_name: 'many.echo', dependencies: ['mine'] }),
      ].map((promise) => promise.catch(({ code, message }) => ({ code, message }))),
    );
  const before = await probe();
  expect(before.map(({ code }) => code)).toEqual([404, 404, 404, 404]);
  await me.submit([{ rpc_id: 'mine', method_name: 'many.hold' }]);
  await system.started('mine');
  expect(await probe()).toEqual(before);
  expect((await bob.call({ rpc_id: 'mine', method_name: 'many.echo' })).result.user).toBe('bob');
  expect((await me.kill('mine')).error).toBe('Killed by its caller');
});

test('neither a signed check nor an older kill can kill a job', async () => {
  const [rpc, me] = await Promise.all([dial(), system.connect()]);
  const early = requestOf('rpc_kill', { rpc_id: 'safe', time: Date.now() - 1000 });
  await me.submit([{ rpc_id: 'safe', method_name: 'many.hold' }]);
  const check = requestOf('rpc_check', { rpc_id: 'safe' });
  expect(await codeOf(rpc.call('rpc_check', check))).toBe('accepted');
  expect(await codeOf(rpc.call('rpc_kill', check))).toBe(401);
  expect(await codeOf(rpc.call('rpc_kill', early))).toBe(408);
  expect((await me.check('safe')).status).not.toBe('error');
  await me.kill('safe');
});

test("an agent's status must be signed by a listed agent, and be new", async () => {
  const [rpc, me] = await Promise.all([dial(), system.connect()]);
  const actors = [{ name: 'unused', actions: ['echo'], concurrency: 1, keep: true }];
  const fields = { address: system.agents.a.address, actors, status: 'ready', running: 0 };
  const status = requestOf('agent_status', fields, 'b');
  const send = (params) => codeOf(rpc.call('agent_status', params));
  expect(await send({ ...status, running: 1 })).toBe(401);
  expect(await send(requestOf('agent_status', fields, 'me'))).toBe(-32005);
  expect(await send(status)).toBe('accepted');
  expect(await send(status)).toBe(408);
  expect(await me.request('agent_list', {})).toMatchObject([
    { name: 'a', status: 'ready' },
    { name: 'b', status: 'ready', report: status },
  ]);
});

test("an agent runs only the gateway's calls, and each once", async () => {
  const [rpc, other] = await Promise.all([dial(system.agents.a.address), dial(system.agents.a.address)]);
  const fields = { rpc_id: await rpc.call('challenge'), method_name: 'many.echo', params: { id: 'direct' } };
  const [byUser, call] = ['me', 'gateway'].map((name) =>
    signCall(identity(name), identity('a').pubkey, 'run', fields),
  );
  expect(await codeOf(rpc.call('run.many', byUser))).toBe(-32005);
  expect(await codeOf(rpc.call('run.many', { ...byUser, pubkey: gatewayKey }))).toBe(401);
  expect(await codeOf(other.call('run.many', call))).toBe(-32005);
  expect(await codeOf(rpc.call('run.many', call))).toBe('accepted');
  expect(await codeOf(rpc.call('run.many', call))).toBe(-32005);
});

test('a return is posted to its return_url, at most five times, and follows no redirect', async () => {
  const rpc = await dial();
  const calls = ['flaky', 'moved', 'down'].map((name) =>
    callOf(name, { async: true, return_url: `${origin}/in/${name}`, return_topic: 'hook' }),
  );
  await Promise.all(calls.map((call) => rpc.call('rpc_call', call)));
  await system.gateway.printed(/Gave up returning moved .* 307/);
  await system.gateway.printed(/Gave up returning down .* 503/);
  expect(system.gateway.output).not.toContain('/in/');
  const counts = () =>
    ['/in/flaky', '/in/moved', '/in/down', '/elsewhere'].map((path) => postsTo(path).length);
  await eventually(counts).toEqual([2, 1, 5, 0]);
  const { params, ...body } = postsTo('/in/flaky')[1].body;
  expect(params).toBe(calls[0].params);
  expect(body.topic).toBe('hook');
  expect(resultOf(calls[0], body).result.id).toBe('flaky');
});

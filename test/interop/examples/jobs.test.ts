// The life of jobs, on one gateway and two agents.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchRedis } from '../support/redis.js';
import { endOf, eventually, makeSystem, statesOf } from './jobs-support.js';

const system = makeSystem();
let redis;
beforeAll(async () => {
  redis = await launchRedis();
  system.configure();
  await system.startGateway('--redis', redis.url);
  await Promise.all(['a', 'b'].map(system.startAgent));
});
afterAll(() => Promise.all([system.stop(), redis?.stop()]));

const job = (rpc_id, method_name, more = {}) => ({ rpc_id, method_name, ...more });
const after = (id, ...dependencies) => job(id, 'many.echo', { dependencies });
const refusal = (code, words) => ({ code, message: expect.stringContaining(words) });

test('a job goes through its states with times, and its action gets the params, user and context', async () => {
  const client = await system.connect();
  const params = JSON.parse('{"text":"żółć 🙂","__proto__":{"kept":true}}');
  const before = Date.now();
  const ended = await client.call(job('7', 'many.echo', { params, context: 'secret', agents: ['b'] }));
  expect(ended).toMatchObject({
    status: 'done',
    agent: 'b',
    result: { id: '7', user: 'me', context: 'secret' },
  });
  expect(JSON.stringify(ended.result.params)).toBe(JSON.stringify(params));
  expect(statesOf(ended)).toEqual(['created', 'scheduled', 'planned', 'running', 'ok']);
  const times = [before, ...ended.history.map(({ time }) => time), Date.now()];
  expect(times).toEqual(times.toSorted());
  expect(await client.check('7')).toEqual(ended);
});

test('several jobs wait for one, and one for several', async () => {
  const client = await system.connect();
  const sides = ['left', 'right'].map((id) => job(id, 'many.hold', { dependencies: ['root'] }));
  await client.submit([after('join', 'left', 'right'), ...sides, job('root', 'many.hold')]);
  await system.started('root');
  expect(await client.check('root')).toMatchObject({ status: 'running' });
  expect(await client.check('left')).toMatchObject({ status: 'pending', state: 'created' });
  system.release('root');
  await Promise.all([system.started('left'), system.started('right')]);
  system.release('left');
  await endOf(client, 'left');
  expect((await client.check('join')).state).toBe('created');
  system.release('right');
  expect((await endOf(client, 'join')).state).toBe('ok');
  expect((await client.call(after('late', 'root', 'join'))).state).toBe('ok');
});

test('a failed dependency ends its dependents, without waiting for their other dependencies', async () => {
  const client = await system.connect();
  const jobs = [job('bad', 'many.fail'), job('slow', 'many.hold'), after('child', 'slow', 'bad')];
  await client.submit([...jobs, after('grandchild', 'child')]);
  expect((await endOf(client, 'grandchild')).error).toBe('Its dependency child failed');
  expect(statesOf(await client.check('child'))).toEqual(['created', 'error']);
  expect((await client.call(after('afterwards', 'bad'))).error).toBe('Its dependency bad failed');
  await client.kill('slow');
});

test.each([
  ['a cycle', [after('x', 'y'), after('y', 'z'), after('z', 'x')], -32602, 'cycle: x -> y -> z -> x'],
  ['a job that waits for itself', [after('x', 'x')], -32602, 'cycle: x -> x'],
  ['an unknown dependency', [after('x', 'nothing')], 404, 'x depends on nothing'],
  ['an id twice', [after('x'), after('x')], -32602, 'same rpc_id'],
  ['an unknown action', [job('x', 'many.constructor')], 404, 'has the action constructor'],
  ['an unknown actor', [job('x', 'toString.echo')], -32005, 'to call toString.echo'],
  ['an unknown agent', [job('x', 'many.echo', { agents: ['c'] })], -32005, 'no agent c'],
])('a batch with %s is refused whole', async (_what, jobs, code, words) => {
  const client = await system.connect();
  await expect(client.submit([after('innocent'), ...jobs])).rejects.toMatchObject(refusal(code, words));
  await expect(client.check('innocent')).rejects.toMatchObject({ code: 404 });
});

test("the shorter of the job's and the actor's timeout ends a job, and aborts its action", async () => {
  const client = await system.connect();
  const own = await client.call(job('own', 'many.hold', { timeout_ms: 500, agents: ['a'] }));
  expect(own).toMatchObject({ status: 'error', error: 'Timed out after 500 ms' });
  // On a slow machine the time can be up before the action starts.
  await client.call(job('later', 'many.echo', { agents: ['a'] }));
  await system.started('later');
  if (system.startsOf('own').length > 0) await system.agents.a.printed(/abort own\./);
  expect((await client.call(job('actors', 'brief.hold'))).error).toBe('Timed out after 50 ms');
});

test('a job that no allowed agent takes ends after wait_ms, and holds up no other', async () => {
  const client = await system.connect();
  await client.submit([job('patient', 'serial.echo', { agents: ['absent'] })]);
  const ended = await client.call(job('impatient', 'serial.echo', { agents: ['absent'], wait_ms: 1 }));
  expect(ended.error).toBe('No agent took it within 1 ms');
  expect((await client.call(job('other', 'serial.echo'))).state).toBe('ok');
  expect(statesOf(await client.kill('patient'))).toEqual(['created', 'scheduled', 'error']);
});

test('a retry goes to another agent, and never to the same', async () => {
  const client = await system.connect();
  const triesOf = async (...args) =>
    (await client.call(job(...args))).history
      .filter(({ state }) => state === 'running')
      .map(({ agent }) => agent);
  expect((await triesOf('twice', 'many.fail', { retries: 5 })).sort()).toEqual(['a', 'b']);
  expect(await triesOf('once', 'many.fail')).toHaveLength(1);
  expect(await triesOf('pinned', 'many.fail', { retries: 5, agents: ['b'] })).toEqual(['b']);

  // While b is busy, a is the first choice.
  await client.submit([job('busy', 'many.hold', { agents: ['b'] })]);
  await system.started('busy');
  expect(await triesOf('second', 'many.failOnce', { retries: 1, params: { on: 'a' } })).toEqual(['a', 'b']);
  expect(await client.check('second')).toMatchObject({ state: 'ok', result: 'b' });
  await client.kill('busy');
});

test.each([
  ['serial', 2],
  ['many', 8],
])('the actor %s runs %i jobs at a time on two agents, and the rest in order', async (actor, slots) => {
  const client = await system.connect();
  const ids = Array.from({ length: slots + 2 }, (_, index) => `${actor}-${index}`);
  await client.submit(ids.map((id) => job(id, `${actor}.hold`)));
  await Promise.all(ids.slice(0, slots).map((id) => system.started(id)));
  for (const index of [0, 1]) {
    expect((await client.check(ids[slots + index])).state).toBe('scheduled');
    system.release(ids[index]);
    await system.started(ids[slots + index]);
  }
  system.release(...ids);
  for (const id of ids) expect((await endOf(client, id)).state).toBe('ok');
});

test('a serial actor starts no job while one that was killed still runs', async () => {
  const client = await system.connect();
  await client.submit([job('stubborn', 'serial.ignoreAbort', { agents: ['a'] })]);
  await system.started('stubborn');
  await client.kill('stubborn');
  await client.submit([job('next', 'serial.echo', { agents: ['a'] })]);
  await eventually(async () => (await client.check('next')).state).toBe('running');
  await client.call(job('meanwhile', 'many.echo', { agents: ['a'] }));
  system.release('stubborn');
  await system.started('next');
  expect(system.agents.a.output).toMatch(/end stubborn\.\nstart next\./);
});

test('a kill aborts the action and ends the dependents, and leaves an ended job as it is', async () => {
  const client = await system.connect();
  await client.submit([job('victim', 'many.hold', { retries: 3 }), after('heir', 'victim')]);
  const agent = await system.started('victim');
  expect(await client.kill('victim')).toMatchObject({ status: 'error', error: 'Killed by its caller' });
  await system.agents[agent].printed(/abort victim\./);
  expect((await client.check('heir')).error).toBe('Its dependency victim failed');
  const ended = await client.call(after('over'));
  expect(await client.kill('over')).toEqual(ended);
  expect(system.startsOf('victim')).toEqual([agent]);
});

test('a repeated rpc_id runs once, also at the same moment, and cannot name another call', async () => {
  const clients = await Promise.all([system.connect(), system.connect(), system.connect()]);
  const repeated = job('repeated', 'many.echo', { params: { a: 1, b: 2 } });
  const results = await Promise.all(clients.map((client) => client.call(repeated)));
  results.push(await clients[0].call({ ...repeated, params: { b: 2, a: 1 } }));
  for (const result of results) expect(result).toEqual(results[0]);
  await expect(clients[0].call({ ...repeated, params: {} })).rejects.toMatchObject({ code: 409 });
  await system.started('repeated');
  expect(system.startsOf('repeated')).toHaveLength(1);
});

test('an actor that drops its jobs returns the result, and then keeps only enough to refuse a second run', async () => {
  const client = await system.connect();
  const dropped = job('dropped', 'forgetful.echo');
  const { result, history } = await client.call(dropped);
  expect(result.id).toBe('dropped');
  await eventually(async () => (await client.check('dropped')).dropped).toBe(true);
  const again = await client.call(dropped);
  expect(again).toMatchObject({ state: 'ok', dropped: true, history });
  expect(again).not.toHaveProperty('result');
});

test('a result that is too large is an error', async () => {
  const client = await system.connect();
  expect((await client.call(job('huge', 'many.huge'))).error).toContain('at most 32 KiB');
});

test('a caller may have 200 unfinished jobs', async () => {
  const [bob, me] = await Promise.all([system.connect('bob'), system.connect()]);
  await bob.submit([job('gate', 'many.hold')]);
  const waiting = Array.from({ length: 199 }, (_, index) => after(`w${index}`, 'gate'));
  while (waiting.length > 0) await bob.submit(waiting.splice(0, 50));
  await expect(bob.submit([after('more')])).rejects.toMatchObject(refusal(-32008, '200 unfinished'));
  expect((await me.call(after('more'))).state).toBe('ok');
  await bob.kill('gate');
  expect((await bob.call(after('more'))).state).toBe('ok');
});

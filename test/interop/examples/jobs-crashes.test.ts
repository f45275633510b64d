// Processes that stop or are killed in mid-job.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { setUp } from '../../../examples/jobs/files/setup.js';
import { readJson } from '../../../examples/jobs/files/text.js';
import { takeLease } from '../../../examples/jobs/gateway/lease.js';
import { launchPeer } from '../support/peer-process.js';
import { findProgram } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { endOf, eventually, makeSystem, NEVER_MS, statesOf } from './jobs-support.js';

const job = (rpc_id, method_name, more = {}) => ({ rpc_id, method_name, ...more });

/** Does to the gateway's lease and BullMQ's locks what `lapse_ms` without a renewal would. */
async function lapseLocks(url) {
  const redis = new Redis(url);
  for (const key of ['jobs:gateway:alive', ...(await redis.keys('jobs:bull:*:lock'))]) {
    expect(await redis.pttl(key), `${key} never expires`).not.toBe(-1);
    await redis.del(key);
  }
  await redis.quit();
}

/** The gateway starts a Redis of its own in its folder, unless it is given one. */
function newSystem() {
  const system = makeSystem();
  const fileOf = (name) => join(system.dir, 'redis', name);
  system.hasRedis = () => existsSync(fileOf('pid'));
  system.redisUrl = () => readFileSync(fileOf('url'), 'utf8');
  system.killRedis = () => process.kill(Number(readFileSync(fileOf('pid'), 'utf8')), 'SIGKILL');
  onTestFinished(async () => {
    await system.gateway?.kill();
    if (system.hasRedis()) system.killRedis();
    await system.stop();
  });
  return system;
}

async function startSystem(...args) {
  const system = newSystem();
  system.configure();
  await system.startGateway(...args);
  await Promise.all(['a', 'b'].map(system.startAgent));
  return [system, await system.connect()];
}

/** Jobs that are running, queued, and waiting for dependencies. Returns a function that sees them to their ends. */
async function startWork(system, client) {
  const held = ['one', 'two'];
  const jobs = [
    ...held.map((id) => job(id, 'serial.hold')),
    job('queued', 'serial.echo'),
    job('waiting', 'many.echo', { dependencies: ['one', 'queued'] }),
    job('failing', 'many.fail', { dependencies: ['two'] }),
    job('doomed', 'many.echo', { dependencies: ['failing'] }),
  ];
  await client.submit(jobs);
  await Promise.all(held.map((id) => system.started(id)));
  return async function finish() {
    const timer = setInterval(() => system.release(...held), 20);
    const ended = await Promise.all(jobs.map(({ rpc_id }) => endOf(client, rpc_id))).finally(() =>
      clearInterval(timer),
    );
    expect(ended.map(({ state }) => state)).toEqual(['ok', 'ok', 'ok', 'ok', 'error', 'error']);
    return ended;
  };
}

test('the job of a killed agent runs again on the other, and one that crashes every agent ends', async () => {
  const [system, client] = await startSystem();
  const finish = await startWork(system, client);
  const [victim] = system.startsOf('one');
  const other = victim === 'a' ? 'b' : 'a';
  await system.agents[victim].kill();
  const [one] = await finish();
  expect(one.result).toBe(other);
  expect(one.history).toContainEqual(expect.objectContaining({ reason: `The agent ${victim} was lost` }));

  const poisoned = client.call(job('poison', 'many.crash'));
  const isOver = poisoned.then(() => true);
  while (!(await Promise.race([isOver, system.agents[other].exited.then(() => false)]))) {
    await system.startAgent(other);
  }
  expect((await poisoned).error).toContain('Interrupted 4 times');
});

test('an agent that stops finishes its job and takes no other', async () => {
  const [system, client] = await startSystem();
  await client.submit([job('last', 'many.hold', { agents: ['a'] })]);
  await system.started('last');
  const exited = system.agents.a.kill('SIGTERM');
  await eventually(() => client.request('agent_list', {})).toContainEqual(
    expect.objectContaining({ name: 'a', status: 'stopping' }),
  );
  expect((await client.call(job('new', 'many.echo'))).agent).toBe('b');
  system.release('last');
  expect((await exited).code).toBe(0);
  expect(statesOf(await endOf(client, 'last'))).toEqual(['created', 'scheduled', 'planned', 'running', 'ok']);
});

// The one test with a short lapse_ms. A stall can only bring about sooner what it waits for.
test('a frozen agent loses its job, and is listed as lost', async () => {
  const system = newSystem();
  system.configure({ lapse_ms: 1000 });
  await system.startGateway();
  await Promise.all(['a', 'b'].map(system.startAgent));
  const client = await system.connect();
  await system.agents.a.kill();
  await client.submit([job('stuck', 'many.freeze', { agents: ['b'] })]);
  await eventually(async () => (await client.check('stuck')).history).toContainEqual(
    expect.objectContaining({ reason: 'The agent b was lost' }),
  );
  const statuses = async () => (await client.request('agent_list', {})).map(({ status }) => status);
  await eventually(statuses).toEqual(['lost', 'lost']);
});

test('after the gateway is killed, the next one ends every job, and callers go on waiting', async () => {
  const [system, client] = await startSystem();
  const bob = await system.connect('bob');
  const earlier = await client.call(job('earlier', 'many.echo'));
  const finish = await startWork(system, client);
  await bob.submit([job('revoked', 'many.hold')]);
  const syncCall = client.call(job('sync', 'many.echo', { dependencies: ['two'] }));
  const following = endOf(client, 'waiting');
  await eventually(() => client.check('sync').catch(() => {})).toBeDefined();

  await system.gateway.kill();
  await system.agents[system.startsOf('one')[0]].printed(/abort one\./);
  await lapseLocks(system.redisUrl());
  system.configure({ groups: { admins: ['me'], staff: ['admins'] } });
  await system.startGateway();

  const [one] = await finish();
  expect(one.history).toContainEqual(expect.objectContaining({ reason: 'The gateway was interrupted' }));
  expect([(await syncCall).state, (await following).state]).toEqual(['ok', 'ok']);
  expect((await bob.check('revoked')).error).toContain('No access list allows bob');
  expect(await client.call(job('earlier', 'many.echo'))).toEqual(earlier);

  const second = await system.run('gateway', '--port', '0').exited;
  expect(second).toEqual({ code: 1, output: expect.stringContaining('Another gateway is using this Redis') });
  expect((await client.call(job('still', 'many.echo'))).state).toBe('ok');
});

test("a dead gateway's lease is waited for, even if it is longer than the next one's", async () => {
  const redis = new Redis((await startRedis()).url);
  await redis.set('jobs:gateway', 'dead');
  await redis.set('jobs:gateway:alive', 'last', 'PX', 500);
  const release = await takeLease(redis, { heartbeatMs: 20, lapseMs: 40 }, {});
  expect(await redis.get('jobs:gateway')).not.toBe('dead');
  await release();
  await redis.quit();
});

test("the gateway's own Redis comes back from its file, also when both are killed", async () => {
  const [system, client] = await startSystem();
  const finish = await startWork(system, client);
  system.killRedis();
  await system.gateway.printed(/Redis is back/);

  const redis = new Redis(system.redisUrl());
  expect(await redis.config('GET', 'appendfsync')).toEqual(['appendfsync', 'always']);
  expect(await redis.config('GET', 'bind')).toEqual(['bind', '127.0.0.1']);
  await redis.quit();

  await system.gateway.kill();
  await lapseLocks(system.redisUrl());
  system.killRedis();
  await system.startGateway();
  await finish();
});

test('while Redis is away for longer than its locks, jobs go on and run once, and new ones are refused', async () => {
  const program = findProgram('redis-server', { debianPackage: 'redis-server', setting: 'FINWIRE_REDIS' });
  const peers = [];
  onTestFinished(async () => {
    for (const peer of peers.toReversed()) await peer.stop();
  });
  async function launch() {
    const [first] = peers;
    const configure = ({ port, folder }) => ({
      args: `--bind 127.0.0.1 --port ${port} --appendonly yes --appendfsync always --dir`
        .split(' ')
        .concat(first?.folder ?? folder),
    });
    peers.push(await launchPeer(program, { configure, ready: /Ready to accept/, port: first?.port }));
    return `redis://127.0.0.1:${peers[0].port}`;
  }
  const [system, client] = await startSystem('--redis', await launch());
  const finish = await startWork(system, client);

  peers[0].child.kill('SIGKILL');
  await system.gateway.printed(/Redis is away/);
  system.release('one');
  await expect(client.request('rpc_kill', { rpc_id: 'two' })).rejects.toMatchObject({ code: -32009 });
  const late = client.call(job('late', 'many.echo'));
  const url = await launch();
  await system.gateway.printed(/Redis is back/);
  await lapseLocks(url);
  const redis = new Redis(url);
  onTestFinished(() => redis.quit());
  // BullMQ hands out the job that is still running.
  const events = async () => (await redis.xrange('jobs:bull:actor.serial:events', '-', '+')).flat(2);
  await eventually(events).toContain('stalled');

  await finish();
  expect((await late).state).toBe('ok');
  for (const id of ['one', 'two', 'queued']) expect(system.startsOf(id)).toHaveLength(1);
  await eventually(() => redis.hlen('jobs:open')).toBe(0);
});

test('jobs that were accepted end even if Redis comes back empty', async () => {
  const redis = await startRedis();
  const [system, client] = await startSystem('--redis', redis.url);
  const finish = await startWork(system, client);
  await redis.restart();
  await finish();
});

test('one command starts it all, what it prints works, and Ctrl-C lets a running job finish', async () => {
  const system = newSystem();
  const path = setUp(system.dir);
  writeFileSync(path, JSON.stringify({ ...readJson(path), lapse_ms: NEVER_MS }));
  const demo = system.run('--port', '0');
  system.gateway = demo;
  const [, url] = await demo.printed(/The gateway is on (\S+) .* agents --dir/s);
  const command = (...args) => system.run(...args, '--url', url).exited;
  const tries = [...demo.output.matchAll(/^ {2}node \S+ (.*) --dir/gm)].map(([, line]) =>
    line.replaceAll("'", ''),
  );
  const outputs = [];
  for (const line of tries) outputs.push(await command(...line.split(' ')));
  const printed = (code, pattern) => ({ code, output: expect.stringMatching(pattern) });
  expect(outputs).toEqual([
    printed(0, /^"2cf24dba5fb0a30e/),
    printed(0, /^nap scheduled/),
    printed(0, /"status": "(running|pending)"/),
    printed(0, /Killed by its caller/),
    printed(0, /^flop scheduled/),
    printed(1, /scheduled again: Failed on agent-.*flop failed/s),
    printed(0, /report created/),
    printed(0, /created.*scheduled.*planned on.*running on.*ok\n"\w{64}"/s),
    printed(0, /agent-2 is ready.*tools: hash, sleep, fail/s),
  ]);

  system.url = url;
  const client = await system.connect();
  const last = client.call(job('last', 'tools.sleep', { params: { ms: 1000 } }));
  await eventually(async () => (await client.check('last').catch(() => {}))?.status).toMatch(/running|done/);
  // The pipes close only when the agents have exited too.
  expect((await demo.kill('SIGINT')).code).toBe(0);
  expect((await last).state).toBe('ok');
  expect(system.hasRedis()).toBe(false);
});

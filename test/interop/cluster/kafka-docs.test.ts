// The programs of docs/kafka.md, each in its own process.
import { expect, onTestFinished, test } from 'vitest';
import { compile } from '../../docs/compiler.js';
import { makeProject, programsIn, startProgram } from '../../docs/programs.js';
import { startClient } from '../../support/endpoints.js';
import { clientOf, launchKafka } from '../support/kafka.js';
import { startRedis } from '../support/redis.js';
import { eventually } from './nodes.js';

const programs = programsIn('docs/kafka.md');

async function startKafka() {
  const mock = await launchKafka();
  onTestFinished(mock.stop);
  return mock;
}

async function start(name, env) {
  const program = startProgram(makeProject('kafkajs', 'ioredis'), name, programs.get(name), 0, env);
  const [, url] = await program.printed(/Listening on (\S+)\n/);
  return { ...program, url };
}

/** Nothing in the programs ends the process: it must run out of things to do. */
async function expectToEnd({ child, exited }) {
  child.kill('SIGTERM');
  expect(await exited).toMatchObject({ code: 0, output: expect.not.stringContaining('finwire/cluster:') });
}

test('the programs type-check', () => {
  const { errorsOf } = compile(programs);
  expect([errorsOf('feed.mjs'), errorsOf('node.mjs')]).toEqual([[], []]);
});

test("feed.mjs sends each record to its key's subscribers", async () => {
  const { address } = await startKafka();
  const feed = await start('feed.mjs', { KAFKA_BROKER: address });
  const { events } = await startClient(`${feed.url}?symbol=ACME`);
  const heard = () => events.message.all.map(String).filter((text) => text !== 'ready');
  const producer = clientOf(address).producer({ createPartitioner: () => () => 1 });
  await producer.connect();
  onTestFinished(() => producer.disconnect());
  const send = (...records) =>
    producer.send({ topic: 'prices', messages: records.map(([key, value]) => ({ key, value })) });

  // The consumer finds the end of the topic a moment after it starts.
  await eventually(() => send(['ACME', 'ready']).then(() => events.message.all.length)).toBeGreaterThan(0);
  await send(['ACME', '1'], ['OTHER', 'x'], [null, 'x'], ['ACME', null], ['ACME', '2']);
  await eventually(heard).toEqual(['1', '2']);
  await expectToEnd(feed);
});

test('two processes of node.mjs reach the clients of each other in order, and end by themselves', async () => {
  const [{ address }, redis] = await Promise.all([startKafka(), startRedis()]);
  const env = { KAFKA_BROKER: address, REDIS_URL: redis.url, PORT: '0' };
  const nodes = await Promise.all([start('node.mjs', env), start('node.mjs', env)]);
  const clients = await Promise.all(nodes.map(({ url }) => startClient(url)));
  const heard = (index, label) =>
    clients[index].events.message.all.map(String).filter((text) => text.startsWith(label));

  for (const [from, to] of [
    [0, 1],
    [1, 0],
  ]) {
    const { connection } = clients[from];
    await eventually(() => {
      connection.send(`ready ${from}`);
      return heard(to, `ready ${from}`).length;
    }).toBeGreaterThan(0);
    const texts = Array.from({ length: 200 }, (_, number) => `from ${from}: ${number}`);
    for (const text of texts) connection.send(text);
    await eventually(() => heard(to, `from ${from}`)).toEqual(texts);
  }
  await Promise.all(nodes.map(expectToEnd));
});

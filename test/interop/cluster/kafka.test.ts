// What is particular to Kafka. The mock holds each new consumer group for 3 s, so the tests run side by side.
import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { inspect } from 'node:util';
import { kafkaTransport } from 'finwire/cluster';
import { createErrorFromCode } from 'kafkajs/src/protocol/error.js';
import { describe, test } from 'vitest';
import { clientOf, launchKafka, newTopic } from '../support/kafka.js';
import { freePort, LOOPBACK } from '../support/peer-process.js';

const PATIENCE = { timeout: 60_000, interval: 20 };
const PASSWORD = 'open-sesame';

/** A mock and a topic for one test. `open` gives a link with a client of its own, whose parts the test can reach. */
async function setUp({ onTestFinished }) {
  const mock = await launchKafka();
  const topic = newTopic();
  onTestFinished(mock.stop);

  async function open({ timeoutMs = 60_000, beforeSend, onConsumer, address = mock.address, client } = {}) {
    const end = { received: [], events: [], sockets: [] };
    const kafka = clientOf(address, {
      socketFactory({ host, port, onConnect }) {
        end.sockets.push(connect({ host, port }, onConnect));
        return end.sockets.at(-1);
      },
      ...client,
    });
    const watched = {
      logger: () => kafka.logger(),
      producer(config) {
        const producer = kafka.producer(config);
        async function send(batch) {
          await beforeSend?.(batch.messages);
          return producer.send(batch);
        }
        return { ...producer, send };
      },
      consumer(config) {
        end.consumer = kafka.consumer(config);
        onConsumer?.(end);
        return end.consumer;
      },
    };
    const options = {
      prefix: 'test',
      timeoutMs,
      onError: (error) => end.events.push(`${error.code}: ${error.message}`),
      onReconnect: () => end.events.push('reconnect'),
    };
    const link = await kafkaTransport(watched, { topic }).open(options, (envelope) =>
      end.received.push(Buffer.from(envelope)),
    );
    onTestFinished(link.close);
    return Object.assign(end, {
      link,
      say: (text) => link.publish('news', Buffer.from(text)),
      texts: () => end.received.map(String),
      /** A subscription is in force only when the link has read all that came before. */
      listen: () => link.subscribe(['news']),
    });
  }
  return { mock, topic, open };
}

const areClosed = (sockets) => sockets.length > 0 && sockets.every((socket) => socket.destroyed);
const failureOf = (promise) => promise.then(undefined, (error) => error);

describe.concurrent('kafkaTransport', () => {
  test('a frozen broker is noticed, calls reject, and nothing is replayed after it', async (context) => {
    const { expect } = context;
    const { mock, open } = await setUp(context);
    // Its timeout must be short, which a busy machine can miss.
    let end;
    await expect.poll(async () => (end = await open({ timeoutMs: 5000 })), PATIENCE).toBeDefined();
    await end.listen();
    await end.say('before');
    await end.listen();

    end.events.length = 0;
    mock.freeze();
    const pending = [];
    await expect
      .poll(
        () => pending.push(failureOf(end.link.publish('other', Buffer.from('x')))) && end.events,
        PATIENCE,
      )
      .toContain('ERR_BROKER_FAILED: Kafka is unavailable: it did not answer within 5000 ms (see timeoutMs)');
    expect((await Promise.all(pending)).at(-2)).toMatchObject({ code: 'ERR_BROKER_FAILED' });
    await expect(end.say('refused')).rejects.toMatchObject({ code: 'ERR_BROKER_FAILED' });
    await expect(end.listen()).rejects.toMatchObject({ code: 'ERR_BROKER_FAILED' });

    mock.thaw();
    await expect.poll(() => end.events, PATIENCE).toContain('reconnect');
    await end.listen();
    await end.say('after');
    await end.listen();
    expect(end.texts()).toEqual(['before', 'after']);
    await end.link.close();
    await expect.poll(() => areClosed(end.sockets), PATIENCE).toBe(true);
  });

  test('a link that opens later gets nothing old, and at once all that is new', async (context) => {
    const { open } = await setUp(context);
    const first = await open();
    await first.say('old');
    const second = await open();
    await second.listen();
    await first.say('new');
    await second.listen();
    context.expect(second.texts()).toEqual(['new']);
  });

  test('a dead broker is noticed before any ping', async (context) => {
    const { mock, open } = await setUp(context);
    const end = await open({ timeoutMs: 600_000, client: { retry: { retries: 0 } } });
    await mock.stop();
    await context.expect
      .poll(() => end.events[0], PATIENCE)
      .toMatch(/^ERR_BROKER_FAILED: Kafka is unavailable/);
    await context.expect(end.say('refused')).rejects.toMatchObject({ code: 'ERR_BROKER_FAILED' });
  });

  test('a consumer that loses its place neither repeats nor skips a record', async (context) => {
    const { mock, topic, open } = await setUp(context);
    const end = await open();
    await end.listen();
    await end.say('1');
    await end.listen();
    // kafkajs goes back to where it started when it joins its group again, and librdkafka on to the end.
    end.consumer.seek({ topic, partition: 0, offset: '0' });
    await end.say('2');
    await end.listen();
    end.consumer.pause([{ topic }]);
    await end.say('3');
    const [{ baseOffset }] = await produce(mock.address, topic);
    end.consumer.seek({ topic, partition: 0, offset: baseOffset });
    end.consumer.resume([{ topic }]);
    await end.listen();
    context.expect(end.texts()).toEqual(['1', '2', '3']);
    context.expect(end.events).toEqual([]);
  });

  test('a link whose unread records were deleted reports it, and reconnects', async (context) => {
    const { expect } = context;
    const { topic, open } = await setUp(context);
    const end = await open();
    await end.listen();
    end.consumer.pause([{ topic }]);
    for (let count = 0; count < 8; count++) await end.say(Buffer.alloc(900_000));
    end.consumer.resume([{ topic }]);
    // The consumer moves to the end, where only a further record shows it the gap.
    await expect
      .poll(() => failureOf(end.say('more')).then(() => end.events[0]), PATIENCE)
      .toMatch(/was deleted/);
    await expect.poll(() => end.events, PATIENCE).toContain('reconnect');
    expect(end.texts()).not.toContain('more');
  });

  test('bytes arrive unchanged, and an envelope over the limit fails alone', async (context) => {
    const { expect } = context;
    const { topic, open } = await setUp(context);
    // The mock has no limit, so this is a broker's default one, with kafkajs's error for it.
    function beforeSend(messages) {
      if (messages.reduce((sum, { value }) => sum + value.length, 0) > 2 ** 20) throw createErrorFromCode(10);
    }
    const end = await open({ beforeSend });
    await end.listen();
    const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => byte);
    const large = Array.from({ length: 8 }, () => randomBytes(200_000));
    const sent = [
      new Uint8Array(0),
      everyByte,
      everyByte.subarray(200, 210),
      randomBytes(1_000_000),
      ...large,
    ];
    const calls = sent
      .toSpliced(2, 0, Buffer.alloc(2 ** 20 + 1))
      .map((each) => end.link.publish('news', each));
    const outcomes = await Promise.all(calls.map(failureOf));
    expect(outcomes.splice(2, 1)).toMatchObject([
      {
        code: 'ERR_MESSAGE_TOO_BIG',
        message: expect.stringContaining(`max.message.bytes of the topic ${topic}`),
      },
    ]);
    expect(outcomes).toEqual(sent.map(() => true));
    await end.listen();
    expect(end.received.map((bytes, index) => bytes.equals(sent[index]))).toEqual(sent.map(() => true));
  });

  test('a failed send rejects the calls behind it, and none is sent again', async (context) => {
    const { expect } = context;
    const { open } = await setUp(context);
    const behind = [];
    const end = await open({
      beforeSend(messages) {
        if (!messages.some(({ value }) => String(value) === 'failed')) return;
        behind.push(failureOf(end.say('behind')), failureOf(end.link.unsubscribe(['news'])));
        throw createErrorFromCode(6);
      },
    });
    await end.listen();
    await expect(end.say('failed')).rejects.toThrow(/not the leader/);
    expect(await Promise.all(behind)).toMatchObject([
      { code: 'ERR_BROKER_FAILED' },
      { code: 'ERR_BROKER_FAILED' },
    ]);
    await end.say('next');
    await end.listen();
    expect(end.texts()).toEqual(['next']);
  });

  test('an open that times out while its group forms leaves no connection behind', async (context) => {
    const { open } = await setUp(context);
    let sockets;
    const opening = open({ timeoutMs: 1500, onConsumer: (end) => ({ sockets } = end) });
    await context.expect(opening).rejects.toThrow(/did not answer within 1500 ms/);
    await context.expect.poll(() => areClosed(sockets), PATIENCE).toBe(true);
  });

  test('a missing topic is named', async (context) => {
    const { topic, open } = await setUp(context);
    // The mock creates every topic, so this is kafkajs's error for a broker that does not.
    const opening = open({ beforeSend: () => Promise.reject(createErrorFromCode(3)) });
    await context.expect(opening).rejects.toMatchObject({
      code: 'ERR_BROKER_FAILED',
      message: `Kafka is unavailable: the topic ${topic} does not exist. Create it first`,
    });
  });

  test('a refused address or login fails the open, and no password shows', async (context) => {
    const { open } = await setUp(context);
    const client = {
      retry: { retries: 0 },
      sasl: { mechanism: 'plain', username: 'node', password: PASSWORD },
    };
    for (const address of [`${LOOPBACK}:${await freePort()}`, undefined]) {
      const error = await failureOf(open({ address, client }));
      context.expect(error.code).toBe('ERR_BROKER_FAILED');
      context.expect(inspect(error, { depth: null })).not.toContain(PASSWORD);
    }
  });

  test('wrong arguments throw at once', ({ expect }) => {
    const kafka = clientOf(`${LOOPBACK}:1`);
    for (const client of [undefined, kafka.admin(), 'localhost:9092'])
      expect(() => kafkaTransport(client, { topic: 'a' })).toThrow(/takes a Kafka of kafkajs/);
    for (const options of [undefined, {}, { topic: '' }, { topic: 'a:b' }, { topic: /a/ }])
      expect(() => kafkaTransport(kafka, options)).toThrow(/topic must be the name of a Kafka topic/);
    expect(() => kafkaTransport(kafka, { topic: 'a', groupId: 'b' })).toThrow(/groupId/);
  });
});

/** Appends a record that is not finwire's, with no key and no value. */
async function produce(address, topic) {
  const producer = clientOf(address).producer({ createPartitioner: () => () => 0 });
  await producer.connect();
  return producer.send({ topic, messages: [{ value: null }] }).finally(() => producer.disconnect());
}

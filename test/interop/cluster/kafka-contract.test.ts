// The transport contract, on kafkajs and librdkafka's mock cluster.
import { AsyncLocalStorage } from 'node:async_hooks';
import { kafkaTransport } from 'finwire/cluster';
import * as vitest from 'vitest';
import { afterAll, beforeAll, expect, vi } from 'vitest';
import { clientOf, launchKafka, newTopic } from '../support/kafka.js';

/** Kafka cannot tell who is subscribed, and the mock drops 8 MiB before it is read. kafka.test.ts sends less. */
const NOT_FOR_KAFKA = /^publish tells|to 8 MiB/;

let mock;
beforeAll(async () => {
  mock = await launchKafka();
});
afterAll(() => mock?.stop());

// The mock holds each new consumer group for 3 s, so the tests run side by side, each with its own context.
const contexts = new AsyncLocalStorage();
vi.doMock('vitest', () => ({
  ...vitest,
  test(name, run) {
    if (!NOT_FOR_KAFKA.test(name)) vitest.test.concurrent(name, (context) => contexts.run(context, run));
  },
  onTestFinished: (finish) => contexts.getStore().onTestFinished(finish),
  expect: Object.assign((value) => expect(value), {
    poll: (...args) => contexts.getStore().expect.poll(...args),
  }),
}));
const { describeTransport } = await import('../../cluster/contract.js');

/** Answers in Kafka's place whether a link is subscribed, so that the tests go on to check what arrives. */
function tellingOfSubscribers(transport) {
  const links = new Set();
  return {
    async open(options, onEnvelope) {
      const link = await transport.open(options, onEnvelope);
      const own = { prefix: options.prefix, channels: new Set() };
      links.add(own);
      return {
        async publish(channel, envelope) {
          expect(await link.publish(channel, envelope)).toBe(true);
          return [...links].some(({ prefix, channels }) => prefix === own.prefix && channels.has(channel));
        },
        subscribe(channels) {
          for (const channel of channels) own.channels.add(channel);
          return link.subscribe(channels);
        },
        unsubscribe(channels) {
          for (const channel of channels) own.channels.delete(channel);
          return link.unsubscribe(channels);
        },
        close() {
          links.delete(own);
          return link.close();
        },
      };
    },
  };
}

describeTransport('kafkajs', () =>
  tellingOfSubscribers(kafkaTransport(clientOf(mock.address), { topic: newTopic() })),
);

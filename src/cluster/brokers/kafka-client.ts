// What the transport uses of kafkajs and of Confluent's client, and the settings in which the two differ.

import { withoutPasswords } from '../../common/brokers/errors.js';
import { WebSocketError } from '../../common/errors.js';
import { hasMethods, isObject } from '../../common/options.js';

/** A `Kafka` of kafkajs, or a `KafkaJS.Kafka` of `@confluentinc/kafka-javascript`. */
export interface KafkaClient {
  producer(config: never): unknown;
  consumer(config: never): unknown;
}

interface Connectable {
  connect(): Promise<void>;
  disconnect(): Promise<void>;
}

export interface Producer extends Connectable {
  send(batch: {
    topic: string;
    messages: { partition: number; key: string; value: Buffer }[];
  }): Promise<unknown>;
}

export interface FetchedBatch {
  readonly partition: number;
  readonly messages: readonly { offset: string; key: Buffer | null; value: Buffer | null }[];
}

export interface Consumer extends Connectable {
  subscribe(subscription: { topics: string[] }): Promise<void>;
  run(config: {
    autoCommit?: boolean;
    eachBatch(payload: { batch: FetchedBatch }): Promise<void>;
  }): Promise<void>;
  seek(position: { topic: string; partition: number; offset: string }): void;
  on(event: 'consumer.crash', listener: (event: { payload: { error: unknown } }) => void): unknown;
}

/** Every node reads every record, so more partitions would spread no work. One gives markers their meaning. */
export const PARTITION = 0;

/** A broker answers a fetch as soon as it has a record. This is how long an idle one delays a disconnect. */
const FETCH_WAIT_MS = 100;

/** Confluent's client has no `logger`, and throws at settings in the places where kafkajs has them. */
function isKafkaJs(kafka: KafkaClient): boolean {
  return hasMethods(kafka, 'logger');
}

/** It never retries, as the broker may have written what it did not acknowledge. */
export function createProducer(kafka: KafkaClient, timeoutMs: number): Producer {
  const config = isKafkaJs(kafka)
    ? { allowAutoTopicCreation: false, retry: { retries: 0 }, createPartitioner: () => () => PARTITION }
    : {
        kafkaJS: { allowAutoTopicCreation: false, acks: -1, idempotent: false, maxInFlightRequests: 1 },
        retries: 0,
        'linger.ms': 0,
        'message.timeout.ms': timeoutMs,
        // By default it waits 30 s for a missing topic to appear.
        'topic.metadata.propagation.max.ms': 0,
      };
  return kafka.producer(config as never) as Producer;
}

/** It starts at the end of the topic, and commits no offsets. `start` needs it connected and subscribed. */
export function createConsumer(
  kafka: KafkaClient,
  groupId: string,
  onCrash: (error: unknown) => void,
): { consumer: Consumer; start(onBatch: (batch: FetchedBatch) => void): Promise<void> } {
  const shared = { groupId, allowAutoTopicCreation: false, maxWaitTimeInMs: FETCH_WAIT_MS };
  const config = isKafkaJs(kafka)
    ? { ...shared, retry: { restartOnFailure: async () => false } }
    : { kafkaJS: { ...shared, fromBeginning: false, autoCommit: false } };
  const consumer = kafka.consumer(config as never) as Consumer;
  if (isKafkaJs(kafka)) consumer.on('consumer.crash', ({ payload }) => onCrash(payload.error));
  return {
    consumer,
    start: (onBatch) =>
      consumer.run({
        ...(isKafkaJs(kafka) && { autoCommit: false }),
        eachBatch: async ({ batch }) => onBatch(batch),
      }),
  };
}

/** UNKNOWN_TOPIC_OR_PARTITION, and librdkafka's own UNKNOWN_TOPIC. */
const MISSING_TOPIC = [3, -188];
/** MESSAGE_TOO_LARGE and RECORD_LIST_TOO_LARGE. */
const TOO_LARGE = [10, 18];
const MAX_CAUSES = 4;

/** kafkajs may wrap the broker's error in one or two of its own. */
function hasCode(error: unknown, codes: readonly unknown[], depth = 0): boolean {
  if (!isObject(error) || depth > MAX_CAUSES) return false;
  return codes.includes(error.code) || hasCode(error.cause, codes, depth + 1);
}

/** The broker's own words do not name the topic. */
export function namingTopic(error: unknown, topic: string): unknown {
  if (!hasCode(error, MISSING_TOPIC)) return error;
  return new Error(`the topic ${topic} does not exist. Create it first`, { cause: error });
}

export function asTooBig(error: unknown, topic: string, bytes: number): WebSocketError | undefined {
  if (!hasCode(error, TOO_LARGE)) return undefined;
  return new WebSocketError(
    'ERR_MESSAGE_TOO_BIG',
    `Kafka refused ${bytes} bytes as too large. Keep maxMessageBytes under max.message.bytes of the topic ${topic}`,
    { cause: withoutPasswords(error) },
  );
}

import { randomBytes } from 'node:crypto';
import { type Attempt, type LinkOptions, Redialer, type Session } from '../../common/brokers/redialer.js';
import { invalidArgument } from '../../common/errors.js';
import { applyRule, type Check, hasMethods, readOptions } from '../../common/options.js';
import { type Deferred, defer, ignore } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { asBuffer } from '../formats/envelope.js';
import type { Transport } from '../links.js';
import {
  type Consumer,
  createConsumer,
  createProducer,
  type FetchedBatch,
  type KafkaClient,
  namingTopic,
  PARTITION,
} from './kafka-client.js';
import { KafkaWriter } from './kafka-writer.js';

export interface KafkaTransportOptions {
  /** The Kafka topic that carries the envelopes. It must exist. */
  topic: string;
}

const TOPIC: Check = [
  'the name of a Kafka topic: 1 to 249 letters, digits and _ . -',
  (value) => typeof value === 'string' && /^[\w.-]{1,249}$/.test(value),
];

const EMPTY = Buffer.alloc(0);
const PING_REPEAT_MS = 100;

/** A transport over one Kafka topic. Each node makes a producer and a consumer with `kafka`, and closes them. */
export function kafkaTransport(kafka: KafkaClient, options: KafkaTransportOptions): Transport {
  if (!hasMethods(kafka, 'producer', 'consumer'))
    throw invalidArgument(
      'kafkaTransport takes a Kafka of kafkajs, or a KafkaJS.Kafka of @confluentinc/kafka-javascript',
    );
  const { topic } = readOptions<KafkaTransportOptions>(options ?? {}, { topic: TOPIC });
  applyRule(TOPIC, topic, 'topic');
  return {
    async open(linkOptions, onEnvelope) {
      const dial = (attempt: Attempt): Promise<KafkaSession> =>
        new KafkaSession({ kafka, topic, onEnvelope }, linkOptions, attempt).open();
      const redialer = await new Redialer('Kafka', dial, linkOptions).open();
      return {
        async publish(channel, envelope) {
          await redialer.use((session) => session.publish(channel, asBuffer(envelope)));
          // Kafka does not know who wants a channel.
          return true;
        },
        subscribe: (channels) => redialer.use((session) => session.subscribe(channels)),
        unsubscribe: (channels) => redialer.use((session) => session.unsubscribe(channels)),
        close: async () => redialer.close(),
      };
    },
  };
}

interface Source {
  readonly kafka: KafkaClient;
  readonly topic: string;
  onEnvelope(envelope: Uint8Array): void;
}

interface Marker extends Deferred<void> {
  /** Runs before the next record is read, which a promise's callback would not. */
  onRead(): void;
}

/**
 * A producer, and a consumer in a group of its own, which reads all records and keeps those of its channels.
 *
 * The consumer is always somewhat behind. To act at the present, a session appends a marker and waits to read it. So
 * a subscription starts at an exact place in the log, and nothing older is delivered.
 */
class KafkaSession implements Session {
  readonly #source: Source;
  readonly #attempt: Attempt;
  readonly #writer: KafkaWriter;
  readonly #consumer: Consumer;
  readonly #started: Promise<unknown>;
  /** No prefix has a `/`, so the keys of different clusters never match. */
  readonly #keyPrefix: string;
  readonly #markerKey: string;
  /** The keys of the subscribed channels. */
  readonly #keys = new Set<string>();
  readonly #markers = new Map<string, Marker>();
  #markerCount = 0;
  #nextOffset: bigint | undefined;
  #isSeeking = false;

  constructor(source: Source, { prefix, timeoutMs }: LinkOptions, attempt: Attempt) {
    const { kafka, topic } = source;
    const { signal } = attempt;
    const id = randomBytes(12).toString('hex');
    const producer = createProducer(kafka, timeoutMs);
    // A new group each time, as a member that could not leave would hold up the next until its session expired.
    const { consumer, start } = createConsumer(kafka, `${prefix}:${id}`, (error) =>
      attempt.fail(namingTopic(error, topic)),
    );
    const writer = new KafkaWriter(producer, topic);
    const markerKey = `${prefix}#${id}`;
    this.#source = source;
    this.#attempt = attempt;
    this.#writer = writer;
    this.#consumer = consumer;
    this.#keyPrefix = `${prefix}/`;
    this.#markerKey = markerKey;

    const producing = (async () => {
      await producer.connect();
      signal.throwIfAborted();
      // Shows a missing topic or permission at once. A ping would only try again.
      await writer.write(markerKey, EMPTY);
    })();
    const consuming = (async () => {
      await consumer.connect();
      signal.throwIfAborted();
      await consumer.subscribe({ topics: [topic] });
      signal.throwIfAborted();
      await start((batch) => this.#read(batch));
    })();
    this.#started = Promise.all([producing, consuming]);

    signal.addEventListener('abort', () => {
      for (const marker of this.#markers.values()) marker.reject(signal.reason);
      // Only once they are idle: kafkajs carries on with a connect or a join that a disconnect interrupts.
      Promise.allSettled([producing, writer.abort(signal.reason)])
        .then(() => producer.disconnect())
        .catch(ignore);
      consuming
        .catch(ignore)
        .then(() => consumer.disconnect())
        .catch(ignore);
    });
  }

  /** Neither client tells when its consumer has found the end of the log. A ping that comes back does. */
  async open(): Promise<this> {
    await this.#started.catch((error: unknown) => {
      throw namingTopic(error, this.#source.topic);
    });
    await this.ping();
    return this;
  }

  publish(channel: string, envelope: Buffer): Promise<void> {
    return this.#writer.write(this.#keyPrefix + channel, envelope);
  }

  subscribe(channels: readonly string[]): Promise<void> {
    return this.#atPresent(() => {
      for (const channel of channels) this.#keys.add(this.#keyPrefix + channel);
    });
  }

  unsubscribe(channels: readonly string[]): Promise<void> {
    return this.#atPresent(() => {
      for (const channel of channels) this.#keys.delete(this.#keyPrefix + channel);
    });
  }

  /** Repeats its marker, as the consumer may start after one, and a write fails when the partition's leader moves. */
  async ping(): Promise<void> {
    const { value, read } = this.#expectMarker(ignore);
    let timer: Timer | undefined;
    const write = async (): Promise<void> => {
      await this.#writer.write(this.#markerKey, value).catch(ignore);
      if (this.#markers.has(String(value)) && !this.#attempt.signal.aborted)
        timer = new Timer(write, PING_REPEAT_MS);
    };
    write();
    await read.promise.finally(() => timer?.clear());
  }

  #atPresent(onRead: () => void): Promise<void> {
    const { value, read } = this.#expectMarker(onRead);
    this.#writer.write(this.#markerKey, value).catch((error: unknown) => {
      this.#markers.delete(String(value));
      read.reject(error);
    });
    return read.promise;
  }

  #expectMarker(onRead: () => void): { value: Buffer; read: Deferred<void> } {
    this.#attempt.signal.throwIfAborted();
    const number = String(++this.#markerCount);
    const read = { ...defer(), onRead };
    this.#markers.set(number, read);
    return { value: Buffer.from(number), read };
  }

  #read({ partition, messages }: FetchedBatch): void {
    if (partition !== PARTITION) return;
    for (const { offset, key, value } of messages) {
      if (this.#attempt.signal.aborted || !this.#advanceTo(BigInt(offset))) return;
      const name = key?.toString('latin1') ?? '';
      if (name === this.#markerKey) this.#readMarker(String(value));
      else if (this.#keys.has(name)) this.#source.onEnvelope(value ?? EMPTY);
    }
  }

  #readMarker(number: string): void {
    const marker = this.#markers.get(number);
    this.#markers.delete(number);
    marker?.onRead();
    marker?.resolve();
  }

  /**
   * A consumer that joins its group again, as when the partition's leader moves, loses its place. It is sent back
   * there once. If it still comes out elsewhere, the records are gone, and the node must learn that it missed some.
   */
  #advanceTo(offset: bigint): boolean {
    const expected = this.#nextOffset ?? offset;
    if (offset === expected) {
      this.#nextOffset = offset + 1n;
      this.#isSeeking = false;
      return true;
    }
    if (this.#isSeeking) {
      this.#attempt.fail(`the record at offset ${expected} was deleted before this node read it`);
    } else {
      this.#isSeeking = true;
      this.#consumer.seek({ topic: this.#source.topic, partition: PARTITION, offset: String(expected) });
    }
    return false;
  }
}

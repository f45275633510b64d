import { type Deferred, defer } from '../../common/promises.js';
import { asTooBig, namingTopic, PARTITION, type Producer } from './kafka-client.js';

interface Write extends Deferred<void> {
  readonly key: string;
  readonly value: Buffer;
}

/** The broker's limit on size, 1 MB by default, applies to a batch. A larger record than this goes alone. */
const MAX_BATCH_BYTES = 256 * 1024;
/** kafkajs takes quadratic time to group a batch. */
const MAX_BATCH_RECORDS = 500;

/** Appends records in call order. kafkajs keeps no order between sends, so there is one at a time. */
export class KafkaWriter {
  readonly #producer: Producer;
  readonly #topic: string;
  /** The first of them are being sent. The cluster's `maxBufferedBytes` and the session's pings bound them. */
  readonly #writes: Write[] = [];
  #sending: Promise<void> | undefined;

  constructor(producer: Producer, topic: string) {
    this.#producer = producer;
    this.#topic = topic;
  }

  /** Resolves once the broker has the record. */
  write(key: string, value: Buffer): Promise<void> {
    const write = { key, value, ...defer() };
    this.#writes.push(write);
    // Later, so that the writes of this turn share a batch.
    this.#sending ??= Promise.resolve().then(() => this.#sendAll());
    return write.promise;
  }

  /** Rejects every write. Resolves when the producer is idle: a send would connect it again after a disconnect. */
  async abort(error: unknown): Promise<void> {
    this.#rejectAll(error);
    await this.#sending;
  }

  async #sendAll(): Promise<void> {
    const topic = this.#topic;
    while (this.#writes.length > 0) {
      const { batch, bytes } = this.#nextBatch();
      const messages = batch.map(({ key, value }) => ({ partition: PARTITION, key, value }));
      try {
        await this.#producer.send({ topic, messages });
        for (const write of this.#writes.splice(0, batch.length)) write.resolve();
      } catch (error) {
        const tooBig = asTooBig(error, topic, bytes);
        // Those behind a failed batch must not wait out an outage.
        if (tooBig === undefined) this.#rejectAll(namingTopic(error, topic));
        else for (const write of this.#writes.splice(0, batch.length)) write.reject(tooBig);
      }
    }
    this.#sending = undefined;
  }

  #nextBatch(): { batch: Write[]; bytes: number } {
    const batch: Write[] = [];
    let bytes = 0;
    for (const write of this.#writes) {
      const size = write.key.length + write.value.length;
      if (batch.length > 0 && bytes + size > MAX_BATCH_BYTES) break;
      bytes += size;
      if (batch.push(write) === MAX_BATCH_RECORDS) break;
    }
    return { batch, bytes };
  }

  #rejectAll(error: unknown): void {
    for (const write of this.#writes.splice(0)) write.reject(error);
  }
}

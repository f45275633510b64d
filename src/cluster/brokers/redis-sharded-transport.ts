// Redis keeps order only within a connection, and receivers drop an envelope that has been overtaken. So the shard is
// chosen by the publishing link and not by the channel: a link publishes in one lane for life, and listens in all.
import { randomInt } from 'node:crypto';
import { Redialer } from '../../common/brokers/redialer.js';
import type { ClusterClient } from '../../common/brokers/redis-cluster-client.js';
import { Partitions } from '../../common/brokers/redis-partitions.js';
import { ignore } from '../../common/promises.js';
import { asBuffer } from '../formats/envelope.js';
import type { Transport } from '../links.js';

export function shardedTransport(client: ClusterClient): Transport {
  return {
    async open(options, onEnvelope) {
      const { prefix, timeoutMs } = options;
      const partitions = new Partitions(client, `${prefix}:`, timeoutMs);
      // Only every other partition, as Redis holds each subscription once for each lane.
      const lanes = partitions.all
        .filter((_partition, index) => index % 2 === 0)
        .map((partition) => ({
          partition,
          nameOf: (channel: string): string => `${partition.name}/${channel}`,
          listening: new Redialer('Redis', partition.dialer(onEnvelope), options),
        }));
      const own = lanes[randomInt(lanes.length)];
      const onError = (error: unknown): void => options.onError(error);
      const sending = new Redialer('Redis', own.partition.dialer(), {
        prefix,
        timeoutMs,
        onError,
        onReconnect: ignore,
      });
      const redialers = [sending, ...lanes.map(({ listening }) => listening)];

      async function close(): Promise<void> {
        for (const redialer of redialers) redialer.close();
        partitions.close();
      }

      async function inAllLanes(
        change: 'subscribe' | 'unsubscribe',
        channels: readonly string[],
      ): Promise<void> {
        await Promise.all(
          lanes.map(({ listening, nameOf }) =>
            listening.use((session) => session[change](channels.map(nameOf))),
          ),
        );
      }

      try {
        await Promise.all(redialers.map((redialer) => redialer.open()));
      } catch (error) {
        await close();
        throw error;
      }
      return {
        async publish(channel, envelope) {
          const args = [own.nameOf(channel), asBuffer(envelope)];
          return Number(await sending.use((session) => session.call('SPUBLISH', args))) > 0;
        },
        subscribe: (channels) => inAllLanes('subscribe', channels),
        unsubscribe: (channels) => inAllLanes('unsubscribe', channels),
        close,
      };
    },
  };
}

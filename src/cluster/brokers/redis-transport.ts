import { randomUUID } from 'node:crypto';
import { type Attempt, openPair } from '../../common/brokers/redialer.js';
import { type RedisClient, type RedisSession, redisSourceOf } from '../../common/brokers/redis-client.js';
import { clusterClientOf } from '../../common/brokers/redis-cluster-client.js';
import { ignore } from '../../common/promises.js';
import { asBuffer } from '../formats/envelope.js';
import type { Transport } from '../links.js';
import { shardedTransport } from './redis-sharded-transport.js';

interface Listener {
  readonly session: RedisSession;
  readonly attempt: Attempt;
}

const PROBE = Buffer.from('probe');

/** A sending connection that dials again may reach a new primary, while the listening one stays with the old. */
async function probe(sender: RedisSession, { session, attempt }: Listener, channel: string): Promise<void> {
  if (attempt.signal.aborted) return;
  await session.subscribe([channel]);
  const listeners = await sender.call('PUBLISH', [channel, PROBE]).catch(ignore);
  if (Number(listeners) === 0) attempt.fail('the address leads to another server now');
  else await session.unsubscribe([channel]);
}

/** A transport over Redis Pub/Sub. Each node opens connections of its own, with the options of `client`. */
export function redisTransport(client: RedisClient): Transport {
  const cluster = clusterClientOf('redisTransport', client);
  if (cluster !== undefined) return shardedTransport(cluster);
  const source = redisSourceOf('redisTransport', client);
  return {
    async open(options, onEnvelope) {
      // Pub/Sub ignores the database, so clusters that are kept apart by it would hear each other.
      const nameOf = (channel: string): string =>
        `${source.keyPrefix}${options.prefix}:${source.database}/${channel}`;
      const dialSending = source.dialer(options.timeoutMs);
      const dialListening = source.dialer(options.timeoutMs, (message) => {
        if (!PROBE.equals(message)) onEnvelope(message);
      });
      let listener: Listener | undefined;
      let isOpen = false;
      const { sending, listening, close } = await openPair(
        'Redis',
        {
          async sending(attempt) {
            const session = await dialSending(attempt);
            if (isOpen && listener) probe(session, listener, nameOf(`probe:${randomUUID()}`)).catch(ignore);
            return session;
          },
          async listening(attempt) {
            listener = { session: await dialListening(attempt), attempt };
            return listener.session;
          },
        },
        options,
      );
      isOpen = true;
      return {
        async publish(channel, envelope) {
          const args = [nameOf(channel), asBuffer(envelope)];
          return Number(await sending.use((session) => session.call('PUBLISH', args))) > 0;
        },
        async subscribe(channels) {
          await listening.use((session) => session.subscribe(channels.map(nameOf)));
        },
        async unsubscribe(channels) {
          await listening.use((session) => session.unsubscribe(channels.map(nameOf)));
        },
        close,
      };
    },
  };
}

import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../../common/errors.js';
import { ignore } from '../faults.js';
import type { Transport } from '../links.js';
import { type AmqpChannel, type AmqpConnection, AmqpDialer } from './amqp-client.js';
import { asBuffer } from './bytes.js';
import { type Dial, openPair, type Session } from './redialer.js';

interface Sending extends Session {
  publish(key: string, envelope: Buffer): Promise<boolean>;
}

interface Listening extends Session {
  bind(key: string): Promise<unknown>;
  unbind(key: string): Promise<unknown>;
}

/**
 * Bindings go with a deleted exchange, and no consumer is told, while any node may declare the exchange again.
 * So each queue is also bound by its own name, and the sending connection pings that.
 */
interface Probe {
  /** Of the latest listening connection. */
  target?: { readonly key: string; onUnbound(): void };
}

const PROBE_CONTENT = Buffer.alloc(0);

/** The broker does not read a blocked connection, so only a new one can show that the old one has died. */
const MAX_BLOCKED_PINGS = 12;

/** A node that falls this far behind makes publishers fail, which is better than a loss that nobody hears of. */
const QUEUE_OPTIONS = {
  exclusive: true,
  durable: false,
  arguments: { 'x-max-length-bytes': 64 * 2 ** 20, 'x-max-length': 500_000, 'x-overflow': 'reject-publish' },
};

/** A transport over RabbitMQ. `connect` must open a new connection at each call: a node holds two, and closes them. */
export function amqpTransport(connect: () => Promise<AmqpConnection>): Transport {
  if (typeof connect !== 'function')
    throw invalidArgument(
      'amqpTransport takes a function, such as () => amqp.connect(url, { timeout: 5000 })',
    );
  return {
    async open(options, onEnvelope) {
      const exchange = options.prefix;
      const probe: Probe = {};
      const { sending, listening, close } = await openPair(
        'RabbitMQ',
        {
          sending: sendingTo(new AmqpDialer(connect), exchange, probe),
          listening: listeningTo(new AmqpDialer(connect), exchange, probe, onEnvelope),
        },
        options,
      );
      return {
        publish: (channel, envelope) =>
          sending.use((session) => session.publish(channel, asBuffer(envelope))),
        async subscribe(channels) {
          await listening.use((session) => Promise.all(channels.map(session.bind)));
        },
        async unsubscribe(channels) {
          await listening.use((session) => Promise.all(channels.map(session.unbind)));
        },
        close,
      };
    },
  };
}

function declare(channel: AmqpChannel, exchange: string): Promise<unknown> {
  return channel.assertExchange(exchange, 'direct', { durable: false });
}

function sendingTo(dialer: AmqpDialer, exchange: string, probe: Probe): Dial<Sending> {
  return async (attempt) => {
    const { connection, channel } = await dialer.dial(attempt);
    const unroutable = new Set<string | undefined>();
    let published = 0;
    let blockage: Error | undefined;
    let blockedPings = 0;
    let onBlocked = (): void => {};
    // A message comes back before it is confirmed.
    channel.on('return', ({ properties }) => unroutable.add(properties.messageId));
    connection.on('blocked', (reason) => {
      blockage = new Error(`it blocks publishers (${reason})`);
      onBlocked();
    });
    connection.on('unblocked', () => {
      blockage = undefined;
      blockedPings = 0;
    });
    await declare(channel, exchange);

    function publish(key: string, envelope: Buffer): Promise<boolean> {
      return new Promise((resolve, reject) => {
        if (blockage !== undefined) throw blockage;
        const messageId = String(++published);
        channel.publish(exchange, key, envelope, { mandatory: true, messageId }, (error) => {
          const isRouted = !unroutable.delete(messageId);
          if (error)
            reject(new Error("it refused the message, as when a node's queue is full", { cause: error }));
          else resolve(isRouted);
        });
      });
    }

    async function sendProbe({ target }: Probe): Promise<void> {
      if (target === undefined) await channel.checkExchange(exchange);
      else if (!(await publish(target.key, PROBE_CONTENT))) target.onUnbound();
    }

    return {
      publish,
      // A refusal is an answer too. So is a block, for a while: further connections add to the broker's load.
      ping: () =>
        new Promise<void>((resolve) => {
          if (blockage !== undefined && ++blockedPings > MAX_BLOCKED_PINGS) throw blockage;
          onBlocked = resolve;
          sendProbe(probe).catch(ignore).then(resolve);
        }),
    };
  };
}

function listeningTo(
  dialer: AmqpDialer,
  exchange: string,
  probe: Probe,
  onEnvelope: (envelope: Buffer) => void,
): Dial<Listening> {
  return async (attempt) => {
    const { channel } = await dialer.dial(attempt);
    // A new name each time, as the broker may still hold the queue of a connection that it takes for alive.
    const queue = `${exchange}:${randomBytes(12).toString('hex')}`;
    await declare(channel, exchange);
    await channel.assertQueue(queue, QUEUE_OPTIONS);
    await channel.consume(
      queue,
      (message) => {
        if (message === null) attempt.fail("the node's queue was deleted");
        else if (!attempt.signal.aborted && message.fields.routingKey !== queue) onEnvelope(message.content);
      },
      { noAck: true },
    );
    await channel.bindQueue(queue, exchange, queue);
    probe.target = { key: queue, onUnbound: () => attempt.fail("the node's bindings were deleted") };
    return {
      ping: () => channel.checkExchange(exchange),
      bind: (key) => channel.bindQueue(queue, exchange, key),
      unbind: (key) => channel.unbindQueue(queue, exchange, key),
    };
  };
}

import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import { type Attempt, type Dial, openPair, type Session } from '../../common/brokers/redialer.js';
import { invalidArgument } from '../../common/errors.js';
import { nextTick } from '../../common/event-loop.js';
import { isObject } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { asBuffer } from '../formats/envelope.js';
import type { Transport } from '../links.js';

/** What amqplib's `connect` resolves with. */
export interface AmqpConnection {
  createConfirmChannel(): Promise<unknown>;
  close(): Promise<unknown>;
}

interface AmqpMessage {
  readonly content: Buffer;
  readonly fields: { readonly routingKey: string };
  readonly properties: { readonly messageId?: string };
}

/** The part of amqplib's promise API that the transport uses. */
interface AmqpChannel {
  on(event: 'error' | 'close', listener: (error?: unknown) => void): unknown;
  on(event: 'return', listener: (message: AmqpMessage) => void): unknown;
  assertExchange(name: string, type: 'direct', options: object): Promise<unknown>;
  checkExchange(name: string): Promise<unknown>;
  assertQueue(name: string, options: object): Promise<unknown>;
  bindQueue(queue: string, exchange: string, key: string): Promise<unknown>;
  unbindQueue(queue: string, exchange: string, key: string): Promise<unknown>;
  consume(queue: string, onMessage: (message: AmqpMessage | null) => void, options: object): Promise<unknown>;
  publish(
    exchange: string,
    key: string,
    content: Buffer,
    options: object,
    onConfirm: (error: unknown) => void,
  ): unknown;
}

interface OpenConnection extends AmqpConnection {
  on(event: 'error' | 'close' | 'blocked' | 'unblocked', listener: (detail?: unknown) => void): unknown;
  /** Not in amqplib's documented API, so nothing fails without it. */
  readonly connection?: { readonly stream?: Partial<Socket> };
}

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
    let blockedError: Error | undefined;
    let blockedPings = 0;
    let onBlocked = ignore;
    // A message comes back before it is confirmed.
    channel.on('return', ({ properties }) => unroutable.add(properties.messageId));
    connection.on('blocked', (reason) => {
      blockedError = new Error(`it blocks publishers (${reason})`);
      onBlocked();
    });
    connection.on('unblocked', () => {
      blockedError = undefined;
      blockedPings = 0;
    });
    await declare(channel, exchange);

    function publish(key: string, envelope: Buffer): Promise<boolean> {
      return new Promise((resolve, reject) => {
        if (blockedError !== undefined) throw blockedError;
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
          if (blockedError !== undefined && ++blockedPings > MAX_BLOCKED_PINGS) throw blockedError;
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

/** A dial cannot be cancelled, so those that we gave up on are counted instead. */
const MAX_OPEN_DIALS = 8;
const CLOSE_GRACE_MS = 1000;

/** A connection that came twice would be closed for good at the first error. */
const seenConnections = new WeakSet<object>();

/** Opens connections with the user's function, each with one channel. */
class AmqpDialer {
  readonly #connect: () => Promise<AmqpConnection>;
  #openDials = 0;

  constructor(connect: () => Promise<AmqpConnection>) {
    this.#connect = connect;
  }

  async dial({ signal, fail }: Attempt): Promise<{ connection: OpenConnection; channel: AmqpChannel }> {
    const connection = await this.#open();
    connection.on('error', fail);
    connection.on('close', (error) => fail(error ?? 'the connection closed'));
    if (signal.aborted) release(connection);
    signal.throwIfAborted();
    signal.addEventListener('abort', () => release(connection));
    // Nagle's algorithm would hold each small envelope until the one before is acknowledged.
    connection.connection?.stream?.setNoDelay?.(true);

    const channel = (await connection.createConfirmChannel()) as AmqpChannel;
    channel.on('error', fail);
    // Later, as the channel closes first when the connection does, whose error says more.
    channel.on('close', () => nextTick(() => fail('the channel closed')));
    return { connection, channel };
  }

  async #open(): Promise<OpenConnection> {
    if (this.#openDials >= MAX_OPEN_DIALS)
      throw new Error("earlier dials still hang. Give amqplib's connect a timeout");
    this.#openDials++;
    try {
      const connection = await this.#connect();
      if (!isObject(connection) || typeof connection.createConfirmChannel !== 'function')
        throw invalidArgument(
          "amqpTransport's function must return what amqplib's connect returns, from 'amqplib' and not 'amqplib/callback_api'",
        );
      if (seenConnections.has(connection))
        throw invalidArgument("amqpTransport's function must open a new connection at each call");
      seenConnections.add(connection);
      return connection as unknown as OpenConnection;
    } finally {
      this.#openDials--;
    }
  }
}

/** amqplib's close waits for an answer, which a silent broker never gives. */
function release(connection: OpenConnection): void {
  const destroy = (): unknown =>
    connection.connection?.stream?.destroy?.(new Error('The connection was given up'));
  new Timer(destroy, CLOSE_GRACE_MS).unref();
  // Not from within one of amqplib's own events.
  Promise.resolve()
    .then(() => connection.close())
    .catch(ignore);
}

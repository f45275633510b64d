// The part of amqplib's promise API that the transport uses, and the life of one connection.

import type { Socket } from 'node:net';
import { invalidArgument } from '../../common/errors.js';
import { nextTick } from '../../common/event-loop.js';
import { isObject } from '../../common/options.js';
import { Timer } from '../../common/timer.js';
import { ignore } from '../faults.js';
import type { Attempt } from './redialer.js';

/** What amqplib's `connect` resolves with. */
export interface AmqpConnection {
  createConfirmChannel(): Promise<unknown>;
  close(): Promise<unknown>;
}

export interface AmqpMessage {
  readonly content: Buffer;
  readonly fields: { readonly routingKey: string };
  readonly properties: { readonly messageId?: string };
}

export interface AmqpChannel {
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

export interface OpenConnection extends AmqpConnection {
  on(event: 'error' | 'close' | 'blocked' | 'unblocked', listener: (detail?: unknown) => void): unknown;
  /** Not in amqplib's documented API, so nothing fails without it. */
  readonly connection?: { readonly stream?: Partial<Socket> };
}

/** A dial cannot be cancelled, so those that we gave up on are counted instead. */
const MAX_OPEN_DIALS = 8;
const CLOSE_GRACE_MS = 1000;

/** A connection that came twice would be closed for good at the first fault. */
const taken = new WeakSet<object>();

/** Opens connections with the user's function, each with one channel. */
export class AmqpDialer {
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
      if (taken.has(connection))
        throw invalidArgument("amqpTransport's function must open a new connection at each call");
      taken.add(connection);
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

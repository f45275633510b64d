import { ConnectionClosedError, type WebSocketError } from '../../common/errors.js';
import { type Dialer, freshOptions, keepConnected } from '../../common/retry.js';
import { limitWait, markHandled } from '../../common/waiting.js';
import { Condition } from './condition.js';
import { ConnectionQueue } from './connection-queue.js';
import { OfflineQueue } from './offline-queue.js';
import type { ClientOptions, Peer, Platform, PlatformTypes } from './platform.js';

/** All of `ReconnectingClient` that is the same in Node and browsers. */
export class Reconnector<Types extends PlatformTypes> {
  /** Resolves when the client has ended for good. Never rejects. */
  readonly closed: Promise<Types['outcome']>;
  readonly #platform: Platform;
  readonly #queue: OfflineQueue;
  readonly #condition = new Condition();
  readonly #connections: ConnectionQueue;
  readonly #stopper = new AbortController();
  #connection: Peer | undefined;
  /** Whether `#connection` is past `onConnect` and has taken the queue. */
  #isReady = false;
  #error: WebSocketError | undefined;
  /** The pending calls to `ready`. */
  #waiterCount = 0;

  /** `options` must have been checked. */
  constructor(options: ClientOptions, platform: Platform) {
    this.#platform = platform;
    this.#queue = new OfflineQueue(options.maxQueuedBytes);
    this.#connections = new ConnectionQueue(options, this.#condition);
    if (options.signal?.aborted) this.#stop();
    this.closed = this.#run(options);
  }

  get state(): 'connecting' | 'open' | 'closed' {
    if (this.#stopper.signal.aborted) return 'closed';
    return this.#isReady && this.#connection?.state === 'open' ? 'open' : 'connecting';
  }

  /** The open connection, if there is one. */
  get connection(): Types['connection'] | undefined {
    return this.state === 'open' ? this.#connection : undefined;
  }

  /**
   * Sends now, or queues for the next connection. Returns false when the caller should await `drain()`, and when
   * the client is closed, in which case nothing is sent. Throws `ERR_QUEUE_FULL` at `maxQueuedBytes`.
   */
  send(data: Types['sendable'], options?: Types['sendOptions']): boolean {
    const payload = this.#platform.toPayload(data);
    if (this.state === 'connecting') return this.#queue.add(this.#platform.copy(payload, options));
    return this.state === 'open' && (this.#connection as Peer).send(payload, options);
  }

  /**
   * Resolves with an open connection, once `onConnect` has finished and the queue has gone to it. So `onConnect`
   * must await neither this nor `drain()`: it has its own connection.
   */
  ready(): Promise<Types['connection']> {
    return markHandled(this.#untilOpen());
  }

  /** Resolves when a connection has written what was queued. Rejects only when the client has ended. */
  drain(): Promise<void> {
    return markHandled(this.#untilDrained());
  }

  /** Stops for good, closes the open connection if there is one, and returns `closed`. */
  close(code?: number, reason?: string): Promise<Types['outcome']> {
    this.#connection?.close(code, reason);
    this.#stop();
    return this.closed;
  }

  /** For a log. The URL, the options and the unsent messages stay out, as any of them may hold a token. */
  toJSON(): { state: 'connecting' | 'open' | 'closed' } {
    return { state: this.state };
  }

  /** The messages of one connection after another. Ends after `close()`, and throws if the client gives up. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Types['message'], void> {
    yield* this.#connections.messages<Types['message']>(() => this.state === 'closed');
    if (this.#error !== undefined) throw this.#error;
  }

  async #run(options: ClientOptions): Promise<Types['outcome']> {
    const unwatch = limitWait({ signal: options.signal }, () => this.close());
    const { signal } = this.#stopper;
    const platform = this.#platform;
    const dialer: Dialer = {
      signal,
      connect: async (lastError) =>
        platform.connect(await freshOptions(options.beforeConnect, { ...options, signal }, lastError), {
          signal,
          onConnect: (connection: Peer) => this.#onConnect(connection),
          onDisconnect: (connection: Peer, info) => this.#connections.end(connection, info),
        }),
      onRetry: platform.onRetry,
      untilNextTry: () => this.#untilNextTry(),
    };
    // The caller must have the client before any of its functions runs.
    await undefined;
    const error = await keepConnected(dialer, options);
    this.#error = error;
    this.#stop();
    unwatch();
    if (error) platform.onGiveUp(error);
    return { error, unsent: Array.from(this.#queue.take(), ({ data }) => data) };
  }

  /** A slow consumer holds the next connection back, unless someone waits for it: that may be the consumer. */
  async #untilNextTry(): Promise<void> {
    const connections = this.#connections;
    await this.#condition.until(
      () => !connections.isBehind || this.#waiterCount > 0 || this.state === 'closed',
    );
    if (this.state !== 'closed') connections.checkBacklog();
  }

  #onConnect(connection: Peer): Promise<void> {
    this.#connection = connection;
    this.#isReady = false;
    if (this.state === 'closed') connection.close();
    return this.#connections.begin(connection, () => this.#flushQueue(connection));
  }

  /** No faster than the connection writes, so that less is lost if it breaks. */
  async #flushQueue(connection: Peer): Promise<void> {
    if (connection.state !== 'open') return;
    for (const { data, options } of this.#queue.take()) {
      if (!connection.send(data, options)) await drains(connection);
      if (connection.state !== 'open') return;
    }
    this.#isReady = true;
    this.#condition.notifyAll();
  }

  async #untilOpen(): Promise<Peer> {
    this.#waiterCount++;
    while (this.state === 'connecting') {
      this.#condition.notifyAll();
      await this.#condition.until(() => this.state !== 'connecting');
    }
    this.#waiterCount--;
    if (this.state === 'open') return this.#connection as Peer;
    const info = { code: 1000, reason: '', wasClean: false, error: undefined };
    throw this.#error ?? new ConnectionClosedError(info);
  }

  async #untilDrained(): Promise<void> {
    while (!(await drains(await this.#untilOpen())));
  }

  #stop(): void {
    this.#stopper.abort();
    this.#condition.notifyAll();
  }
}

/** Resolves with false if the connection ends first. */
function drains(connection: Peer): Promise<boolean> {
  return connection.drain().then(
    () => true,
    () => false,
  );
}

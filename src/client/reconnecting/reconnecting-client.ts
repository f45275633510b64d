import { inspect } from 'node:util';
import { ConnectionClosedError, type WebSocketError } from '../../common/errors.js';
import { readOptions } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { type Dialer, keepConnected } from '../../common/retry.js';
import { watchSignal } from '../../common/signals.js';
import type { Message, Sendable, SendOptions } from '../../connection/api.js';
import { log, reportError } from '../../connection/monitoring.js';
import { toPayload } from '../../connection/outgoing/outgoing-message.js';
import { resolveSettings, type Settings } from '../../connection/settings.js';
import { CloseCode } from '../../protocol/close.js';
import type {
  ClientConnection,
  ConnectOptions,
  FreshOptions,
  ReconnectOptions,
  ReconnectOutcome,
} from '../api.js';
import type { ClientEndpoint } from '../connect.js';
import { connect } from '../connect.js';
import { Attempt } from '../dialing/attempt.js';
import { firstDestination } from '../dialing/destination.js';
import { chooseProxy } from '../dialing/proxy.js';
import { isUrl } from '../dialing/target.js';
import { connectRules, freshRules, reconnectRules } from '../options.js';
import { Condition } from './condition.js';
import { ConnectionQueue } from './connection-queue.js';
import { OfflineQueue } from './offline-queue.js';

const DEFAULT_MAX_QUEUED_BYTES = 4 * 1024 * 1024;

/**
 * Connects, and does so again whenever the connection ends, until `close()` or a refusal that will not change.
 * A message that a connection has taken is never sent again, so it is lost if that connection breaks first.
 */
export class ReconnectingClient<Data = unknown> implements AsyncIterable<Message> {
  /** Resolves when the client has ended for good. Never rejects. */
  readonly closed: Promise<ReconnectOutcome>;
  readonly #queue: OfflineQueue;
  readonly #condition = new Condition();
  readonly #connections: ConnectionQueue;
  readonly #stopper = new AbortController();
  #connection: ClientConnection | undefined;
  /** Whether `#connection` is past `onConnect` and has taken the queue. */
  #isReady = false;
  #error: WebSocketError | undefined;
  /** The pending calls to `ready`. */
  #waiterCount = 0;

  constructor(url: string | URL, given: ReconnectOptions<Data> = {}) {
    const options = readOptions(given, reconnectRules);
    // A wrong URL, header or proxy fails here rather than in the first try.
    chooseProxy(options.proxy, firstDestination(url, options).target);
    const settings = resolveSettings('client', options);
    this.#queue = new OfflineQueue(options.maxQueuedBytes ?? DEFAULT_MAX_QUEUED_BYTES);
    this.#connections = new ConnectionQueue(options, this.#condition);
    if (options.signal?.aborted) this.#stopper.abort();
    this.closed = this.#run(isUrl(url) ? url.href : url, options, settings);
  }

  get state(): 'connecting' | 'open' | 'closed' {
    if (this.#stopper.signal.aborted) return 'closed';
    return this.#isReady && this.#connection?.state === 'open' ? 'open' : 'connecting';
  }

  /** The open connection, if there is one. */
  get connection(): ClientConnection<Data> | undefined {
    return this.state === 'open' ? (this.#connection as ClientConnection<Data>) : undefined;
  }

  /**
   * Sends now, or queues for the next connection. Returns false when the caller should await `drain()`, and when
   * the client is closed, in which case nothing is sent. Throws `ERR_QUEUE_FULL` at `maxQueuedBytes`.
   */
  send(data: Sendable, options?: SendOptions): boolean {
    const payload = toPayload(data);
    if (this.state === 'connecting') return this.#queue.add(payload, options);
    return this.connection?.send(payload, options) ?? false;
  }

  /**
   * Resolves with an open connection, once `onConnect` has finished and the queue has gone to it. So `onConnect`
   * must await neither this nor `drain()`: it has its own connection.
   */
  ready(): Promise<ClientConnection<Data>> {
    return markHandled(this.#untilOpen());
  }

  /** Resolves when a connection has written what was queued. Rejects only when the client has ended. */
  drain(): Promise<void> {
    return markHandled(this.#untilDrained());
  }

  /** Stops for good, closes the open connection if there is one, and returns `closed`. */
  close(code?: number, reason?: string): Promise<ReconnectOutcome> {
    this.#connection?.close(code, reason);
    this.#stop();
    return this.closed;
  }

  /** Closes, for `await using`. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  /** For a log. The URL, the options and the unsent messages stay out, as any of them may hold a token. */
  toJSON(): { state: 'connecting' | 'open' | 'closed' } {
    return { state: this.state };
  }

  [inspect.custom](): string {
    return `ReconnectingClient ${inspect(this.toJSON())}`;
  }

  /** The messages of one connection after another. Ends after `close()`, and throws if the client gives up. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Message, void> {
    yield* this.#connections.messages(() => this.state === 'closed');
    if (this.#error !== undefined) throw this.#error;
  }

  async #run(url: string, options: ReconnectOptions, settings: Settings): Promise<ReconnectOutcome> {
    const unwatch = options.signal && watchSignal(options.signal, () => this.close());
    const { signal } = this.#stopper;
    const connectOptions: ConnectOptions = {
      ...Object.fromEntries(Object.entries(options).filter(([name]) => name in connectRules)),
      signal,
      onConnect: (connection) => this.#onConnect(connection as ClientEndpoint<unknown>),
      onDisconnect: (connection, info) => this.#connections.end(connection as ClientEndpoint<unknown>, info),
    };
    const dialer: Dialer = {
      signal,
      async connect(lastError) {
        const { url: freshUrl = url, ...fresh } = await freshOptions(options, signal, lastError);
        return connect(freshUrl, { ...connectOptions, ...fresh });
      },
      async onRetry(retry) {
        log(settings.logger, 'info', `reconnecting in ${retry.delayMs} ms: ${retry.error.message}`);
        try {
          await options.onRetry?.(retry);
        } catch (error) {
          reportError(settings, error, undefined);
        }
      },
      untilNextTry: () => this.#untilNextTry(),
    };
    // The caller must have the client before any of its functions runs.
    await Promise.resolve();
    this.#error = await keepConnected(dialer, options);
    this.#stop();
    unwatch?.();
    const error = this.#error;
    if (error && options.onError) reportError(settings, error, undefined);
    else if (error) log(settings.logger ?? console, 'error', `gave up reconnecting: ${error.message}`);
    return { error, unsent: this.#queue.takeAll() };
  }

  /** A slow consumer holds the next connection back, unless someone waits for it: that may be the consumer. */
  async #untilNextTry(): Promise<void> {
    const connections = this.#connections;
    await this.#condition.until(
      () => !connections.isBehind || this.#waiterCount > 0 || this.state === 'closed',
    );
    if (this.state !== 'closed') connections.checkBacklog();
  }

  #onConnect(connection: ClientEndpoint<unknown>): Promise<void> {
    this.#connection = connection;
    this.#isReady = false;
    if (this.state === 'closed') connection.close();
    return this.#connections.begin(connection, () => this.#flushQueue(connection));
  }

  /** No faster than the connection writes, so that less is lost if it breaks. */
  async #flushQueue(connection: ClientConnection): Promise<void> {
    while (connection.state === 'open') {
      const message = this.#queue.shift();
      if (message === undefined) {
        this.#isReady = true;
        this.#condition.notifyAll();
        return;
      }
      if (!connection.send(message.data, message.options)) await drains(connection);
    }
  }

  async #untilOpen(): Promise<ClientConnection<Data>> {
    this.#waiterCount++;
    if (this.state === 'connecting') this.#condition.notifyAll();
    while (this.state === 'connecting') await this.#condition.until(() => this.state !== 'connecting');
    this.#waiterCount--;
    const { connection } = this;
    if (connection !== undefined) return connection;
    const info = { code: CloseCode.normal, reason: '', wasClean: false, error: undefined };
    throw this.#error ?? new ConnectionClosedError(info);
  }

  async #untilDrained(): Promise<void> {
    for (let isDrained = false; !isDrained; ) isDrained = await drains(await this.#untilOpen());
  }

  #stop(): void {
    this.#stopper.abort();
    this.#condition.notifyAll();
  }
}

async function freshOptions(
  { beforeConnect, handshakeTimeoutMs }: ReconnectOptions,
  signal: AbortSignal,
  lastError: WebSocketError | undefined,
): Promise<FreshOptions> {
  if (beforeConnect === undefined) return {};
  const attempt = new Attempt({ handshakeTimeoutMs, signal }, 'beforeConnect');
  // Also aborts at the deadline, or each try would leave a stalled request for a token behind.
  const call = new AbortController();
  try {
    const result = beforeConnect({ lastError, signal: call.signal });
    const fresh = (await attempt.wait(Promise.resolve(result))) ?? {};
    return readOptions(fresh, freshRules, 'beforeConnect()');
  } catch (error) {
    call.abort(error);
    throw error;
  } finally {
    attempt.end();
  }
}

/** A server decides when the client gives up, so a promise that nobody awaits must not end the process. */
function markHandled<Value>(promise: Promise<Value>): Promise<Value> {
  promise.catch(ignore);
  return promise;
}

/** Resolves with false if the connection ends first. */
function drains(connection: ClientConnection): Promise<boolean> {
  return connection.drain().then(
    () => true,
    () => false,
  );
}

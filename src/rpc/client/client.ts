/// <reference lib="esnext.disposable" preserve="true" />

import { backoffMs } from '../../common/backoff.js';
import { type CloseInfo, ConnectionClosedError, invalidArgument, wrapError } from '../../common/errors.js';
import { readOptions } from '../../common/rules.js';
import { closeOnDispose } from '../../common/web-socket.js';
import { isTransient, RpcError } from '../errors.js';
import type { HasMethods } from '../signature.js';
import { Calls } from './calls.js';
import { Inbox } from './inbox.js';
import { Link, type RpcTransport, SocketLink } from './link.js';
import { encode, prepare } from './messages.js';
import type {
  CallOptions,
  ReconnectOptions,
  RpcClientOptions,
  SubscribeOptions,
  WaitOptions,
} from './options.js';
import { callRules, clientRules, entryRules, subscribeRules, waitRules } from './options.js';
import { type Dial, type DialOptions, ReconnectingLink } from './reconnecting-link.js';
import { type Delivery, type Ending, type RpcSubscription, Subscription } from './subscription.js';
import type {
  Arguments,
  BatchEntry,
  BatchResults,
  MethodName,
  ResultOf,
  RoutedEntries,
  Subscribable,
} from './typing.js';

const DEFAULT_TIMEOUT_MS = 30_000;

/** All of `RpcClient` but `connect`, which differs between Node and browsers. */
export class Client<Router extends HasMethods = HasMethods> {
  /** Closes, for `await using`. */
  declare [Symbol.asyncDispose]: () => Promise<void>;
  /** Resolves when the connection has ended, and the calls that were pending have failed. Never rejects. */
  readonly closed: Promise<CloseInfo>;
  readonly #link: Link;
  readonly #calls: Calls;
  readonly #inbox: Inbox;
  readonly #timeoutMs: number;
  readonly #subscriptions = new Map<unknown, Subscription>();
  /** That of the last handshake that succeeded. */
  #token: string | undefined;

  static {
    closeOnDispose(Client.prototype);
  }

  /** Takes over a WebSocket. While that is connecting, calls wait for it. */
  constructor(transport: RpcTransport, options: RpcClientOptions = {}) {
    const { token, timeoutMs = DEFAULT_TIMEOUT_MS, onError = logError } = readOptions(options, clientRules);
    const report = (error: unknown): void => void (async () => onError(error))().catch(logError);
    this.#timeoutMs = timeoutMs;
    this.#link = transport instanceof Link ? transport : new SocketLink(transport);
    this.#calls = new Calls(this.#link, report);
    this.#inbox = new Inbox(this.#link, this.#calls, report);
    const subscriptions = this.#subscriptions;
    this.on<Delivery | undefined>(
      'rpc.next',
      (params) => params && subscriptions.get(params.id)?.onNext(params),
    );
    this.on<Ending | undefined>('rpc.end', (params) => params && subscriptions.get(params.id)?.onEnd(params));
    this.closed = new Promise((resolve) => {
      this.#link.listen({
        report,
        message: (data) => this.#inbox.receive(data),
        end: (info) =>
          this.#inbox.end(() => {
            const error = new ConnectionClosedError(info);
            for (const each of subscriptions.values()) each.onClose(error);
            this.#calls.end(error);
            resolve(info);
          }),
        interrupt: (info, unsent, done) =>
          this.#inbox.end(() => {
            this.#calls.interrupt(new ConnectionClosedError(info), new Set(unsent));
            for (const each of subscriptions.values()) each.onBreak();
            done();
          }),
        openSession: ({ token = this.#token, signal }) =>
          token === undefined || this.handshake(token, { signal }),
      });
    });
    if (token === undefined) return;
    this.handshake(token).catch((error: unknown) => {
      if (!(error instanceof ConnectionClosedError)) report(error);
    });
  }

  /** Resolves with the result. The server's errors and a timeout reject with an `RpcError`. */
  call<Name extends MethodName<Router>>(
    method: Name,
    ...rest: Arguments<Router, Name, [options?: CallOptions]>
  ): Promise<ResultOf<Router, Name>>;
  call(method: string, ...[params, options]: unknown[]): Promise<unknown> {
    return this.#call(method, params, options as CallOptions | undefined);
  }

  /**
   * Calls without asking for a reply. Returns false when the caller should await `drain()`, and when the
   * connection is no longer open, in which case nothing is sent.
   */
  notify<Name extends MethodName<Router>>(method: Name, ...rest: Arguments<Router, Name>): boolean;
  notify(method: string, ...[params]: unknown[]): boolean {
    return this.#link.send(encode(prepare(method, params, true)));
  }

  /** Sends the entries in one message, and resolves with what became of each, as `Promise.allSettled` does. */
  batch<const Entries extends readonly BatchEntry<Router>[]>(
    entries: Entries & NoInfer<RoutedEntries<Router, Entries>>,
    options?: WaitOptions,
  ): Promise<BatchResults<Router, Entries>>;
  async batch(entries: readonly unknown[], options: WaitOptions = {}): Promise<unknown> {
    if (!Array.isArray(entries)) throw invalidArgument('batch takes an array of { method, params }');
    const limits = this.#limitsOf(readOptions(options, waitRules));
    const requests = Array.from(entries, (entry, index) => {
      const { method, params, notification = false } = readOptions(entry, entryRules, `Entry ${index}`);
      return prepare(method, params, notification);
    });
    // JSON-RPC has no empty batch.
    return requests.length === 0 ? [] : this.#calls.send(requests, limits);
  }

  /** Starts at once. With `reconnect` it goes on after a break, from the last cursor that was taken. */
  subscribe<Name extends Exclude<MethodName<Subscribable<Router>>, 'rpc.discover'>>(
    method: Name,
    ...rest: Arguments<Subscribable<Router>, Name, [options?: SubscribeOptions]>
  ): RpcSubscription<ResultOf<Subscribable<Router>, Name>>;
  subscribe(method: string, ...[params, given = {}]: unknown[]): RpcSubscription {
    const options = { timeoutMs: this.#timeoutMs, ...readOptions(given, subscribeRules) };
    const client = { link: this.#link, calls: this.#calls, subscriptions: this.#subscriptions };
    return new Subscription(client, method, params, options);
  }

  /** Handles the server's notifications of this name. Returns the way to stop. */
  on<Params = unknown>(method: string, handler: (params: Params) => unknown): () => void {
    if (typeof method !== 'string' || typeof handler !== 'function') {
      throw invalidArgument("on takes a method's name and a function");
    }
    return this.#inbox.on(method, handler as (params: unknown) => unknown);
  }

  /** Opens a session, or a new one after the token was rotated. */
  async handshake(token: string, options?: CallOptions): Promise<{ epoch: number }> {
    if (typeof token !== 'string') throw invalidArgument('handshake takes the token as a string');
    this.#inbox.token = token;
    const session = await this.#call('handshake', { token }, options);
    this.#token = token;
    return session as { epoch: number };
  }

  /** Resolves when what was sent has been written. Rejects when the connection is no longer open. */
  drain(): Promise<void> {
    return this.#link.drain();
  }

  /** Closes without waiting for pending calls, and returns `closed`. */
  close(code = 1000, reason?: string): Promise<CloseInfo> {
    this.#link.close(code, reason);
    this.#link.isClosedByUs = true;
    return this.closed;
  }

  async #call(method: string, params: unknown, given: CallOptions | undefined): Promise<unknown> {
    const options = given === undefined ? {} : readOptions(given, callRules);
    const request = prepare(method, params, false);
    const limits = this.#limitsOf(options);
    for (let failures = 1; ; failures++) {
      const [outcome] = await this.#calls.send(request, limits);
      if (outcome.status === 'fulfilled') return outcome.value;
      const delayMs = retryDelay(outcome.reason, failures, options);
      if (delayMs === null) throw outcome.reason;
      await this.#calls.pause(delayMs, limits.signal);
    }
  }

  #limitsOf({ timeoutMs = this.#timeoutMs, signal }: WaitOptions): WaitOptions {
    return { timeoutMs, signal };
  }
}

/** How long to pause after `failures` tries have failed, the last with `error`. Null means giving up. */
function retryDelay(error: unknown, failures: number, options: CallOptions): number | null {
  const { retries = 0, backoff = {}, shouldRetry, signal } = options;
  if (failures > retries || signal?.aborted || !(error instanceof RpcError)) return null;
  const byDefault = isTransient(error);
  if (!(shouldRetry?.(error, byDefault) ?? byDefault)) return null;
  const { initialDelayMs = 100, maxDelayMs = Math.max(5000, initialDelayMs) } = backoff;
  return backoffMs(failures - 1, initialDelayMs, maxDelayMs);
}

/** `connect` on either platform. A client without the session that was asked for is closed. */
export async function openClient<Made extends Pick<Client, 'handshake' | 'close'>>(
  make: (transport: RpcTransport) => Made,
  dial: Dial,
  url: string | URL,
  { reconnect, ...options }: DialOptions & { reconnect?: boolean | ReconnectOptions },
): Promise<Made> {
  let link!: Link;
  let client!: Made;
  const use = (given: Link): void => {
    link = given;
    client = make(link as unknown as RpcTransport);
  };
  if (reconnect) {
    use(new ReconnectingLink());
    await (link as ReconnectingLink).start(dial, url, options, reconnect === true ? {} : reconnect);
    return client;
  }
  await dial(url, options, use);
  try {
    if (options.token !== undefined) await client.handshake(options.token, { signal: options.signal });
    return client;
  } catch (error) {
    client.close();
    throw error;
  } finally {
    link.isStarting = false;
  }
}

/** One line without control characters, since the error may quote the server. */
export function describeError(error: unknown): string {
  const details = (error as Error | null | undefined)?.stack ?? error;
  return wrapError('ERR_HANDLER_FAILED', 'finwire/rpc', details).message.replace(/\\u000a */g, ' | ');
}

function logError(error: unknown): void {
  console.error('%s', describeError(error));
}

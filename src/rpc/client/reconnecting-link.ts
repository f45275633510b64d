import { type CloseInfo, ConnectionClosedError, type WebSocketError } from '../../common/errors.js';
import { defer } from '../../common/promises.js';
import { freshOptions, keepConnected } from '../../common/retry.js';
import { RpcErrorCode, runReporting } from '../errors.js';
import { Link, type Receiver, Unsent } from './link.js';
import type { ReconnectOptions } from './options.js';

/** As a `ReconnectingClient` has by default. */
const MAX_UNSENT_MIB = 4;
const NO_CONNECTION: CloseInfo = { code: 1006, reason: '', wasClean: false, error: undefined };

export interface DialOptions {
  token?: string;
  signal?: AbortSignal;
  handshakeTimeoutMs?: number;
}

/** Opens one connection. It gives the link to `use` before any message can come. */
export type Dial = (url: string | URL, options: DialOptions, use: (link: Link) => void) => Promise<void>;

/** One connection after another. What is sent between two waits for the next, and nothing is sent twice. */
export class ReconnectingLink extends Link {
  override readonly reconnects = true;
  readonly #unsent = new Unsent(MAX_UNSENT_MIB);
  readonly #stopper = new AbortController();
  #receiver!: Receiver;
  #latest: Link | undefined;
  #bypass: Link | undefined;
  /** Whether `#latest` has its session. */
  #isReady = false;
  /** Resolves when that or the end has come. */
  #changed = defer();
  #info = NO_CONNECTION;
  #hasEnded = false;

  get isUsable(): boolean {
    return !this.#stopper.signal.aborted;
  }

  /** Resolves with the first connection. A first try that fails is most likely a mistake, so it is the last. */
  async start(dial: Dial, url: string | URL, options: DialOptions, policy: ReconnectOptions): Promise<void> {
    const { signal } = this.#stopper;
    const { beforeConnect, onRetry, onReconnect, shouldRetry } = policy;
    const { report } = this.#receiver;
    const connect = async (given: DialOptions, lastError?: WebSocketError) => {
      const { url: freshUrl = url, ...fresh } = await freshOptions<DialOptions & { url?: string | URL }>(
        beforeConnect,
        given,
        lastError,
      );
      return this.#connect(dial, freshUrl, { ...given, ...fresh });
    };
    const first = await connect(options);
    let mayRenewToken = true;
    keepConnected(
      {
        signal,
        async connect(lastError) {
          if (lastError === undefined) return first;
          // Without a fresh token, the client takes the one that worked last.
          const connection = await connect({ ...options, token: undefined, signal }, lastError);
          runReporting(() => onReconnect?.(), report);
          return connection;
        },
        onRetry: (retry) => runReporting(() => onRetry?.(retry), report),
      },
      {
        ...policy,
        shouldRetry(error, isTransient) {
          const isRefused = (error.code as unknown) === RpcErrorCode.invalidToken;
          const byDefault = isRefused ? mayRenewToken && beforeConnect !== undefined : isTransient;
          mayRenewToken = !isRefused;
          return shouldRetry?.(error, byDefault) ?? byDefault;
        },
      },
    ).then((error) => {
      this.#stopper.abort();
      if (error) report(error);
      this.#info = { ...this.#info, error: error ?? this.#info.error };
      this.#hasEnded = true;
      this.#changed.resolve();
      this.#receiver.end(this.#info);
    });
  }

  listen(receiver: Receiver): void {
    this.#receiver = receiver;
  }

  send(text: string): boolean {
    return this.isUsable && ((this.#bypass ?? this.#ready)?.send(text) ?? this.#unsent.add(text));
  }

  recall(text: string): boolean {
    return this.#unsent.recall(text);
  }

  yield(): Promise<void> {
    return (this.#latest as Link).yield();
  }

  async drain(): Promise<void> {
    while (!this.#hasEnded) {
      const changed = this.#changed.promise;
      try {
        if (this.#ready) return await this.#ready.drain();
      } catch {
        // The next connection may do.
      }
      await changed;
    }
    throw new ConnectionClosedError(this.#info);
  }

  close(code: number, reason: string | undefined): void {
    this.#latest?.close(code, reason);
    this.#stopper.abort();
  }

  get #ready(): Link | undefined {
    return this.#isReady && this.#latest?.isUsable ? this.#latest : undefined;
  }

  async #connect(
    dial: Dial,
    url: string | URL,
    options: DialOptions,
  ): Promise<{ closed: Promise<CloseInfo> }> {
    const receiver = this.#receiver;
    const closed = defer<CloseInfo>();
    let link!: Link;
    let hasFailed = false;
    await dial(url, options, (given) => {
      link = given;
      this.#latest = link;
      link.listen({
        ...receiver,
        end: (info) => {
          if (hasFailed || link !== this.#latest) return;
          this.#isReady = false;
          this.#info = info;
          receiver.interrupt(info, this.#unsent.texts, () => closed.resolve(info));
        },
      });
    });
    try {
      // Only the handshake goes ahead of what waits.
      this.#bypass = link;
      const session = receiver.openSession(options);
      this.#bypass = undefined;
      await session;
      options.signal?.throwIfAborted();
    } catch (error) {
      // Its end may come late, and would fail what the next connection has sent.
      hasFailed = true;
      link.close(1000, undefined);
      throw error;
    } finally {
      link.isStarting = false;
    }
    this.#isReady = true;
    for (const text of this.#unsent.takeAll()) this.send(text);
    this.#changed.resolve();
    this.#changed = defer();
    return { closed: closed.promise };
  }
}

import { backoffMs } from '../backoff.js';
import { type WebSocketError, wrapError } from '../errors.js';
import type { Check } from '../options.js';
import { defer, ignore } from '../promises.js';
import { Timer } from '../timer.js';
import { brokerError, withoutPasswords } from './errors.js';
import { within } from './timing.js';

/** The characters that AMQP allows in the name of an exchange. */
export const PREFIX: Check = [
  '1 to 100 letters, digits and _ . : -',
  (value) => typeof value === 'string' && /^[\w.:-]{1,100}$/.test(value),
];

export interface LinkOptions {
  /** Links with different prefixes share nothing. */
  readonly prefix: string;
  /** How long the cluster waits for a call. A link whose broker is silent for that long should start afresh. */
  readonly timeoutMs: number;
  /** For errors outside a call, such as a lost connection. */
  onError(error: unknown): void;
  /** The broker is back, and may have forgotten this link. The cluster then writes or subscribes again. */
  onReconnect(): void;
}

/** One connection to a broker, which is never used again once it has failed. */
export interface Session {
  ping(): Promise<unknown>;
}

export interface Attempt {
  /** Aborts when the connection must go, whether it is open yet or not. */
  readonly signal: AbortSignal;
  /** For the connection to say that it has failed. */
  fail(cause: unknown): void;
}

export type Dial<Opened extends Session> = (attempt: Attempt) => Promise<Opened>;

const FIRST_DELAY_MS = 50;
const MAX_DELAY_MS = 1000;

/**
 * Keeps a connection to a broker. The clients' own recovery is not used: it queues without bound, sends again
 * what may have arrived, and does not notice a broker that has gone silent.
 */
export class Redialer<Opened extends Session> {
  readonly #broker: string;
  readonly #dial: Dial<Opened>;
  readonly #options: LinkOptions;
  #session: Opened | undefined;
  #failure: WebSocketError;
  /** Of the connection that is open or opening. */
  #aborter = new AbortController();
  /** For the next ping or the next try. */
  #timer: Timer | undefined;
  #retries = 0;
  #isClosed = false;

  constructor(broker: string, dial: Dial<Opened>, options: LinkOptions) {
    this.#broker = broker;
    this.#dial = dial;
    this.#options = options;
    this.#failure = this.#unavailable(undefined);
  }

  /** Rejects if the first try fails, so that a wrong address or password shows at once. */
  async open(): Promise<this> {
    if (await this.#connect()) return this;
    throw this.#failure;
  }

  /** Starts `call` at once, which keeps the callers' order, or rejects at once if there is no connection. */
  async use<Result>(call: (session: Opened) => Promise<Result>): Promise<Result> {
    const session = this.#session;
    if (session === undefined) throw this.#failure;
    try {
      return await call(session);
    } catch (cause) {
      throw session === this.#session
        ? brokerError(`A call to ${this.#broker} failed`, cause)
        : this.#failure;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.clear();
    this.#end(this.#aborter, 'the link is closed');
  }

  async #connect(): Promise<boolean> {
    const aborter = new AbortController();
    const { signal } = aborter;
    this.#aborter = aborter;
    const fail = (cause: unknown): void => this.#end(aborter, cause);
    const session = await this.#attempt(aborter, () => this.#dial({ signal, fail }));
    if (!session || signal.aborted) return false;
    this.#session = session;
    this.#pingLater(session, aborter);
    return true;
  }

  /** Ends the connection if `work` fails or is late. Stops waiting when the connection ends, so no timer outlives it. */
  async #attempt<Result>(aborter: AbortController, work: () => Promise<Result>): Promise<Result | undefined> {
    const fail = (cause: unknown): void => this.#end(aborter, cause);
    const { promise: outcome, resolve } = defer<Result | undefined>();
    const onEnd = (): void => resolve(undefined);
    aborter.signal.addEventListener('abort', onEnd);
    (async () => work())().then(resolve, fail);
    await within(this.#options.timeoutMs, 'it', () => outcome).catch(fail);
    aborter.signal.removeEventListener('abort', onEnd);
    return outcome;
  }

  #pingLater(session: Opened, aborter: AbortController): void {
    const { timeoutMs } = this.#options;
    const ping = async (): Promise<void> => {
      await this.#attempt(aborter, () => session.ping());
      if (aborter.signal.aborted) return;
      // Only now, or a broker that drops each new connection would be dialled without a pause.
      this.#retries = 0;
      this.#timer = new Timer(ping, timeoutMs);
    };
    this.#timer = new Timer(ping, timeoutMs);
  }

  #end(aborter: AbortController, cause: unknown): void {
    if (aborter.signal.aborted) return;
    const wasOpen = this.#session !== undefined;
    this.#timer?.clear();
    this.#session = undefined;
    this.#failure = this.#unavailable(cause);
    aborter.abort();
    if (!wasOpen || this.#isClosed) return;
    this.#retryLater();
    this.#options.onError(this.#failure);
  }

  #retryLater(): void {
    // The jitter keeps a cluster's nodes from dialling in step.
    this.#timer = new Timer(
      () => this.#retry().catch(ignore),
      backoffMs(this.#retries++, FIRST_DELAY_MS, MAX_DELAY_MS),
    );
  }

  async #retry(): Promise<void> {
    const isOpen = await this.#connect();
    if (this.#isClosed) return;
    if (isOpen) {
      this.#options.onReconnect();
    } else {
      this.#retryLater();
      this.#options.onError(this.#failure);
    }
  }

  #unavailable(cause: unknown): WebSocketError {
    // Node's error for a host with several addresses has no message of its own.
    const reason = cause instanceof AggregateError && cause.message === '' ? cause.errors[0] : cause;
    return wrapError('ERR_BROKER_FAILED', `${this.#broker} is unavailable`, withoutPasswords(reason));
  }
}

/** One connection sends and one listens, so that a broker that holds back a publisher still delivers to it. */
export async function openPair<Sending extends Session, Listening extends Session>(
  broker: string,
  dials: { sending: Dial<Sending>; listening: Dial<Listening> },
  options: LinkOptions,
): Promise<{ sending: Redialer<Sending>; listening: Redialer<Listening>; close(): Promise<void> }> {
  const { prefix, timeoutMs } = options;
  const onError = (error: unknown): void => options.onError(error);
  const sending = new Redialer(broker, dials.sending, { prefix, timeoutMs, onError, onReconnect: ignore });
  const listening = new Redialer(broker, dials.listening, options);
  async function close(): Promise<void> {
    sending.close();
    listening.close();
  }
  try {
    await Promise.all([sending.open(), listening.open()]);
    return { sending, listening, close };
  } catch (error) {
    await close();
    throw error;
  }
}

import { backoffMs } from '../../common/backoff.js';
import { ConnectionClosedError, WebSocketError } from '../../common/errors.js';
import { type Deferred, defer } from '../../common/promises.js';
import { Queue } from '../../common/queue.js';
import { isObject } from '../../common/rules.js';
import { limitWait } from '../../common/waiting.js';
import { isTransient, RpcError, RpcErrorCode } from '../errors.js';
import type { Calls } from './calls.js';
import type { Link } from './link.js';
import { encode, prepare } from './messages.js';
import type { SubscribeOptions } from './options.js';

/** Four times what a server that waits for its acknowledgements can send. */
const MAX_WAITING = 1024;

/** The values of a subscription, for `for await`. Leaving the loop ends it. */
export interface RpcSubscription<Value = unknown> extends AsyncIterableIterator<Value> {
  /** Resolves when the server has begun it. Rejects if it ends before that. */
  readonly ready: Promise<void>;
  /** Where it would resume: behind the last value that was taken. */
  readonly cursor: string | undefined;
  /** Ends it, and the loop, from anywhere. */
  close(): void;
}

/** The params of an `rpc.next`. */
export interface Delivery {
  readonly id: number;
  /** Reversed, so that the next one is last. */
  readonly values: unknown[];
  readonly cursor?: unknown;
  readonly ack?: unknown;
}

/** The params of an `rpc.end`. */
export interface Ending {
  readonly id: number;
  readonly error?: unknown;
}

export interface Subscriber {
  readonly link: Link;
  readonly calls: Calls;
  /** By the id of their latest request. */
  readonly subscriptions: Map<unknown, Subscription>;
}

/** Holds what has come until the consumer takes it, and only then asks for more. */
export class Subscription implements RpcSubscription {
  readonly ready: Promise<void>;
  cursor: string | undefined;
  readonly #client: Subscriber;
  readonly #request: { method: string; params?: unknown };
  readonly #timeoutMs: number | undefined;
  readonly #begun = defer();
  readonly #stopper = new AbortController();
  readonly #unwatch: () => void;
  #waiting = new Queue<Delivery>();
  #changed: Deferred<void> | undefined;
  #id = 0;
  #hasBegun = false;
  /** Since the last value or break. */
  #tries = 0;
  /** What the consumer gets behind the waiting values, once. */
  #failure: { error: unknown } | undefined;

  constructor(client: Subscriber, method: string, params: unknown, options: SubscribeOptions) {
    const { signal } = options;
    this.#client = client;
    // A copy, so that each try sends the params as they are now.
    this.#request = JSON.parse(encode(prepare(method, params, true)));
    this.#timeoutMs = options.timeoutMs;
    this.cursor = options.cursor;
    this.ready = this.#begun.promise;
    const abort = (): void => this.#cancel({ error: signal?.reason });
    this.#unwatch = limitWait({ signal }, abort);
    if (signal?.aborted) abort();
    else this.#open(0);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async next(): Promise<IteratorResult<unknown, undefined>> {
    while (this.#waiting.length === 0 && !this.#stopper.signal.aborted) await this.#change();
    const delivery = this.#waiting.first;
    if (delivery === undefined) {
      const failure = this.#failure;
      this.#failure = undefined;
      if (failure) throw failure.error;
      return { done: true, value: undefined };
    }
    const value = delivery.values.pop();
    this.cursor = cursorOf(value) ?? this.cursor;
    this.#passTaken();
    this.#wake();
    return { done: false, value };
  }

  return(): Promise<IteratorResult<unknown, undefined>> {
    this.close();
    return this.next();
  }

  close(): void {
    this.#cancel(undefined);
  }

  onNext(delivery: Delivery): void {
    if (!Array.isArray(delivery.values) || this.#waiting.length >= MAX_WAITING) {
      const error = new WebSocketError('ERR_INVALID_REPLY', 'The server sent a wrong rpc.next, or too many');
      this.#cancel({ error });
      return;
    }
    this.#tries = 0;
    delivery.values.reverse();
    this.#waiting.push(delivery);
    this.#passTaken();
    this.#wake();
  }

  onEnd({ error }: Ending): void {
    const { code, message, data } = isObject(error) ? error : {};
    const number = Number.isInteger(code) ? (code as number) : RpcErrorCode.internalError;
    if (number === RpcErrorCode.unavailable && this.#client.link.reconnects) this.onBreak(this.#tries + 1);
    else this.#stop(error ? { error: new RpcError(number, String(message), data) } : undefined);
  }

  /** A request that is still unanswered learns of the break by its outcome. */
  onBreak(tries = 1): void {
    if (!this.#hasBegun) return;
    this.#hasBegun = false;
    this.#client.subscriptions.delete(this.#id);
    this.#open(tries);
  }

  /** A loop ends quietly if the program itself has closed the client. */
  onClose(error: unknown): void {
    this.#begun.reject(error);
    this.#stop(this.#client.link.isClosedByUs ? undefined : { error });
  }

  /** What has come can still be taken. */
  #stop(failure: { error: unknown } | undefined): void {
    if (this.#stopper.signal.aborted) return;
    this.#failure = failure;
    this.#stopper.abort(failure?.error);
    this.#begun.reject(this.#stopper.signal.reason);
    this.#client.subscriptions.delete(this.#id);
    this.#unwatch();
    this.#wake();
  }

  async #open(earlierTries: number): Promise<void> {
    const { link, calls, subscriptions } = this.#client;
    const { signal } = this.#stopper;
    try {
      for (let tries = earlierTries; ; tries++) {
        if (tries > 0) await calls.pause(backoffMs(tries, 10, 2000), signal).then(() => link.drain());
        // The server sends again what lies behind the cursor. Without one, what has come must be taken first.
        while (this.cursor === undefined && this.#waiting.length > 0 && !signal.aborted) await this.#change();
        if (signal.aborted) return;
        this.#waiting = new Queue();
        this.#tries = tries;
        const { method, params } = this.#request;
        const request = prepare('rpc.subscribe', { method, params, cursor: this.cursor }, false);
        const reply = calls.send(request, { timeoutMs: this.#timeoutMs, signal }, (id) => {
          this.#id = id;
          subscriptions.set(id, this);
        });
        const [outcome] = await reply;
        if (outcome.status === 'fulfilled') return this.#begin(cursorOf(outcome.value));
        subscriptions.delete(this.#id);
        const { reason } = outcome;
        const isOutage = reason instanceof ConnectionClosedError || reason?.code === RpcErrorCode.unavailable;
        if (!link.reconnects || !(isOutage || isTransient(reason))) throw reason;
      }
    } catch (error) {
      this.onClose(error);
    }
  }

  #begin(cursor: string | undefined): void {
    this.#hasBegun = true;
    // The reply was on its way when the consumer left.
    if (this.#stopper.signal.aborted) this.#send('rpc.cancel');
    this.cursor ??= cursor;
    this.#begun.resolve();
  }

  #passTaken(): void {
    while (this.#waiting.first?.values.length === 0) {
      const delivery = this.#waiting.shift() as Delivery;
      this.cursor = cursorOf(delivery) ?? this.cursor;
      if (delivery.ack && delivery.id === this.#id) this.#send('rpc.ack');
    }
  }

  #cancel(failure: { error: unknown } | undefined): void {
    if (!this.#stopper.signal.aborted) this.#send('rpc.cancel');
    this.#stop(failure);
    this.#failure = failure;
    this.#waiting = new Queue();
  }

  #send(method: string): void {
    if (this.#hasBegun) this.#client.calls.tell(method, this.#id);
  }

  #change(): Promise<void> {
    this.#changed ??= defer();
    return this.#changed.promise;
  }

  #wake(): void {
    this.#changed?.resolve();
    this.#changed = undefined;
  }
}

function cursorOf(value: unknown): string | undefined {
  return isObject(value) && typeof value.cursor === 'string' ? value.cursor : undefined;
}

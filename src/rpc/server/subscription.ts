import { AsyncResource } from 'node:async_hooks';
import { ignore } from '../../common/promises.js';
import { WebSocketError } from '../../index.js';
import { jsonRpc } from '../dialects/json-rpc.js';
import { toJson } from '../dialects/json-text.js';
import { RpcError, RpcErrorCode } from '../errors.js';
import { INTERNAL_ERROR } from '../refusals.js';
import { EncodedValues } from './encoded-values.js';
import type { Invocation, Sequel } from './invocation.js';
import { validateResult } from './pipeline.js';
import type { Replies } from './replies.js';

/** The subscriber is asked for an acknowledgement after this many values, or this much JSON. */
export const VALUES_PER_ACK = 64;
export const LENGTH_PER_ACK: number = 256 * 1024;
/** The source is held back while this many are missing. */
const MAX_MISSING_ACKS = 4;

const ENDED = new RpcError(RpcErrorCode.cancelled, 'The subscription has ended');

export interface SubscriptionOwner {
  /** It takes no more acknowledgements, and its place is free. */
  onStop(): void;
  /** A source was told to end. `ended` never rejects. */
  onReturn(ended: Promise<void>): void;
}

/** One for each run of the handler, even if that returns the same iterator again. */
interface Source {
  readonly iterator: AsyncIterator<unknown>;
  /** That of the middleware, so that a generator's `finally` sees the same `AsyncLocalStorage` as its body. */
  readonly context: AsyncResource;
}

/** Sends the values of one source, from the reply to `rpc.subscribe` on, and no faster than they are taken. */
export class Subscription implements Sequel {
  readonly #invocation: Invocation;
  readonly #replies: Replies;
  readonly #owner: SubscriptionOwner;
  /** As JSON. */
  readonly #id: string;
  #state: 'starting' | 'open' | 'stopped' = 'starting';
  #source: Source | null = null;
  #cursor: string | undefined;
  #missingAcks = 0;
  #countSinceAck = 0;
  #lengthSinceAck = 0;
  #wake: () => void = ignore;

  constructor(invocation: Invocation, replies: Replies, owner: SubscriptionOwner) {
    this.#invocation = invocation;
    this.#replies = replies;
    this.#owner = owner;
    this.#id = invocation.request.id as string;
  }

  get result(): object {
    return { id: JSON.parse(this.#id), cursor: this.#cursor };
  }

  /** Pulls the first value at once, so that a generator has begun by the time of the reply. */
  start(iterable: unknown): void {
    if (typeof (iterable as AsyncIterable<unknown> | null)?.[Symbol.asyncIterator] !== 'function') {
      const message = `The subscription ${this.#invocation.method.name} must be an async generator, or return an async iterable`;
      throw new WebSocketError('ERR_HANDLER_FAILED', message);
    }
    const { cursor } = iterable as { cursor?: unknown };
    // A middleware that tries again leaves an earlier source.
    this.#endSource();
    const iterator = (iterable as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    this.#source = { iterator, context: new AsyncResource('finwire.subscription') };
    this.#cursor = typeof cursor === 'string' ? cursor : undefined;
    if (this.#state === 'starting') this.#pump(this.#source);
    else this.#endSource();
  }

  onAnswered(error: RpcError | undefined): void {
    if (this.#state !== 'starting') return;
    this.#state = 'open';
    if (error !== undefined) this.stop(error);
    // A middleware has answered in the handler's place.
    else if (this.#source === null) this.#finish(undefined);
    else this.#wake();
  }

  /** Returns false if none was due. */
  acknowledge(): boolean {
    if (this.#missingAcks === 0) return false;
    this.#missingAcks--;
    this.#wake();
    return true;
  }

  /** The connection can take more. */
  resume(): void {
    this.#wake();
  }

  stop(reason: Error): void {
    if (this.#state === 'stopped') return;
    this.#state = 'stopped';
    this.#owner.onStop();
    this.#invocation.abort(reason);
    this.#endSource();
  }

  async #pump(source: Source): Promise<void> {
    const invocation = this.#invocation;
    const { name, options } = invocation.method;
    const isCurrent = (): boolean => this.#source === source;
    const change = (): Promise<void> =>
      new Promise((resolve) => {
        this.#wake = resolve;
      });
    let failure: RpcError | undefined;
    try {
      while (isCurrent()) {
        const { done, value } = await source.iterator.next();
        if (done || !isCurrent()) break;
        const checked = options.result ? await validateResult(name, options.result, value) : value;
        const values = checked instanceof EncodedValues ? checked : new EncodedValues([toJson(checked)]);
        while (isCurrent() && this.#state === 'starting') await change();
        if (isCurrent()) this.#send(values);
        while (isCurrent() && this.#isFull()) await change();
      }
    } catch (error) {
      if (!(error instanceof RpcError)) invocation.report(error);
      failure = error instanceof RpcError ? error : INTERNAL_ERROR;
    }
    while (isCurrent() && this.#state === 'starting') await change();
    if (isCurrent()) this.#finish(failure);
  }

  #isFull(): boolean {
    return this.#missingAcks >= MAX_MISSING_ACKS || this.#replies.isCongested;
  }

  #send(values: EncodedValues): void {
    this.#invocation.checkSession();
    this.#countSinceAck += values.count || 1;
    this.#lengthSinceAck += values.length;
    const wantsAck = this.#countSinceAck >= VALUES_PER_ACK || this.#lengthSinceAck >= LENGTH_PER_ACK;
    if (wantsAck) {
      this.#missingAcks++;
      this.#countSinceAck = this.#lengthSinceAck = 0;
    }
    this.#replies.notify(values.toNotification(this.#id, wantsAck));
  }

  #finish(failure: RpcError | undefined): void {
    const error = failure && { code: failure.code, message: failure.message, data: failure.data };
    try {
      this.#replies.notify(jsonRpc.encodeNotification('rpc.end', { id: JSON.parse(this.#id), error }));
    } catch (fault) {
      // Its data may have a cycle or a BigInt.
      this.#invocation.report(fault);
      this.#finish(INTERNAL_ERROR);
    }
    this.stop(failure ?? ENDED);
  }

  #endSource(): void {
    const source = this.#source;
    if (source === null) return;
    this.#source = null;
    this.#wake();
    const ended = source.context.runInAsyncScope(async () => source.iterator.return?.());
    this.#owner.onReturn(ended.then(ignore, (error) => this.#invocation.report(error)));
  }
}

import { isObject } from '../../common/options.js';
import { Timer } from '../../common/timer.js';
import type { WireCall } from '../dialects/dialect.js';
import { RpcError, RpcErrorCode } from '../errors.js';
import { InvalidParams, tooLarge } from '../refusals.js';
import type { Invocation } from './invocation.js';
import type { Replies } from './replies.js';
import { chargeFor } from './scheduler.js';
import { Subscription } from './subscription.js';

/** Of the requests behind a connection's subscriptions, whose params they keep alive. */
const MAX_TOTAL_LENGTH = 16 * 1024 * 1024;
/** The id is repeated in every message, and a channel keeps the latest of those for each of its recent values. */
const MAX_ID_LENGTH = 128;
/** How long a closed connection waits for its generators' `finally`. One that ignores its signal may never get there. */
const CLEAN_UP_MS = 1000;

const invalid = (message: string): RpcError => new RpcError(RpcErrorCode.invalidRequest, message);
const BAD_ID = invalid(
  `A subscription needs an id that no other has: a safe integer, or a string of up to ${MAX_ID_LENGTH} characters`,
);
const BAD_PARAMS = new InvalidParams([{ message: 'rpc.subscribe takes { method, params, cursor }' }]);
const TOO_LONG = new RpcError(RpcErrorCode.tooLarge, "This connection's subscriptions have 16 MiB of params");
const CANCELLED = new RpcError(RpcErrorCode.cancelled, 'The caller cancelled the subscription');

export const IN_BATCH: RpcError = invalid('rpc.subscribe cannot be part of a batch');
export const NO_SUBSCRIPTION: RpcError = invalid('This method is no subscription');
export const IS_SUBSCRIPTION: RpcError = new RpcError(
  RpcErrorCode.invalidRequest,
  'This method is a subscription. Follow it with rpc.subscribe, over JSON-RPC',
  { subscription: true },
);

export interface SubscribeCall extends WireCall {
  readonly cursor?: string;
}

/** The call that an `rpc.subscribe` wraps. */
export function unwrap(request: WireCall): SubscribeCall {
  const { method, params = null, cursor = null } = isObject(request.params) ? request.params : {};
  const isValid = typeof params === 'object' && (cursor === null || typeof cursor === 'string');
  if (typeof method !== 'string' || !isValid) throw BAD_PARAMS;
  return { ...request, method, params: params ?? undefined, cursor: cursor ?? undefined };
}

/** One connection's subscriptions, by the id of their request. */
export class Subscriptions {
  readonly #replies: Replies;
  readonly #maxCount: number;
  readonly #charge: (change: number) => void;
  readonly #open = new Map<unknown, Subscription>();
  readonly #ending = new Set<Promise<void>>();
  #totalLength = 0;

  /** `charge` is told of sources that should have ended and have not. */
  constructor(replies: Replies, maxCount: number, charge: (change: number) => void) {
    this.#replies = replies;
    this.#maxCount = maxCount;
    this.#charge = charge;
  }

  /** Throws the refusal. */
  add(invocation: Invocation): void {
    const { request, length } = invocation;
    const id: unknown = JSON.parse(request.id ?? 'null');
    const isValid = typeof id === 'string' ? id.length <= MAX_ID_LENGTH : Number.isSafeInteger(id);
    if (!isValid || this.#open.has(id)) throw BAD_ID;
    if (this.#open.size >= this.#maxCount)
      throw tooLarge('The subscription', 'maxSubscriptions', this.#maxCount);
    if (this.#totalLength + length > MAX_TOTAL_LENGTH) throw TOO_LONG;
    const subscription = new Subscription(invocation, this.#replies, {
      onStop: () => {
        this.#open.delete(id);
        this.#totalLength -= length;
      },
      onReturn: (ended) => this.#watch(ended, length),
    });
    this.#open.set(id, subscription);
    this.#totalLength += length;
    invocation.sequel = subscription;
  }

  /** Returns whether one had that id. */
  cancel(id: unknown): boolean {
    const subscription = this.#open.get(id);
    subscription?.stop(CANCELLED);
    return subscription !== undefined;
  }

  acknowledge(id: unknown): boolean {
    return this.#open.get(id)?.acknowledge() ?? false;
  }

  resume(): void {
    for (const subscription of this.#open.values()) subscription.resume();
  }

  close(reason: Error): void {
    for (const subscription of this.#open.values()) subscription.stop(reason);
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      const timer = new Timer(resolve, CLEAN_UP_MS);
      Promise.all(this.#ending).then(() => resolve(timer.clear()));
    });
  }

  #watch(ended: Promise<void>, length: number): void {
    this.#ending.add(ended);
    this.#charge(chargeFor({ length }));
    ended.then(() => {
      this.#ending.delete(ended);
      this.#charge(-chargeFor({ length }));
    });
  }
}

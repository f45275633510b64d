import { WebSocketError } from '../errors.js';
import { Timer } from '../timer.js';
import type { Redialer, Session } from './redialer.js';
import { redirectionOf } from './redis-slots.js';

const RETRY_MS = 20;
const MAX_HELD = 10_000;

interface PendingCall<Opened> {
  readonly number: number;
  readonly deadline: number;
  work(session: Opened): Promise<unknown>;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * Holds the calls for a slot while it moves to another primary, for `timeoutMs` at most, and keeps their order.
 * Only a call that Redis has refused to run is sent again. Each must be a single command.
 */
export class SlotQueue<Opened extends Session> {
  readonly #redis: Redialer<Opened>;
  readonly #timeoutMs: number;
  #held: PendingCall<Opened>[] = [];
  #count = 0;
  #inFlight = 0;
  /** The number of the latest call that may have run. No earlier one may run after it. */
  #latestRun = 0;
  #refusal: unknown;
  #timer: Timer | undefined;

  constructor(redis: Redialer<Opened>, timeoutMs: number) {
    this.#redis = redis;
    this.#timeoutMs = timeoutMs;
  }

  use<Result>(work: (session: Opened) => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const deadline = performance.now() + this.#timeoutMs;
      const call: PendingCall<Opened> = { number: ++this.#count, deadline, work, resolve, reject };
      if (this.#held.length === 0) this.#send(call);
      else this.#hold(call);
    });
  }

  /** Resolves with whether the call has its outcome. */
  async #send(call: PendingCall<Opened>): Promise<boolean> {
    let wasSent = false;
    let wasRefused = false;
    this.#inFlight++;
    try {
      const result = await this.#redis.use((session) => {
        wasSent = true;
        return call.work(session).catch((error: unknown) => {
          wasRefused = redirectionOf(error) !== undefined;
          throw error;
        });
      });
      call.resolve(result);
    } catch (error) {
      if (wasSent ? wasRefused : isRedialingAfterMove(error)) {
        this.#refusal = error;
        this.#hold(call);
        return false;
      }
      call.reject(error);
    } finally {
      this.#inFlight--;
    }
    if (wasSent) this.#latestRun = Math.max(this.#latestRun, call.number);
    return true;
  }

  #hold(call: PendingCall<Opened>): void {
    if (this.#held.length >= MAX_HELD) call.reject(this.#refusal);
    else this.#held.push(call);
    this.#timer ??= new Timer(() => this.#retry(), RETRY_MS);
  }

  /** One call finds out whether the slot has arrived, and then the others follow. */
  async #retry(): Promise<void> {
    const first = this.#dropOverdue() ? this.#held.shift() : undefined;
    if (first && (await this.#send(first)) && this.#dropOverdue())
      for (const call of this.#held.splice(0)) this.#send(call);
    this.#timer = this.#held.length > 0 ? new Timer(() => this.#retry(), RETRY_MS) : undefined;
  }

  /** Returns whether the rest may be sent, as no earlier call can still come back. */
  #dropOverdue(): boolean {
    const now = performance.now();
    const isOverdue = (call: PendingCall<Opened>): boolean =>
      call.deadline <= now || call.number < this.#latestRun;
    for (const call of this.#held.filter(isOverdue)) call.reject(this.#refusal);
    this.#held = this.#held.filter((call) => !isOverdue(call)).sort((a, b) => a.number - b.number);
    return this.#inFlight === 0;
  }
}

function isRedialingAfterMove(error: unknown): boolean {
  return error instanceof WebSocketError && /\b(MOVED|ASK|TRYAGAIN) /.test(error.message);
}

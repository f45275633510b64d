import { awaitLayerHandler } from '../../common/awaited-handlers.js';
import { isThenable } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { RpcError, RpcErrorCode, TIMEOUT_WORDS } from '../errors.js';
import { INTERNAL_ERROR } from '../refusals.js';
import type { Broadcaster } from './broadcaster.js';
import type { Invocation } from './invocation.js';
import { runPipeline } from './pipeline.js';
import type { Replies } from './replies.js';
import type { Warnings } from './warnings.js';

/** While unfinished calls and held replies have this much JSON, the connection is not read. */
const MAX_OPEN_LENGTH = 16 * 1024 * 1024;
/** An abandoned call counts once for each of these that it has begun. */
const LENGTH_PER_CHARGE = 64 * 1024;

interface SchedulerOptions {
  readonly maxConcurrentCalls: number;
  readonly timeoutMs: number;
  readonly warnings: Pick<Warnings, 'checkResult'>;
  readonly broadcaster: Pick<Broadcaster, 'sendResult'>;
}

/**
 * Runs one connection's calls up to their cap, and answers each once: by its outcome, a timeout or a cancellation.
 * It also says when the connection must not be read.
 */
export class Scheduler {
  readonly #options: SchedulerOptions;
  readonly #replies: Replies;
  /** Those that wait or run. A call that ends synchronously is never in here. */
  readonly #open = new Set<Invocation>();
  readonly #waiting = new Set<Invocation>();
  #running = 0;
  #openLength = 0;
  #isAdvancing = false;
  #closed: { error: Error; charge(change: number): void } | null = null;
  readonly #onReadable: (() => void)[] = [];
  readonly #onIdle: (() => void)[] = [];

  constructor(options: SchedulerOptions, replies: Replies) {
    this.#options = options;
    this.#replies = replies;
  }

  submit(invocation: Invocation): void {
    // A call that arrived whole still runs, as every message does, and learns from its signal.
    if (this.#closed !== null) invocation.abort(this.#closed.error);
    if (this.#waiting.size === 0 && this.#hasFreeSlot()) {
      this.#run(invocation);
    } else {
      this.#track(invocation);
      this.#waiting.add(invocation);
    }
    if (invocation.reply === null) return;
    invocation.hasWaited = true;
    // From its arrival, so that it is answered even if it never gets a slot.
    const timeoutMs = invocation.method.options.timeoutMs ?? this.#options.timeoutMs;
    if (!Number.isFinite(timeoutMs)) return;
    const message = `The call did not finish ${TIMEOUT_WORDS} (${timeoutMs})`;
    const onTimeout = (): void => this.#giveUp(invocation, RpcErrorCode.timeout, message);
    invocation.timer = new Timer(onTimeout, timeoutMs).unref();
  }

  /** `id` was parsed from `text`. Returns whether an unanswered call had it. */
  cancel(id: unknown, text: string): boolean {
    for (const invocation of this.#open) {
      if (invocation.reply === null || !invocation.hasId(id, text)) continue;
      this.#giveUp(invocation, RpcErrorCode.cancelled, 'The caller cancelled the call');
      return true;
    }
    return false;
  }

  /** Aborts the open calls with `error`. Tells `charge` what is open now, and of every change from now on. */
  close(error: Error, charge: (change: number) => void): void {
    this.#closed = { error, charge };
    for (const invocation of this.#open) charge(chargeFor(invocation));
    for (const invocation of this.#open) invocation.abort(error);
  }

  /** For `onMessage` to return: a promise only if reading must wait. */
  backPressure(): Promise<void> | undefined {
    return this.#isFull() ? new Promise((resolve) => this.#onReadable.push(resolve)) : undefined;
  }

  idle(): Promise<void> | undefined {
    return this.#open.size > 0 ? new Promise((resolve) => this.#onIdle.push(resolve)) : undefined;
  }

  advance(): void {
    // An invocation that this loop starts may call back, and the loop will see what that changed.
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    for (const invocation of this.#waiting) {
      if (!this.#hasFreeSlot()) break;
      this.#waiting.delete(invocation);
      this.#untrack(invocation);
      this.#run(invocation);
    }
    this.#isAdvancing = false;
    if (this.#onReadable.length > 0 && !this.#isFull())
      for (const resolve of this.#onReadable.splice(0)) resolve();
    if (this.#onIdle.length > 0 && this.#open.size === 0)
      for (const resolve of this.#onIdle.splice(0)) resolve();
  }

  #run(invocation: Invocation): void {
    this.#running++;
    const finished = this.#start(invocation);
    if (finished === undefined) {
      this.#running--;
      return;
    }
    this.#track(invocation);
    finished.then(() => {
      this.#running--;
      this.#untrack(invocation);
      this.advance();
    });
  }

  /** Returns a promise, which never rejects, if the invocation still needs its slot. */
  #start(invocation: Invocation): Promise<void> | undefined {
    try {
      const result = runPipeline(invocation);
      if (!isThenable(result)) return this.#succeed(invocation, result);
      return awaitLayerHandler(
        result,
        (value) => this.#succeed(invocation, value),
        (error) => this.#fail(invocation, error),
      );
    } catch (error) {
      return this.#fail(invocation, error);
    }
  }

  #succeed(invocation: Invocation, returned: unknown): Promise<void> | undefined {
    const { warnings, broadcaster } = this.#options;
    const { reply, request, method, sequel } = invocation;
    const result = sequel === null ? returned : sequel.result;
    try {
      if (reply !== null && !request.isNotification) warnings.checkResult(method.name, result);
      const isRefused = reply !== null && !this.#replies.succeed(reply, request, result);
      invocation.markAnswered(isRefused ? INTERNAL_ERROR : undefined);
      // Also after a timeout: the method has taken effect, and the others must know.
      if (invocation.hasTakenEffect && method.options.broadcast) broadcaster.sendResult(invocation, result);
    } catch (error) {
      return this.#fail(invocation, error);
    }
    return this.#remainingWorkOf(invocation);
  }

  #fail(invocation: Invocation, error: unknown): Promise<void> | undefined {
    if (!(error instanceof RpcError)) invocation.report(error);
    this.#answerWith(invocation, error instanceof RpcError ? error : INTERNAL_ERROR);
    return this.#remainingWorkOf(invocation);
  }

  #remainingWorkOf({ remainingWork }: Invocation): Promise<void> | undefined {
    // The answer may have released replies that were holding up the reading.
    if (remainingWork !== undefined) this.advance();
    return remainingWork;
  }

  #giveUp(invocation: Invocation, code: number, message: string): void {
    const error = new RpcError(code, message);
    this.#answerWith(invocation, error);
    invocation.abort(error);
    // One that runs keeps its slot, or cancelling would start any number.
    if (this.#waiting.delete(invocation)) this.#untrack(invocation);
    this.advance();
  }

  #answerWith(invocation: Invocation, error: RpcError): void {
    if (invocation.reply !== null) this.#replies.fail(invocation.reply, invocation.request, error);
    invocation.markAnswered(error);
  }

  #hasFreeSlot(): boolean {
    return this.#running < this.#options.maxConcurrentCalls && !this.#replies.isCongested;
  }

  /** As many may wait as run, so that a cancellation behind a few calls still gets through. */
  #isFull(): boolean {
    const { isCongested, heldCount, heldLength } = this.#replies;
    const cap = this.#options.maxConcurrentCalls;
    const hasTooMany = this.#waiting.size >= cap || heldCount >= 2 * cap;
    return isCongested || hasTooMany || this.#openLength + heldLength >= MAX_OPEN_LENGTH;
  }

  #track(invocation: Invocation): void {
    this.#open.add(invocation);
    this.#openLength += invocation.length;
    this.#closed?.charge(chargeFor(invocation));
  }

  #untrack(invocation: Invocation): void {
    this.#open.delete(invocation);
    this.#openLength -= invocation.length;
    this.#closed?.charge(-chargeFor(invocation));
  }
}

export function chargeFor({ length }: { length: number }): number {
  return Math.ceil(length / LENGTH_PER_CHARGE);
}

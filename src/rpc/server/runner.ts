import { awaitLayerHandler } from '../../common/awaited-handlers.js';
import { isThenable } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { RpcError } from '../errors.js';
import type { Job } from './job.js';
import type { Serving } from './options.js';
import { runPipeline } from './pipeline.js';
import { cancelled, INTERNAL_ERROR, timedOut } from './refusals.js';
import type { Replies } from './replies.js';
import { Scheduler } from './scheduler.js';

/** Runs one connection's admitted calls, and answers each once: by its outcome, a timeout or a cancellation. */
export class Runner {
  readonly scheduler: Scheduler;
  readonly #serving: Serving;
  readonly #replies: Replies;
  #closedError: Error | null = null;

  constructor(serving: Serving, replies: Replies) {
    this.#serving = serving;
    this.#replies = replies;
    this.scheduler = new Scheduler(serving.maxConcurrentCalls, replies, (job) => this.#start(job));
  }

  submit(job: Job): void {
    // A call that arrived whole still runs, as every message does, and learns from its signal.
    if (this.#closedError !== null) job.abort(this.#closedError);
    this.scheduler.submit(job);
    if (job.reply === null) return;
    job.hasWaited = true;
    // From its arrival, so that it is answered even if it never gets a slot.
    const timeoutMs = job.method.options.timeoutMs ?? this.#serving.timeoutMs;
    if (Number.isFinite(timeoutMs)) {
      job.timer = new Timer(() => this.#giveUp(job, timedOut(timeoutMs)), timeoutMs).unref();
    }
  }

  /** `id` was parsed from `text`. Returns whether an unanswered call had it. */
  cancel(id: unknown, text: string): boolean {
    for (const job of this.scheduler.open) {
      if (job.reply === null || !job.hasId(id, text)) continue;
      this.#giveUp(job, cancelled());
      return true;
    }
    return false;
  }

  abortAll(closedError: Error): void {
    this.#closedError = closedError;
    for (const job of this.scheduler.open) job.abort(closedError);
  }

  /** Returns a promise, which never rejects, if the job still needs its slot. */
  #start(job: Job): Promise<void> | undefined {
    try {
      const result = runPipeline(job);
      if (isThenable(result)) {
        return awaitLayerHandler(
          result,
          (value) => this.#succeed(job, value),
          (error: unknown) => this.#fail(job, error),
        );
      }
      return this.#succeed(job, result);
    } catch (error) {
      return this.#fail(job, error);
    }
  }

  #succeed(job: Job, result: unknown): Promise<void> | undefined {
    try {
      if (job.reply !== null && !job.wire.isNotification)
        job.caller.host.traps.checkResult(job.method.name, result);
      if (job.reply !== null) this.#replies.succeed(job.reply, job.wire, result);
      this.#markAnswered(job);
      // Also after a timeout: the method has taken effect, and the others must know.
      if (job.hasTakenEffect && job.method.options.broadcast) job.caller.host.audience.share(job, result);
    } catch (error) {
      return this.#fail(job, error);
    }
    return this.#aftermathOf(job);
  }

  #fail(job: Job, error: unknown): Promise<void> | undefined {
    if (!(error instanceof RpcError)) job.report(error);
    this.#answerWith(job, error instanceof RpcError ? error : INTERNAL_ERROR);
    return this.#aftermathOf(job);
  }

  #aftermathOf({ aftermath }: Job): Promise<void> | undefined {
    // The answer may have released replies that were holding up the reading.
    if (aftermath !== undefined) this.scheduler.advance();
    return aftermath;
  }

  #giveUp(job: Job, error: RpcError): void {
    this.#answerWith(job, error);
    job.abort(error);
    this.scheduler.withdraw(job);
  }

  #answerWith(job: Job, error: RpcError): void {
    if (job.reply !== null) this.#replies.fail(job.reply, job.wire, error);
    this.#markAnswered(job);
  }

  #markAnswered(job: Job): void {
    job.reply = null;
    job.timer?.clear();
  }
}

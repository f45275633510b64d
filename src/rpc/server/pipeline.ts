// What happens to a call once it has a slot: its turn, middleware, validation, authorization and the handler.
// No step makes a promise unless the application's own code returns one.

import { awaitLayerHandler } from '../../common/awaited-handlers.js';
import { isError } from '../../common/options.js';
import { isThenable, rejected } from '../../common/promises.js';
import { WebSocketError } from '../../index.js';
import type { Validation } from '../schema.js';
import { callIn } from './call.js';
import type { Job } from './job.js';
import { describeIssues, forbidden, InvalidParams, plainIssues } from './refusals.js';

/** Returns the result or a promise of it. */
export function runPipeline(job: Job): unknown {
  return job.method.options.serial ? runInTurn(job) : runMiddleware(job);
}

/** Starts at once if the turn is free, so that the caller's next call does not overtake it. */
function runInTurn(job: Job): unknown {
  const { turn } = job.method;
  let pending: Promise<unknown> | undefined;
  try {
    const result =
      turn.last?.then(() => (job.reply === null ? undefined : runMiddleware(job))) ?? runMiddleware(job);
    pending = isThenable(result) ? Promise.resolve(result) : undefined;
    return pending ?? result;
  } finally {
    const busy = pending ?? job.aftermath;
    if (busy !== undefined) {
      const finished = (): Promise<void> | undefined => job.aftermath;
      const last: Promise<void> = busy.then(finished, finished).then(() => {
        if (turn.last === last) turn.last = null;
      });
      turn.last = last;
    }
  }
}

function runMiddleware(job: Job): unknown {
  const { call, method } = job;
  if (job.hasWaited) job.caller.checkSession(method);
  if (method.scopes.every(({ middleware }) => middleware.length === 0)) return validateParams(job);
  const chain = method.scopes.flatMap((scope) =>
    scope.middleware.map((middleware) => ({ scope, middleware })),
  );
  const runFrom = (index: number): unknown => {
    if (index === chain.length) return runInnermost(job);
    let latest: { given: unknown; left: unknown } | null = null;
    let isFirst = true;
    const next = (error?: unknown): Promise<unknown> => {
      // Express's way to refuse. A later error is that of `next().catch(next)`, which tries again.
      if (isFirst && isError(error)) return rejected(error);
      isFirst = false;
      // Or a middleware that tries again would have them transformed twice.
      if (latest !== null && call.params === latest.left) call.params = latest.given;
      const given = call.params;
      const rest = (async () => runFrom(index + 1))();
      const remember = (): void => {
        latest = { given, left: call.params };
      };
      // A peer can make it reject, so a middleware that forgets to await it must not end the process.
      rest.then(remember, remember);
      return rest;
    };
    const { scope, middleware } = chain[index];
    return middleware(callIn(scope, job), next);
  };
  return runFrom(0);
}

/** A middleware may answer without waiting for this, but the call keeps its slot and its turn until it ends. */
function runInnermost(job: Job): Promise<unknown> {
  const outcome = (async () => validateParams(job))();
  const earlier = job.aftermath;
  job.aftermath = outcome.then(
    () => earlier,
    () => {
      job.hasTakenEffect = false;
      return earlier;
    },
  );
  return outcome;
}

function validateParams(job: Job): unknown {
  const schema = job.method.options.params?.['~standard'];
  if (schema === undefined) return authorize(job);
  return andThen(schema.validate(job.call.params), job, acceptParams);
}

function acceptParams(job: Job, validation: Validation<unknown>): unknown {
  if (validation.issues) throw new InvalidParams(validation.issues);
  job.call.params = validation.value;
  return authorize(job);
}

function authorize(job: Job): unknown {
  const { options } = job.method;
  return options.authorize ? andThen(options.authorize(job.call), job, runHandler) : runHandler(job, true);
}

function runHandler(job: Job, isAllowed: boolean): unknown {
  if (isAllowed !== true) throw forbidden();
  // The caller has been told that it timed out or was cancelled, so it must not take effect now.
  if (job.reply === null) throw job.call.signal.reason;
  if (job.hasWaited) job.caller.checkSession(job.method);
  const { handler, options } = job.method;
  job.hasTakenEffect = true;
  const returned = handler(job.call);
  const isWrapped = options.serial || job.method.scopes.some(({ middleware }) => middleware.length > 0);
  const result = isWrapped && isThenable(returned) ? traceable(returned) : returned;
  return options.result === undefined ? result : andThen(result, job, validateResult);
}

/** `server.close()` finds a handler that awaits it by the async stack, which ends at a promise with two listeners. */
function traceable(result: PromiseLike<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => void awaitLayerHandler(result, resolve, reject));
}

function validateResult(job: Job, result: unknown): unknown {
  const validation = job.method.options.result?.['~standard'].validate(result);
  return andThen(validation as Validation<unknown>, job, acceptResult);
}

function acceptResult({ method }: Job, validation: Validation<unknown>): unknown {
  if (!validation.issues) return validation.value;
  const faults = describeIssues(plainIssues(validation.issues));
  throw new WebSocketError(
    'ERR_HANDLER_FAILED',
    `The result of ${method.name} does not fit its schema: ${faults}`,
  );
}

function andThen<Value>(
  value: Value | PromiseLike<Value>,
  job: Job,
  next: (job: Job, value: Value) => unknown,
): unknown {
  if (!isThenable(value)) return next(job, value);
  return Promise.resolve(value).then((settled) => next(job, settled as Value));
}

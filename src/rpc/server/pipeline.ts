// What happens to a call once it has a slot: the serial lock, middleware, validation, authorization and the handler.
// No step makes a promise unless the application's own code returns one.

import { awaitLayerHandler } from '../../common/awaited-handlers.js';
import { isError } from '../../common/options.js';
import { isThenable, rejected } from '../../common/promises.js';
import { WebSocketError } from '../../index.js';
import { describeIssues, FORBIDDEN, InvalidParams } from '../refusals.js';
import type { Schema } from '../schema.js';
import type { Invocation } from './invocation.js';

/** Returns the result or a promise of it. */
export function runPipeline(invocation: Invocation): unknown {
  return invocation.method.options.serial ? runSerially(invocation) : runMiddleware(invocation);
}

/** Starts at once if the lock is free, so that the caller's next call does not overtake it. */
function runSerially(invocation: Invocation): unknown {
  const { lock } = invocation.method;
  let pending: Promise<unknown> | undefined;
  try {
    const result =
      lock.last?.then(() => (invocation.reply === null ? undefined : runMiddleware(invocation))) ??
      runMiddleware(invocation);
    pending = isThenable(result) ? Promise.resolve(result) : undefined;
    return pending ?? result;
  } finally {
    const busy = pending ?? invocation.remainingWork;
    if (busy !== undefined) {
      const finished = (): Promise<void> | undefined => invocation.remainingWork;
      const last: Promise<void> = busy.then(finished, finished).then(() => {
        if (lock.last === last) lock.last = null;
      });
      lock.last = last;
    }
  }
}

function runMiddleware(invocation: Invocation): unknown {
  const { call, method } = invocation;
  invocation.recheckSession();
  if (method.scopes.every(({ middleware }) => middleware.length === 0)) return validateParams(invocation);
  const chain = method.scopes.flatMap((scope) =>
    scope.middleware.map((middleware) => ({ scope, middleware })),
  );
  const runFrom = (index: number): unknown => {
    if (index === chain.length) return runInnermost(invocation);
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
    return middleware(invocation.callIn(scope), next);
  };
  return runFrom(0);
}

/** A middleware may answer without waiting for this, but the call keeps its slot and its lock until it ends. */
function runInnermost(invocation: Invocation): Promise<unknown> {
  const outcome = (async () => validateParams(invocation))();
  const earlier = invocation.remainingWork;
  invocation.remainingWork = outcome.then(
    () => earlier,
    () => {
      invocation.hasTakenEffect = false;
      return earlier;
    },
  );
  return outcome;
}

function validateParams(invocation: Invocation): unknown {
  const { call, method } = invocation;
  if (method.options.params === undefined) return authorize(invocation);
  return andThen(method.options.params['~standard'].validate(call.params), (validation) => {
    if (validation.issues) throw new InvalidParams(validation.issues);
    call.params = validation.value;
    return authorize(invocation);
  });
}

function authorize(invocation: Invocation): unknown {
  const { options } = invocation.method;
  if (options.authorize === undefined) return runHandler(invocation);
  return andThen(options.authorize(invocation.call), (isAllowed) => {
    if (isAllowed !== true) throw FORBIDDEN;
    return runHandler(invocation);
  });
}

function runHandler(invocation: Invocation): unknown {
  // The caller has been told that it timed out or was cancelled, so it must not take effect now.
  if (invocation.reply === null) throw invocation.signal.reason;
  invocation.recheckSession();
  const { name, handler, options, scopes } = invocation.method;
  invocation.hasTakenEffect = true;
  const returned = handler(invocation.call);
  const isWrapped = options.serial || scopes.some(({ middleware }) => middleware.length > 0);
  const result = isWrapped && isThenable(returned) ? traceable(returned) : returned;
  const { sequel } = invocation;
  if (sequel !== null) return andThen(result, (source) => sequel.start(source));
  const schema = options.result;
  return schema === undefined ? result : andThen(result, (value) => validateResult(name, schema, value));
}

/** `server.close()` finds a handler that awaits it by the async stack, which ends at a promise with two listeners. */
function traceable(result: PromiseLike<unknown>): Promise<unknown> {
  return new Promise((resolve, reject) => void awaitLayerHandler(result, resolve, reject));
}

export function validateResult(name: string, schema: Schema, result: unknown): unknown {
  return andThen(schema['~standard'].validate(result), (validation) => {
    if (!validation.issues) return validation.value;
    const faults = describeIssues(validation.issues);
    throw new WebSocketError(
      'ERR_HANDLER_FAILED',
      `The result of ${name} does not fit its schema: ${faults}`,
    );
  });
}

function andThen<Value>(value: Value | PromiseLike<Value>, next: (value: Value) => unknown): unknown {
  return isThenable(value) ? Promise.resolve(value as PromiseLike<Value>).then(next) : next(value);
}

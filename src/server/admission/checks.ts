// The checks of a route that may take time: the origin, the credentials, the guards and onUpgrade, in that order.

import { HttpError } from '../../common/errors.js';
import { isError } from '../../common/options.js';
import { isThenable } from '../../common/promises.js';
import type { RefusalCause, UpgradeResponse } from '../api.js';
import type { IncomingRequest } from '../request.js';
import type { ServedRoute } from '../route.js';
import { explainRefusal } from './origins.js';

export interface UpgradeAttempt {
  readonly route: ServedRoute;
  readonly request: IncomingRequest;
  readonly response: UpgradeResponse;
  /** The name under which the client reached us. */
  readonly host: string;
  /** The check that is running, which counts as the cause of a refusal. */
  stage: RefusalCause;
  /** Set when the handshake has ended, so that no further check starts. */
  isCancelled: boolean;
}

/** Returns `connection.data`, or a promise of it only if a check returned one. Throws or rejects to refuse. */
export function admit(attempt: UpgradeAttempt): unknown {
  const { route, request, host } = attempt;
  const { origin } = request;
  if (origin === undefined) return authenticate(attempt);
  attempt.stage = 'origins';
  return andThen(route.allowsOrigin(origin, host, request), (isAllowed) => {
    // Not merely truthy, which the -1 of indexOf is too.
    if (isAllowed === true) return authenticate(attempt);
    throw new HttpError(403, { body: explainRefusal(route.allowsOrigin, origin, host) });
  });
}

function authenticate(attempt: UpgradeAttempt): unknown {
  const { route, request } = attempt;
  if (route.authenticator === null || attempt.isCancelled) return passGuards(attempt, 0);
  attempt.stage = 'auth';
  return route.authenticator(request).then((username) => {
    request.username = username;
    return passGuards(attempt, 0);
  });
}

function passGuards(attempt: UpgradeAttempt, index: number): unknown {
  const { guards } = attempt.route;
  if (index === guards.length || attempt.isCancelled) return callOnUpgrade(attempt);
  attempt.stage = 'guard';
  return andThen(guards[index](attempt.request), (verdict) => {
    if (verdict === true) return passGuards(attempt, index + 1);
    throw new HttpError(403, { body: 'The guard did not admit this request' });
  });
}

function callOnUpgrade(attempt: UpgradeAttempt): unknown {
  const { onUpgrade } = attempt.route;
  attempt.stage = 'onUpgrade';
  if (attempt.isCancelled || onUpgrade === undefined) return undefined;
  return andThen(onUpgrade(attempt.request, attempt.response), throwIfRefusal);
}

/** An error or a failing Response that `onUpgrade` returns was meant to be thrown. */
function throwIfRefusal(data: unknown): unknown {
  if (isResponse(data) ? !data.ok : isError(data)) throw data;
  return data;
}

function andThen<Value>(value: Value | PromiseLike<Value>, next: (value: Value) => unknown): unknown {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** By its tag, which holds across realms and implementations of fetch. */
function isResponse(value: unknown): value is Response {
  return typeof value === 'object' && Object.prototype.toString.call(value) === '[object Response]';
}

/** The answer that a thrown value stands for, if any. The body of a fetch `Response` may be endless, and stays out. */
export function toHttpError(thrown: unknown): HttpError | null {
  if (thrown instanceof HttpError) return thrown;
  if (!isResponse(thrown)) return null;
  const headers: Record<string, string[]> = Object.create(null);
  for (const [name, value] of thrown.headers) {
    if (!/^content-(?:type|encoding)$/.test(name)) headers[name] = [...(headers[name] ?? []), value];
  }
  return new HttpError(thrown.status, { headers });
}

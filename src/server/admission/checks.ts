// The checks of a route that may take time: the origin, the credentials, the guards and onUpgrade, in that order.

import { HttpError } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import type { RefusalCause } from '../api.js';
import { isRefusal, type PendingResponse } from '../handshake/response.js';
import type { IncomingRequest } from '../request.js';
import type { ServedRoute } from '../route.js';
import { explainRefusal } from './origins.js';

export interface Applicant {
  readonly route: ServedRoute;
  readonly request: IncomingRequest;
  readonly response: PendingResponse;
  /** The name under which the client reached us. */
  readonly host: string;
  /** The check at work, to which a refusal is put down. */
  stage: RefusalCause;
  /** Set when the handshake has ended, so that no further check starts. */
  isGone: boolean;
}

/** Returns `connection.data`, or a promise of it only if a check returned one. Throws or rejects to refuse. */
export function admit(applicant: Applicant): unknown {
  const { origin } = applicant.request;
  if (origin === undefined) return authenticate(applicant);
  applicant.stage = 'origins';
  return andThen(applicant.route.allowsOrigin(origin, applicant.host, applicant.request), (isAllowed) => {
    // Not merely truthy, which the -1 of indexOf is too.
    if (isAllowed === true) return authenticate(applicant);
    throw new HttpError(403, { body: explainRefusal(applicant.route.allowsOrigin, origin, applicant.host) });
  });
}

function authenticate(applicant: Applicant): unknown {
  const { route, request } = applicant;
  if (route.authenticator === null || applicant.isGone) return passGuards(applicant, 0);
  applicant.stage = 'auth';
  return route.authenticator.identify(request).then((username) => {
    request.username = username;
    return passGuards(applicant, 0);
  });
}

function passGuards(applicant: Applicant, index: number): unknown {
  const { guards } = applicant.route;
  if (index === guards.length || applicant.isGone) return callOnUpgrade(applicant);
  applicant.stage = 'guard';
  return andThen(guards[index](applicant.request), (verdict) => {
    if (verdict === true) return passGuards(applicant, index + 1);
    throw new HttpError(403, { body: 'The guard did not admit this request' });
  });
}

function callOnUpgrade(applicant: Applicant): unknown {
  const { onUpgrade } = applicant.route;
  applicant.stage = 'onUpgrade';
  if (applicant.isGone || onUpgrade === undefined) return undefined;
  return andThen(onUpgrade(applicant.request, applicant.response), throwIfRefusal);
}

function throwIfRefusal(data: unknown): unknown {
  if (isRefusal(data)) throw data;
  return data;
}

function andThen<Value>(value: Value | PromiseLike<Value>, next: (value: Value) => unknown): unknown {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

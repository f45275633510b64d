import { inspect } from 'node:util';
import { escapeControls } from '../../common/errors.js';
import type { RpcCall } from './api.js';
import { callIn } from './call.js';
import type { Job } from './job.js';
import type { Scope } from './method-table.js';

/** Hands an exception to the innermost router that has `onError`. Never throws. */
export function reportInCall(job: Job, error: unknown): void {
  const scope = job.method.scopes.findLast(({ onError }) => onError);
  if (scope === undefined) logError(`${job.method.name} threw`, error);
  else callOnError(scope, error, callIn(scope, job));
}

/** For hooks, dialects and token sources. Never throws. */
export function reportOutsideCall(scope: Scope, error: unknown): void {
  if (scope.onError === undefined) logError('an error outside a call', error);
  else callOnError(scope, error, undefined);
}

function callOnError({ onError }: Scope, error: unknown, call: RpcCall | undefined): void {
  (async () => onError?.(error, call))().catch((failure: unknown) => logError('onError threw', failure));
}

/** As one line, since the error may quote a peer. */
function logError(context: string, error: unknown): void {
  try {
    const line = `${context}: ${inspect(error).replace(/\n\s*/g, ' | ')}`;
    console.error('finwire/rpc: %s', escapeControls(line));
  } catch {
    // There is nowhere left to report it.
  }
}

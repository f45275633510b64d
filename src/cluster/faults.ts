// The errors of a cluster, and where those go that nobody waits for.

import { escapeControls, wrapError } from '../common/errors.js';
import { WebSocketError } from '../index.js';
import { withoutPasswords } from './passwords.js';
import { periodsOf } from './periods.js';

/** Never throws. */
export type Report = (error: WebSocketError) => void;

/** Bounds what a flood of different faults can cost. */
const MAX_REPORTS_PER_PERIOD = 100;

export function ignore(): void {}

/** Our own errors pass as they are. */
export function brokerError(context: string, cause: unknown): WebSocketError {
  if (cause instanceof WebSocketError) return cause;
  return wrapError('ERR_BROKER_FAILED', context, withoutPasswords(cause));
}

export function timeoutError(subject: string, timeoutMs: number): WebSocketError {
  return new WebSocketError(
    'ERR_CLUSTER_TIMEOUT',
    `${subject} did not answer within ${timeoutMs} ms (see timeoutMs)`,
  );
}

export function formatError(message: string): WebSocketError {
  return new WebSocketError('ERR_CLUSTER_FORMAT', message);
}

export function hookError(name: string, cause: unknown): WebSocketError {
  return wrapError('ERR_HANDLER_FAILED', `The cluster's ${name} failed`, cause);
}

/** An outage fails every message in the same way, so each text is passed on once in a period. */
export function reporterTo(
  onError: ((error: WebSocketError) => unknown) | undefined,
  periodMs: number,
): Report {
  const seen = new Set<string>();
  const isNewPeriod = periodsOf(periodMs);
  return (error) => {
    if (isNewPeriod()) seen.clear();
    if (seen.has(error.message) || seen.size >= MAX_REPORTS_PER_PERIOD) return;
    seen.add(error.message);
    (async () => (onError ?? log)(error))()
      .catch((failure: unknown) => log(hookError('onError', failure)))
      .catch(ignore);
  };
}

function log({ message }: WebSocketError): void {
  console.error('finwire/cluster: %s', escapeControls(message));
}

// The dialling side of a ReconnectingClient: one try after another, with a pause between them.

import { ConnectionClosedError, WebSocketError, wrapError } from '../../common/errors.js';
import { readOptions } from '../../common/options.js';
import { Timer } from '../../common/timer.js';
import { log, reportError } from '../../connection/monitoring.js';
import type { Settings } from '../../connection/settings.js';
import type { ConnectOptions, FreshOptions, ReconnectOptions, Retry } from '../api.js';
import { connect } from '../connect.js';
import { Attempt } from '../dialing/attempt.js';
import { connectRules, freshRules } from '../options.js';
import { RetryPolicy } from './retry.js';

export interface RedialPlan {
  readonly url: string | URL;
  readonly options: ReconnectOptions & { signal: AbortSignal };
  readonly settings: Settings;
  /** Resolves when the next try may start, and rejects to give up. */
  untilNextTry(): Promise<void>;
}

/** Resolves with the reason for giving up, or with `undefined` once the signal has stopped it. */
export async function redial(plan: RedialPlan): Promise<WebSocketError | undefined> {
  const { options, settings } = plan;
  const { signal } = options;
  const policy = new RetryPolicy(options);
  let lastError: WebSocketError | undefined;
  try {
    while (!signal.aborted) {
      lastError = await serveOnce(plan, lastError, policy).catch(asWebSocketError);
      if (signal.aborted) break;
      const retry = policy.next(lastError);
      if (retry === null) return lastError;
      log(settings.logger, 'info', `reconnecting in ${retry.delayMs} ms: ${lastError.message}`);
      const paused = pause(retry.delayMs, signal);
      announce(retry, plan);
      await paused;
      await plan.untilNextTry();
    }
    return undefined;
  } catch (error) {
    return asWebSocketError(error);
  }
}

/** One try, and the life of its connection. Resolves with why that ended. */
async function serveOnce(
  plan: RedialPlan,
  lastError: WebSocketError | undefined,
  policy: RetryPolicy,
): Promise<WebSocketError> {
  const { url = plan.url, ...fresh } = await freshOptions(plan, lastError);
  const lasting: ConnectOptions = Object.fromEntries(
    Object.entries(plan.options).filter(([name]) => name in connectRules),
  );
  const connection = await connect(url, { ...lasting, ...fresh });
  const openedAt = performance.now();
  const info = await connection.closed;
  policy.onConnectionEnded(performance.now() - openedAt);
  return new ConnectionClosedError(info);
}

async function freshOptions(
  { options: { beforeConnect, handshakeTimeoutMs, signal } }: RedialPlan,
  lastError: WebSocketError | undefined,
): Promise<FreshOptions> {
  if (beforeConnect === undefined) return {};
  const attempt = new Attempt({ handshakeTimeoutMs, signal }, 'beforeConnect');
  // Also aborts at the deadline, or each try would leave a stalled request for a token behind.
  const call = new AbortController();
  try {
    const result = beforeConnect({ lastError, signal: call.signal });
    const fresh = (await attempt.wait(Promise.resolve(result))) ?? {};
    return readOptions(fresh, freshRules, 'beforeConnect()');
  } catch (error) {
    call.abort(error);
    throw error;
  } finally {
    attempt.end();
  }
}

async function announce(retry: Retry, { options, settings }: RedialPlan): Promise<void> {
  try {
    await options.onRetry?.(retry);
  } catch (error) {
    reportError(settings, error, undefined);
  }
}

/** The signal cuts it short. */
function pause(delayMs: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      timer.clear();
      signal.removeEventListener('abort', finish);
      resolve();
    };
    const timer = new Timer(finish, delayMs);
    signal.addEventListener('abort', finish);
  });
}

function asWebSocketError(error: unknown): WebSocketError {
  return error instanceof WebSocketError ? error : wrapError('ERR_HANDLER_FAILED', 'A handler threw', error);
}

// The client's options and their rules.

import type { WebSocketError } from '../../common/errors.js';
import { type RetryOptions, retryRules } from '../../common/retry.js';
import {
  ANYTHING,
  allowing,
  BOOLEAN,
  type Check,
  FUNCTION,
  LIMIT,
  MAX_DELAY_MS,
  nested,
  type Rule,
  type Rules,
  SECRET,
  SIGNAL,
  STRING,
  TIMEOUT,
} from '../../common/rules.js';
import type { RpcError } from '../errors.js';

export interface RpcClientOptions {
  /** Opens a session before any other call. */
  token?: string;
  /** For calls without their own. Default: 30 s. */
  timeoutMs?: number;
  /** Gets messages that are malformed or answer no call, and what the handlers of `on` throw. Default: log it. */
  onError?(error: unknown): unknown;
}

export interface WaitOptions {
  /** After this long the call is cancelled, and fails with -32006. Each retry has as long again. */
  timeoutMs?: number;
  /** Cancels the call, which fails with the signal's reason. */
  signal?: AbortSignal;
}

export interface CallOptions extends WaitOptions {
  /** How often to try again. A call that timed out may have taken effect. Default: 0. */
  retries?: number;
  /** Each pause is twice the last, with up to 50% jitter. Defaults: 100 ms and 5 s. */
  backoff?: { initialDelayMs?: number; maxDelayMs?: number };
  /** Default: `isTransient`, which is true for a timeout, and for the rate limit of a finwire server. */
  shouldRetry?(error: RpcError, isTransient: boolean): boolean;
}

export interface SubscribeOptions {
  /** Resumes behind this, as after a reconnect. */
  cursor?: string;
  /** For the start alone. */
  timeoutMs?: number;
  /** Ends the subscription. Its loop throws the signal's reason. */
  signal?: AbortSignal;
}

/** `Fresh` is what `beforeConnect` may replace, besides the URL and the token. */
export interface ReconnectOptions<Fresh = object> extends RetryOptions {
  /** Called before each try, the first too. */
  beforeConnect?(context: {
    readonly lastError: WebSocketError | undefined;
    readonly signal: AbortSignal;
  }): Renewal<Fresh> | Promise<Renewal<Fresh>>;
  /** There is a connection again, with its session. */
  onReconnect?(): unknown;
}

type Renewal<Fresh> = (Fresh & { url?: string | URL; token?: string }) | undefined;

const DELAY: Check = [
  `a number of milliseconds from 0 to ${MAX_DELAY_MS}`,
  (value) => typeof value === 'number' && value >= 0 && value <= MAX_DELAY_MS,
];

export const clientRules: Rules<RpcClientOptions> = { token: SECRET, timeoutMs: TIMEOUT, onError: FUNCTION };

export const waitRules: Rules<WaitOptions> = { timeoutMs: TIMEOUT, signal: SIGNAL };

export const subscribeRules: Rules<SubscribeOptions> = { ...waitRules, cursor: STRING };

export const reconnectRule: Rule = allowing(
  [true, false],
  nested<ReconnectOptions>({ ...retryRules, beforeConnect: FUNCTION, onReconnect: FUNCTION }),
);

export const callRules: Rules<CallOptions> = {
  ...waitRules,
  retries: allowing([0], LIMIT),
  backoff: nested({ initialDelayMs: DELAY, maxDelayMs: DELAY }),
  shouldRetry: FUNCTION,
};

export const entryRules: Rules<{ method: unknown; params?: unknown; notification?: boolean }> = {
  method: ANYTHING,
  params: ANYTHING,
  notification: BOOLEAN,
};

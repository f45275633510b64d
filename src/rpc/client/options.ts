// The rules for the client's options.
import {
  ANYTHING,
  allowing,
  BOOLEAN,
  type Check,
  FUNCTION,
  LIMIT,
  MAX_DELAY_MS,
  nested,
  type Rules,
  SECRET,
  SIGNAL,
} from '../../common/options.js';
import { TIMEOUT } from '../timeout-rule.js';
import type { CallOptions, RpcClientOptions, WaitOptions } from './api.js';

const DELAY: Check = [
  `a number of milliseconds from 0 to ${MAX_DELAY_MS}`,
  (value) => typeof value === 'number' && value >= 0 && value <= MAX_DELAY_MS,
];

export const clientRules: Rules<RpcClientOptions> = { token: SECRET, timeoutMs: TIMEOUT, onError: FUNCTION };

export const waitRules: Rules<WaitOptions> = { timeoutMs: TIMEOUT, signal: SIGNAL };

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

import { backoffMs } from '../../common/backoff.js';
import { RATE_LIMIT_MESSAGE, RpcError, RpcErrorCode, TIMEOUT_WORDS } from '../errors.js';
import type { CallOptions } from './api.js';

/** How long to pause after `failures` tries have failed, the last with `error`. Null means giving up. */
export function retryDelay(error: unknown, failures: number, options: CallOptions): number | null {
  const { retries = 0, backoff = {}, shouldRetry, signal } = options;
  if (failures > retries || signal?.aborted || !(error instanceof RpcError)) return null;
  const isTransient =
    (error.code === RpcErrorCode.timeout && error.message.includes(TIMEOUT_WORDS)) ||
    (error.code === RpcErrorCode.rateLimitExceeded && error.message === RATE_LIMIT_MESSAGE);
  if (!(shouldRetry?.(error, isTransient) ?? isTransient)) return null;
  const { initialDelayMs = 100, maxDelayMs = Math.max(5000, initialDelayMs) } = backoff;
  return backoffMs(failures - 1, initialDelayMs, maxDelayMs);
}

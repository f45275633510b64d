// Also loaded in browsers, which cannot load the core's index.
import { invalidArgument, WebSocketError } from '../common/errors.js';
import { isThenable } from '../common/promises.js';

/** The first five are JSON-RPC's own. The others lie in the range that it leaves to servers. */
export const RpcErrorCode = Object.freeze({
  parseError: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internalError: -32603,
  authenticationRequired: -32001,
  invalidToken: -32002,
  rateLimitExceeded: -32003,
  sessionExpired: -32004,
  forbidden: -32005,
  timeout: -32006,
  cancelled: -32007,
  tooLarge: -32008,
  unavailable: -32009,
});

/** Other makers give these codes other meanings, so a client knows ours by their words. Do not reword them. */
export const RATE_LIMIT_MESSAGE = 'Rate limit exceeded';
export const TIMEOUT_WORDS = 'within timeoutMs';

/** A `WebSocketError` in all but the type of `code`, which JSON-RPC makes a number. */
const NumberedError = WebSocketError as unknown as new (
  code: number,
  message: string,
  options?: { cause?: unknown },
) => Error & { readonly code: number };

/** The one kind of error that is sent to a peer. Its code, message and data reach the caller; its cause does not. */
export class RpcError extends NumberedError {
  override name = 'RpcError';
  readonly data: unknown;

  constructor(code: number, message: string, data?: unknown, options?: { cause?: unknown }) {
    if (!Number.isInteger(code) || typeof message !== 'string') {
      throw invalidArgument('An RpcError takes a whole number and then a message');
    }
    super(code, message, options);
    this.data = data;
  }
}

/** A timeout, or the rate limit of a finwire server. */
export function isTransient(error: unknown): boolean {
  return (
    error instanceof RpcError &&
    ((error.code === RpcErrorCode.timeout && error.message.includes(TIMEOUT_WORDS)) ||
      (error.code === RpcErrorCode.rateLimitExceeded && error.message === RATE_LIMIT_MESSAGE))
  );
}

/** Runs the application's code without waiting for it. What it throws or rejects with goes to `report`. */
export function runReporting(callback: () => unknown, report: (error: unknown) => void): void {
  try {
    const result = callback();
    if (isThenable(result)) result.then(undefined, report);
  } catch (error) {
    report(error);
  }
}

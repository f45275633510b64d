// The public types of the client.
import type { RpcError } from '../errors.js';

/** The part of the standard `WebSocket` that a client needs. It may still be connecting. */
export interface RpcTransport {
  /** 0 while it connects, 1 when it is open, 2 while it closes and 3 afterwards. */
  readonly readyState: number;
  /** Without it, the transport never counts as behind. */
  readonly bufferedAmount?: number;
  /** If it has one, the client sets it to 'arraybuffer'. */
  binaryType?: string;
  send(text: string): unknown;
  close(code?: number, reason?: string): unknown;
  /** A 'message' event has `data`, and a 'close' event has `code`, `reason` and `wasClean`. */
  addEventListener(type: 'open' | 'message' | 'error' | 'close', listener: (event: unknown) => void): unknown;
}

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

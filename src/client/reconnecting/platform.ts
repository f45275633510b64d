// What a reconnecting client needs of Node or of a browser. Nothing here may name a type of Node.
import type { CloseInfo, WebSocketError } from '../../common/errors.js';
import type { Retry, RetryPolicy } from '../../common/retry.js';
import type { HandshakeLimits } from '../../common/waiting.js';

/** The public types that differ between the two. */
export interface PlatformTypes {
  connection: unknown;
  message: unknown;
  sendable: unknown;
  sendOptions: unknown;
  outcome: unknown;
}

/** A connection. */
export interface Peer extends AsyncIterable<unknown> {
  readonly state: 'open' | 'closing' | 'closed';
  readonly closed: Promise<CloseInfo>;
  /** Whether any message has come. */
  readonly hasReceived: boolean;
  send(data: unknown, options: unknown): boolean;
  drain(): Promise<void>;
  close(code?: number, reason?: string): unknown;
  onHandlerError(error: unknown): void;
}

export interface Handlers {
  onConnect?(connection: unknown): unknown;
  onDisconnect?(connection: unknown, info: CloseInfo): unknown;
}

export interface ClientOptions extends Handlers, HandshakeLimits, RetryPolicy {
  readonly onMessage?: unknown;
  readonly onStream?: unknown;
  beforeConnect?(context: { lastError: WebSocketError | undefined; signal: AbortSignal }): unknown;
  readonly maxQueuedBytes?: number;
}

/** A copy of what was given to `send`. */
export interface QueuedMessage {
  readonly data: string | Uint8Array;
  readonly options: { readonly replaceKey?: string } | undefined;
  /** Of the data and the key. */
  readonly byteLength: number;
}

export interface Platform {
  /** Throws for what cannot be sent. */
  toPayload(data: unknown): unknown;
  /** Checks the options now, as nobody could catch the error when the queue is handed over. */
  copy(payload: unknown, options: unknown): QueuedMessage;
  /** One try. `fresh` is what `beforeConnect` gave, still unchecked, and `own` overrides the client's options. */
  connect(fresh: unknown, own: Handlers & HandshakeLimits): Promise<Peer>;
  /** Never throws. */
  onRetry(retry: Retry): void;
  onGiveUp(error: WebSocketError): void;
}

/// <reference lib="esnext.disposable" preserve="true" />

// The public types in a browser: the part of Node's that a page can offer, without any type of Node.
import type { CloseInfo, WebSocketError } from '../../common/errors.js';
import type { RetryOptions } from '../../common/retry.js';

/** One whole message. */
export interface Message {
  readonly isText: boolean;
  readonly bytes: Uint8Array;
  /** The bytes as UTF-8. */
  readonly text: string;
  /** Throws a `WebSocketError` with the code `ERR_INVALID_JSON` if the text is not JSON. */
  json<Value = unknown>(): Value;
  toString(): string;
}

/** A string goes as text, bytes as binary, and a `Message` as it came. */
export type Sendable = string | ArrayBufferView | ArrayBuffer | Message;

export interface SendOptions {
  /** Takes the place of a message with the same key in the offline queue of a `ReconnectingClient`. */
  replaceKey?: string;
}

export type ConnectionState = 'open' | 'closing' | 'closed';

/** One open WebSocket. Iterating over it ends after a close handshake, and throws after any other end. */
export interface ClientConnection<Data = unknown> extends AsyncIterable<Message> {
  /** The `data` option. Yours to change. */
  data: Data;
  /** Absolute, and without credentials. */
  readonly url: string;
  /** The agreed subprotocol, or ''. */
  readonly protocol: string;
  /** The agreed `Sec-WebSocket-Extensions`, or ''. */
  readonly extensions: string;
  readonly state: ConnectionState;
  /** Bytes that were sent but that the browser has not passed on yet. */
  readonly bufferedBytes: number;
  /** Resolves when the connection has ended, without waiting for handlers. Never rejects. */
  readonly closed: Promise<CloseInfo>;

  /**
   * Queues a copy of `data`. Returns false when the caller should await `drain()`, and when the connection is
   * no longer open, in which case nothing is sent.
   */
  send(data: Sendable, options?: SendOptions): boolean;
  /** Resolves when what is queued has been written. Rejects when the connection is no longer open. */
  drain(): Promise<void>;
  /** Takes the next message. Rejects with a `ConnectionClosedError` when there will be none. */
  receive(options?: { signal?: AbortSignal }): Promise<Message>;
  /** Sends what is queued, then a Close frame, and returns `closed`. The default code is 1000. */
  close(code?: number, reason?: string): Promise<CloseInfo>;
  /** Ends at once. The browser finishes the close handshake by itself. */
  terminate(): void;
  /** For `await using`: `close()`. */
  [Symbol.asyncDispose](): Promise<void>;
}

export interface HeartbeatOptions {
  /** Send `message` after this long without a message from the server. Default: 30 s. */
  intervalMs?: number;
  /** End the connection after this much more. Default: 30 s. */
  timeoutMs?: number;
  /** Something that the server answers. Without it, the server must send messages of its own accord. */
  message?: string | ArrayBufferView;
}

export interface DialOptions {
  /** The subprotocols to offer. */
  protocols?: string | readonly string[];
  /** Default: 10 s. */
  handshakeTimeoutMs?: number;
}

export interface ConnectOptions<Data = unknown> extends DialOptions {
  /** A pending promise from this or from `onMessage` holds back further messages. */
  onConnect?(connection: ClientConnection<Data>): unknown;
  onMessage?(connection: ClientConnection<Data>, message: Message): unknown;
  /** Called once, after the other handlers have finished. */
  onDisconnect?(connection: ClientConnection<Data>, info: CloseInfo): unknown;
  /** A handler threw. By default this is logged. `connection` is undefined if there is none. */
  onError?(error: unknown, connection: ClientConnection<Data> | undefined): unknown;
  /** A send that finds this much queued ends the connection. Default: 64 MiB. */
  maxBufferedBytes?: number;
  /** How long `closed` waits for the close handshake. Default: 5 s. */
  closeTimeoutMs?: number;
  /** A page cannot see pings, so this listens for messages. Default: false. */
  heartbeat?: boolean | HeartbeatOptions;
  /** Gives up the handshake, and rejects with the signal's reason. An open connection is not affected. */
  signal?: AbortSignal;
  /** Becomes `connection.data`. */
  data?: Data;
}

/** Replaces the constructor's URL and options for one try. */
export interface FreshOptions extends DialOptions {
  url?: string | URL;
}

export interface ReconnectOptions<Data = unknown> extends ConnectOptions<Data>, RetryOptions {
  /** Called before each try, to fetch a token for example. It has `handshakeTimeoutMs` of its own, and then `signal` aborts. */
  beforeConnect?(context: {
    readonly lastError: WebSocketError | undefined;
    readonly signal: AbortSignal;
  }): FreshOptions | undefined | Promise<FreshOptions | undefined>;
  /** What may wait while there is no connection. Checked before a message joins. Default: 4 MiB. */
  maxQueuedBytes?: number;
  /** Closes the client. */
  signal?: AbortSignal;
}

/** How a `ReconnectingClient` ended. */
export interface ReconnectOutcome {
  /** Why it gave up; `undefined` after `close()`. */
  readonly error: WebSocketError | undefined;
  /** The queued messages that no connection took, in order. */
  readonly unsent: readonly (string | Uint8Array)[];
}

// The public face of a connection. The classes behind it stay private.
import type { Readable } from 'node:stream';
import type { CloseInfo } from '../common/errors.js';
import type { RequestHeaders } from '../protocol/http-head.js';

/** One whole message. It stays valid for as long as it is kept, unless `borrowMessages` is set. */
export interface Message {
  readonly isText: boolean;
  readonly bytes: Buffer;
  /** The bytes as UTF-8, decoded on first use. */
  readonly text: string;
  /** Throws a `WebSocketError` with the code `ERR_INVALID_JSON` if the text is not JSON. */
  json<Value = unknown>(): Value;
  toString(): string;
}

/** One message as it arrives, in Buffers. A message that is cut short is an error, never an early end. */
export interface MessageStream extends Readable {
  /** Text is checked before it is passed on, but a chunk may end inside a character: see `setEncoding`. */
  readonly isText: boolean;
}

/** A string goes as text, bytes as binary, and a `Message` as it came. */
export type Sendable = string | ArrayBufferView | ArrayBufferLike | Message;

/** A Node `Readable`, a web `ReadableStream`, a generator or an array. */
export type StreamSource = AsyncIterable<Sendable> | Iterable<Sendable>;

export interface SendOptions {
  /** Overrides the size threshold. Has no effect where compression was not agreed. */
  compress?: boolean;
  /** Takes the place of a message with the same key that is still unsent. */
  replaceKey?: string;
}

export interface SendStreamOptions {
  /** Sends a text message, whose bytes must be UTF-8. Default: binary, or the kind of a `MessageStream`. */
  text?: boolean;
  /** Default: true where compression was agreed. */
  compress?: boolean;
}

/** The HTTP request that opened a connection. */
export interface UpgradeRequest {
  /** The path and the query, as sent. */
  readonly url: string;
  /** Still percent-encoded. */
  readonly path: string;
  /** The route's path parameters, decoded. */
  readonly params: Readonly<Record<string, string>>;
  readonly query: URLSearchParams;
  readonly headers: RequestHeaders;
  readonly cookies: ReadonlyMap<string, string>;
  readonly origin: string | undefined;
  /** The subprotocols that the client offered. */
  readonly protocols: readonly string[];
  /** The peer's IP address; `undefined` on a Unix socket. */
  readonly remoteAddress: string | undefined;
}

export type ConnectionState = 'open' | 'closing' | 'closed';

/** One open WebSocket. Iterating over it ends after a close handshake, and throws after any other end. */
export interface Connection<Data = unknown> extends AsyncIterable<Message> {
  /** 128 random bits: unguessable, and unique across processes. */
  readonly id: string;
  /** What `onUpgrade` returned. Yours to change. */
  data: Data;
  readonly request: UpgradeRequest;
  /** The agreed subprotocol, or ''. */
  readonly protocol: string;
  /** The agreed `Sec-WebSocket-Extensions`, or ''. */
  readonly extensions: string;
  readonly state: ConnectionState;
  readonly remoteAddress: string | undefined;
  /** Bytes that were sent but that the operating system has not taken yet. */
  readonly bufferedBytes: number;
  /** Resolves when the socket has closed, without waiting for handlers. Never rejects. */
  readonly closed: Promise<CloseInfo>;

  /**
   * Queues a copy of `data`. Returns false when the caller should await `drain()`, and when the connection is
   * no longer open, in which case nothing is sent.
   */
  send(data: Sendable, options?: SendOptions): boolean;
  /**
   * Sends one message of any length at constant memory. Later sends wait behind it; control frames do not.
   * If the source fails once a part is out, the connection closes with 1011.
   */
  sendStream(source: StreamSource, options?: SendStreamOptions): Promise<void>;
  /** Resolves when what is queued has been written. Rejects when the connection is no longer open. */
  drain(): Promise<void>;
  /** Writes now what would leave at the end of this turn of the event loop. */
  flush(): void;

  /** Takes the next message. Rejects with a `ConnectionClosedError` when there will be none. */
  receive(options?: { signal?: AbortSignal }): Promise<Message>;
  /** Takes each message as a stream. Moving on to the next one discards what is unread. */
  streams(): AsyncIterableIterator<MessageStream>;

  /** Resolves with the round trip in milliseconds. */
  ping(): Promise<number>;
  /** Sends what is queued, then a Close frame, and returns `closed`. The default code is 1000. */
  close(code?: number, reason?: string): Promise<CloseInfo>;
  /** Closes the socket without a handshake. */
  terminate(): void;
  /** For `await using`: `close()`. */
  [Symbol.asyncDispose](): Promise<void>;
}

/** A pending promise from `onConnect`, `onMessage` or `onStream` holds back further messages: see `concurrency`. */
export interface ConnectionHandlers<Peer> {
  onConnect?(connection: Peer): unknown;
  onMessage?(connection: Peer, message: Message): unknown;
  /** In place of `onMessage`. What it leaves unread is discarded. */
  onStream?(connection: Peer, stream: MessageStream): unknown;
  /** Called once, after the other handlers have finished. */
  onDisconnect?(connection: Peer, info: CloseInfo): unknown;
  /** Only observes: the pong is sent anyway. */
  onPing?(connection: Peer, payload: Buffer): unknown;
  onPong?(connection: Peer, payload: Buffer): unknown;
  /** A handler threw. By default this is logged. `connection` is undefined if there is none yet. */
  onError?(error: unknown, connection: Peer | undefined): unknown;
}

export interface CompressionOptions {
  /** zlib's level, from 0 to 9. Default: 1. */
  level?: number;
  /** Shorter messages go uncompressed. Default: 1024. */
  threshold?: number;
  /** Lets a message refer to earlier ones, at a cost in memory. Default: false on a server, true on a client. */
  contextTakeover?: boolean;
  /** The window is 2 to this power in bytes, from 8 to 15. Default: 15. */
  windowBits?: number;
}

export interface HeartbeatOptions {
  /** Ping after this much silence. Default: 30 s. */
  intervalMs?: number;
  /** End the connection after this much more. Also the limit for `ping()`. Default: 30 s. */
  timeoutMs?: number;
}

/** `console` and pino both fit. Each call gets one line of text. */
export interface Logger {
  debug(line: string): void;
  info(line: string): void;
  warn(line: string): void;
  error(line: string): void;
}

export interface ConnectionOptions {
  /** Inclusive, after inflation. Default: 16 MiB on a server, 128 MiB on a client, and none for streams. */
  maxMessageBytes?: number;
  /** A peer that lets this much queue up is closed with 1008. Default: 64 MiB. */
  maxBufferedBytes?: number;
  /** How many promises of `onMessage` may be pending for one connection. Default: 1. */
  concurrency?: number;
  /** How long a close may take before the socket is dropped. Default: 5 s. */
  closeTimeoutMs?: number;
  heartbeat?: boolean | HeartbeatOptions;
  /** permessage-deflate. A server declines it unless this is set; a client offers it unless this is false. */
  compression?: boolean | CompressionOptions;
  /** Saves a copy, but a message's bytes then hold only until `onMessage` returns. */
  borrowMessages?: boolean;
  /** Without one, only the errors of handlers are logged, to the console. */
  logger?: Logger;
}

// The public errors, and the safe way to put text from outside into their messages. Also loaded in browsers.
import type { ResponseHeaders } from './headers.js';

/** Stable across releases. docs/api.md says what each one means. */
export type ErrorCode =
  | 'ERR_INVALID_OPTION'
  | 'ERR_INVALID_ARGUMENT'
  | 'ERR_INVALID_STATE'
  | 'ERR_SECOND_CONSUMER'
  | 'ERR_MESSAGE_EXPIRED'
  | 'ERR_INVALID_FRAME'
  | 'ERR_INVALID_CLOSE'
  | 'ERR_INVALID_UTF8'
  | 'ERR_INVALID_DEFLATE'
  | 'ERR_MESSAGE_TOO_BIG'
  | 'ERR_INVALID_JSON'
  | 'ERR_SLOW_READER'
  | 'ERR_MEMORY_LIMIT'
  | 'ERR_HANDLER_FAILED'
  | 'ERR_SOURCE_FAILED'
  | 'ERR_COMPRESSION_FAILED'
  | 'ERR_CONNECTION_CLOSED'
  | 'ERR_CONNECTION_LOST'
  | 'ERR_CLOSE_TIMEOUT'
  | 'ERR_HEARTBEAT_TIMEOUT'
  | 'ERR_PING_TIMEOUT'
  | 'ERR_HTTP'
  | 'ERR_LISTEN_FAILED'
  | 'ERR_CONNECT_FAILED'
  | 'ERR_HANDSHAKE_TIMEOUT'
  | 'ERR_HANDSHAKE_REFUSED'
  | 'ERR_HANDSHAKE_INVALID'
  | 'ERR_PROXY_REFUSED'
  | 'ERR_QUEUE_FULL'
  | 'ERR_INVALID_REPLY'
  | 'ERR_TOKEN_FILE'
  | 'ERR_INVALID_DOCUMENT'
  | 'ERR_BROKER_FAILED'
  | 'ERR_CLUSTER_TIMEOUT'
  | 'ERR_CLUSTER_FORMAT';

/** The root of every error that finwire raises. */
export class WebSocketError extends Error {
  override name = 'WebSocketError';
  declare readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }
}

/** The calling program made a mistake: a wrong option, argument or order of calls. */
export class UsageError extends WebSocketError {
  override name = 'UsageError';
}

/** The peer broke the protocol or a limit. */
export class ProtocolError extends WebSocketError {
  override name = 'ProtocolError';
  /** The code that the connection closes with. */
  declare readonly closeCode: number;

  constructor(code: ErrorCode, closeCode: number, message: string, options?: { cause?: unknown }) {
    super(code, message, options);
    this.closeCode = closeCode;
  }
}

/** How a connection ended. */
export interface CloseInfo {
  /** The peer's close code, or ours when we failed the connection; 1005 for none, 1006 for no Close frame. */
  readonly code: number;
  readonly reason: string;
  /** Whether both Close frames were exchanged. */
  readonly wasClean: boolean;
  /** What went wrong, if anything did. */
  readonly error: WebSocketError | undefined;
}

/** The connection ended, or began to, before an operation could finish. */
export class ConnectionClosedError extends WebSocketError {
  override name = 'ConnectionClosedError';
  declare readonly closeCode: number;
  declare readonly reason: string;
  declare readonly wasClean: boolean;

  constructor({ code, reason, wasClean, error }: CloseInfo) {
    const detail = error?.message ?? (reason && quote(reason));
    const message = `The connection closed with ${code}${detail ? `: ${detail}` : ''}`;
    super('ERR_CONNECTION_CLOSED', message, error && { cause: error });
    this.closeCode = code;
    this.reason = reason;
    this.wasClean = wasClean;
  }
}

/** The server answered, but not with a valid upgrade. */
export class HandshakeError extends WebSocketError {
  override name = 'HandshakeError';
  readonly status: number;
  readonly headers: ResponseHeaders;
  /** The first 64 KiB of the response's body, as UTF-8. */
  readonly body: string;

  constructor(
    code: ErrorCode,
    message: string,
    response: { status: number; headers: ResponseHeaders; body?: string },
    options?: { cause?: unknown },
  ) {
    super(code, message, options);
    this.status = response.status;
    this.headers = response.headers;
    this.body = response.body ?? '';
    // So that loggers pass them over: they may hold a cookie, or a URL with a token.
    Object.defineProperties(this, { headers: { enumerable: false }, body: { enumerable: false } });
  }
}

export interface HttpErrorOptions {
  /** Sent as plain text unless `headers` has a Content-Type. */
  body?: string;
  headers?: Readonly<Record<string, string | readonly string[]>>;
  cause?: unknown;
}

/** Throw it from `onUpgrade` to refuse a handshake with this status. */
export class HttpError extends WebSocketError {
  override name = 'HttpError';
  readonly status: number;
  readonly body: string;
  readonly headers: Readonly<Record<string, string | readonly string[]>>;

  constructor(status: number, options: HttpErrorOptions = {}) {
    const { body = '', headers = {} } = options;
    if (!Number.isInteger(status) || status < 200 || status > 599) {
      throw invalidArgument(`An HttpError's status must be 200 to 599, not ${status}`);
    }
    if (typeof body !== 'string') {
      throw invalidArgument("An HttpError's body must be a string");
    }
    if (typeof headers !== 'object' || headers === null) {
      throw invalidArgument("An HttpError's headers must be an object");
    }
    super('ERR_HTTP', body || `HTTP ${status}`, options);
    this.status = status;
    this.body = body;
    this.headers = Symbol.iterator in headers ? fromPairs(headers as Iterable<[string, string]>) : headers;
  }
}

/** From a Map, or from fetch's Headers, where Set-Cookie may come several times. */
function fromPairs(pairs: Iterable<[string, string]>): Record<string, string[]> {
  const headers: Record<string, string[]> = Object.create(null);
  for (const [name, value] of pairs) headers[name] = (headers[name] ?? []).concat(value);
  return headers;
}

export function invalidArgument(message: string): UsageError {
  return new UsageError('ERR_INVALID_ARGUMENT', message);
}

const QUOTED_LENGTH = 200;

/** Spells out the characters that could start a new log line or steer a terminal. */
export function escapeControls(text: string): string {
  return text.replace(
    /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A peer's text, made fit for an error message. */
export function quote(text: string): string {
  const shown = text.length > QUOTED_LENGTH ? `${text.slice(0, QUOTED_LENGTH)}...` : text;
  return escapeControls(JSON.stringify(shown));
}

/** Wraps what someone else threw, and repeats its message after `context`. */
export function wrapError(code: ErrorCode, context: string, cause: unknown): WebSocketError {
  return new WebSocketError(code, `${context}: ${escapeControls(describe(cause))}`, { cause });
}

function describe(thrown: unknown): string {
  // A failed dial to several addresses has no message of its own.
  if (thrown instanceof AggregateError && !thrown.message) return thrown.errors.map(describe).join('; ');
  // Not `instanceof Error`, which misses the errors of another realm, such as a test runner's sandbox.
  const message = typeof thrown === 'string' ? thrown : (thrown as Partial<Error> | undefined)?.message;
  if (typeof message === 'string' && message.trim() !== '') return message.trim();
  return `a thrown ${thrown === null ? 'null' : typeof thrown} without a message`;
}

/** For what a peer causes by leaving. A trace would show only our own code, and costs as much as a handshake. */
export function withoutStack<Made extends Error>(make: () => Made): Made {
  const { stackTraceLimit } = Error;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', 0);
  try {
    return make();
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

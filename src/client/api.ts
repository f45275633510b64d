// The public types of the client.
import type { LookupFunction } from 'node:net';
import type { ConnectionOptions as TlsConnectionOptions } from 'node:tls';
import type { WebSocketError } from '../common/errors.js';
import type { RetryOptions } from '../common/retry.js';
import type {
  Connection,
  ConnectionHandlers,
  ConnectionOptions,
  HeartbeatOptions,
} from '../connection/api.js';
import type { ResponseHeaders } from '../protocol/http-head.js';

export interface ClientConnection<Data = unknown> extends Connection<Data> {
  /** After redirects, and without credentials. */
  readonly url: string;
  /** Those of the 101, or of the 200 under HTTP/2. */
  readonly responseHeaders: ResponseHeaders;
}

export interface Credentials {
  username: string;
  password: string;
  /**
   * 'basic' sends them up front. 'digest' never sends the password itself. By default the client waits for a
   * challenge, and answers the strongest that it knows.
   */
  scheme?: 'basic' | 'digest';
}

/** An object, a `Map` or a `Headers`. */
export type NamedValues<Value> =
  Readonly<Record<string, Value | undefined>> | Iterable<readonly [string, Value]>;

/** As for `tls.connect`, without what says where to connect. */
export type ClientTlsOptions = Omit<TlsConnectionOptions, 'host' | 'port' | 'path' | 'socket' | 'timeout'>;

export interface ProxyOptions {
  /**
   * An `http:`, `https:`, `socks5:` or `socks5h:` URL, or 'env' to follow `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and
   * `NO_PROXY`.
   */
  url: string | URL;
  auth?: Credentials;
  /** For the CONNECT request. */
  headers?: NamedValues<string | readonly string[]>;
  /** For an `https:` proxy. */
  tls?: ClientTlsOptions;
}

/** How to reach a server, and what to tell it. */
export interface DialOptions {
  /** The subprotocols to offer. The server may choose none. */
  protocols?: string | readonly string[];
  headers?: NamedValues<string | readonly string[]>;
  /** A `URL` stands for its origin. */
  origin?: string | URL;
  cookies?: NamedValues<string>;
  auth?: Credentials;
  /** Certificates are verified, unless this or Node's `NODE_TLS_REJECT_UNAUTHORIZED` says otherwise. */
  tls?: ClientTlsOptions;
  /** Opens a stream of a shared HTTP/2 session (RFC 8441), and never falls back to HTTP/1.1. Default: false. */
  http2?: boolean;
  /** A URL or 'env' stands for `{ url }`. */
  proxy?: string | URL | ProxyOptions;
  /** A Unix socket to use in place of the URL's host and port. */
  socketPath?: string;
  /** In place of `dns.lookup`. This and the next four are as for `net.connect`. With a proxy they apply to dialling it. */
  lookup?: LookupFunction;
  family?: number | 'IPv4' | 'IPv6';
  localAddress?: string;
  autoSelectFamily?: boolean;
  autoSelectFamilyAttemptTimeout?: number;
  /** Credentials, cookies, headers and client certificates do not follow to another origin. Default: 0. */
  maxRedirects?: number;
  /** For all of it: DNS, proxy, TLS, challenges and redirects. Default: 10 s. */
  handshakeTimeoutMs?: number;
  /** For each response's head. Default: 32 KiB. */
  maxHeaderBytes?: number;
}

export interface ConnectOptions<Data = unknown>
  extends DialOptions,
    ConnectionOptions,
    ConnectionHandlers<ClientConnection<Data>> {
  /** `message` is what a browser sends in place of a ping. Node takes it, so that one program runs on both, and pings. */
  heartbeat?: boolean | HeartbeatOptions | (HeartbeatOptions & { message?: string | ArrayBufferView });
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
  readonly unsent: readonly (string | Buffer)[];
}

// The public types of the server.
import type { IncomingMessage } from 'node:http';
import type { PeerCertificate, TlsOptions } from 'node:tls';
import type { ErrorCode } from '../common/errors.js';
import type {
  Connection,
  ConnectionHandlers,
  ConnectionOptions,
  Sendable,
  SendOptions,
  UpgradeRequest,
} from '../connection/api.js';
import type { CookieOptions } from '../protocol/cookies.js';

export interface ServerRequest extends UpgradeRequest {
  /** Who passed the `auth` option's check. */
  readonly username: string | undefined;
  /** The client's certificate, if it sent one that `tls.ca` verifies. */
  readonly certificate: PeerCertificate | undefined;
  /**
   * Node's own request, with what middleware put on it. Only under `attach` and `handleUpgrade`.
   * Over HTTP/2 it is an `Http2ServerRequest`.
   */
  readonly raw?: IncomingMessage;
}

export interface ServerConnection<Data = unknown> extends Connection<Data> {
  readonly request: ServerRequest;
  /** The topics that this connection has subscribed to. They stay listed after the close, for `onDisconnect`. */
  readonly topics: ReadonlySet<string>;
  subscribe(topic: string): void;
  unsubscribe(topic: string): void;
}

/** The 101 response, while `onUpgrade` can still change it. */
export interface UpgradeResponse {
  /** One of `request.protocols`, or ''. Starts as the choice of the `protocols` option. */
  protocol: string;
  setHeader(name: string, value: string | readonly string[]): void;
  setCookie(name: string, value: string, options?: CookieOptions): void;
}

/** Passwords by user name, or a function that returns `undefined` for an unknown user. */
export type Users =
  | Readonly<Record<string, string>>
  | ReadonlyMap<string, string>
  | ((username: string, request: ServerRequest) => string | undefined | Promise<string | undefined>);

export interface BasicAuthOptions {
  scheme: 'basic';
  realm?: string;
  users?: Users;
  /** In place of `users`, for hashed or binary passwords. `password` is UTF-8, or else Latin-1. */
  verify?(
    username: string,
    password: string,
    request: ServerRequest,
    passwordBytes: Buffer,
  ): boolean | Promise<boolean>;
}

export interface DigestAuthOptions {
  scheme: 'digest';
  realm?: string;
  users: Users;
  /** In order of preference. Default: both. */
  algorithms?: readonly ('SHA-256' | 'MD5')[];
  /** Default: 5 minutes. */
  nonceLifetimeMs?: number;
}

export interface RateLimitOptions {
  messagesPerSecond: number;
  /** How many may come at once. Default: one second's worth. */
  burst?: number;
}

/** In bytes a second that peers may send. */
export interface BandwidthOptions {
  perConnection?: number;
  /** Shared by all connections of a route. */
  perRoute?: number;
}

/** A route inherits the server's options and its `onError`, but no other handler. */
export interface RouteOptions<Data = unknown>
  extends ConnectionOptions,
    ConnectionHandlers<ServerConnection<Data>> {
  /**
   * Only `true` admits. Anything else is a 403, unless it throws an `HttpError`. The server's guard covers every
   * route and runs before the route's own. A route leaves it only with `false`.
   */
  guard?: ((request: ServerRequest) => boolean | Promise<boolean>) | false;
  /** What it returns becomes `connection.data`. An error refuses, whether it is thrown or returned. */
  onUpgrade?(request: ServerRequest, response: UpgradeResponse): Data | Promise<Data>;
  /** The subprotocols to accept, the preferred one first. */
  protocols?: string | readonly string[];
  /**
   * The web pages that may connect. Default: those on the same host. A function must return `true` itself.
   * A request without `Origin` always passes.
   */
  origins?:
    | '*'
    | readonly string[]
    | ((origin: string, request: ServerRequest) => boolean | Promise<boolean>);
  auth?: BasicAuthOptions | DigestAuthOptions | false;
  /** A peer that sends faster is slowed down. A number stands for `messagesPerSecond`. */
  rateLimit?: number | RateLimitOptions | false;
  /** A peer that sends faster is slowed down. A number stands for `perConnection`. */
  bandwidth?: number | BandwidthOptions | false;
}

export interface TrustProxyOptions {
  /** Addresses, CIDR ranges, 'loopback', or 'unix' for whoever connects to a Unix socket. */
  proxies: readonly string[];
  /** The one header that those proxies set. Default: `x-forwarded-for`. */
  header?: string;
}

export interface ServerOptions<Data = unknown> extends RouteOptions<Data> {
  /** A longer HTTP head gets 431. Default: 32 KiB. */
  maxHeaderBytes?: number;
  /** From accepting a socket to the 101, with TLS and `onUpgrade`. Default: 10 s. */
  handshakeTimeoutMs?: number;
  /** Further handshakes get 503. */
  maxConnections?: number;
  /** Further handshakes get 429. Unfinished ones count, and IPv6 counts by /64. */
  maxConnectionsPerIp?: number;
  /** For all connections together. Those that hold most close with 1013. Default: half the machine's memory. */
  maxMemoryBytes?: number;
  /** The proxies that are trusted to give a client's address. A list stands for `proxies`. */
  trustProxy?: readonly string[] | TrustProxyOptions;
  /** A plain GET or HEAD of this path gets 200 on the server's own listeners. */
  healthPath?: string;
}

export interface ListenOptions {
  /** A number, or a string of its digits. 0 takes a free one. */
  port?: number | string;
  /** Default: every interface. */
  host?: string;
  /** A Unix socket or a Windows pipe, in place of `port`. */
  path?: string;
  /** The Unix socket's permissions, such as `0o600`. */
  mode?: number;
  /** The most connections that wait to be accepted. Default: 4096, if the system allows it. */
  backlog?: number;
  /** As for `tls.createServer`: `key` and `cert`, or `pfx`. For client certificates, `requestCert` and `ca`. */
  tls?: TlsOptions;
  /** Every socket must come from an address in `trustProxy`, and begin with a PROXY protocol header, version 1 or 2. */
  proxyProtocol?: boolean;
  /** Lets several processes listen on this port, as in Node 22.12 and later. Not on macOS or Windows. */
  reusePort?: boolean;
}

export interface ListenAddress {
  /** 0 on a Unix socket. */
  readonly port: number;
  /** The address that is bound; '' on a Unix socket. */
  readonly host: string;
  readonly path: string | undefined;
  /** Where a client on this machine connects. On a Unix socket it also needs `socketPath`. */
  readonly url: string;
}

export interface BroadcastOptions extends SendOptions {
  /** Who is left out: a connection or its id, or several. */
  except?: Connection | string | Iterable<Connection | string>;
}

export interface Route<Data = unknown> {
  readonly pattern: string;
  readonly connections: ReadonlyMap<string, ServerConnection<Data>>;
  /** Returns how many connections the message was queued for. */
  broadcast(data: Sendable, options?: BroadcastOptions): number;
}

/** For layers that follow a whole server, whatever its routes' handlers are. No promise is awaited. */
export interface ServerObserver<Data = unknown> {
  /** Before the route's `onConnect`. */
  onConnect?(connection: ServerConnection<Data>): void;
  /** When the socket has closed, before the route's `onDisconnect`. */
  onDisconnect?(connection: ServerConnection<Data>): void;
  /** The topic has gained its first subscriber. */
  onTopicStart?(topic: string): void;
  /** The topic has lost its last subscriber. */
  onTopicEnd?(topic: string): void;
  /** `close` has been called. */
  onClosing?(): void;
  /** Just before `close` resolves. */
  onClosed?(): void;
}

export type RefusalCause =
  | 'proxyProtocol'
  | 'tls'
  | 'malformed'
  | 'notWebSocket'
  | 'notFound'
  | 'origins'
  | 'auth'
  | 'guard'
  | 'onUpgrade'
  | 'handlerError'
  | 'maxConnections'
  | 'maxConnectionsPerIp'
  | 'timeout'
  | 'closing';

/** `clean` is a close handshake, and `terminated` a call to `terminate()`. */
export type CloseCause = 'clean' | 'terminated' | ErrorCode;

/** The first four are current values, and the rest are totals since the server was made. */
export interface ServerStats {
  readonly connections: number;
  readonly handshakes: number;
  /** Throttled peers that have hung up with input still unread. They count toward the limits on connections. */
  readonly draining: number;
  readonly topics: number;
  /** What counts toward `maxMemoryBytes`. */
  readonly memoryBytes: number;
  readonly accepted: number;
  readonly messagesReceived: number;
  readonly messagesSent: number;
  /** Frames as on the wire, with their headers. */
  readonly bytesReceived: number;
  readonly bytesSent: number;
  readonly refusals: Readonly<Partial<Record<RefusalCause, number>>>;
  readonly closes: Readonly<Partial<Record<CloseCause, number>>>;
}

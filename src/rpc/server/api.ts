// The public types of the router.
import type { Message, ServerConnection } from '../../index.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Schema } from '../schema.js';

/** What a handler, a middleware and `authorize` get. */
export interface RpcCall<
  Params = unknown,
  Services = unknown,
  Data = unknown,
  PathParam extends string = string,
> {
  /** The name as it was registered, with its prefixes. */
  readonly method: string;
  /** What the schema returned. Before `next()`, a middleware sees them as sent, and may replace them. */
  params: Params;
  /** The `:name` parts of the method's name, decoded. */
  readonly pathParams: Readonly<Record<PathParam, string>>;
  readonly isNotification: boolean;
  readonly connection: ServerConnection<Data>;
  readonly services: Services;
  /** Aborts on timeout, cancellation or disconnect, if the call is still unfinished. */
  readonly signal: AbortSignal;
  /** Sends a notification to the caller, such as progress. Returns false if the caller cannot get it. */
  readonly notify: (method: string, params?: unknown, options?: Pick<NotifyOptions, 'replace'>) => boolean;
}

/** What a subscription's generator gets. Its `signal` aborts when the subscription ends. */
export interface SubscriptionCall<
  Params = unknown,
  Services = unknown,
  Data = unknown,
  PathParam extends string = string,
> extends RpcCall<Params, Services, Data, PathParam> {
  /** If the subscriber resumes: the `cursor` of the last value that it took. It is the peer's text, so check it. */
  readonly cursor: string | undefined;
}

/** Returns the result, which is usually that of `next()`. */
export type Middleware<Services = unknown, Data = unknown> = (
  call: RpcCall<unknown, Services, Data>,
  next: () => Promise<unknown>,
) => unknown;

export interface RouterOptions<Services = unknown, Data = unknown> {
  /** Handed to this router's handlers and middleware. Default: those of the router that it is mounted on. */
  services?: Services;
  /** Gets every exception but an `RpcError`. Default: log it. `call` is undefined outside a call. */
  onError?(error: unknown, call: RpcCall<unknown, Services, Data> | undefined): unknown;
  /** For `rpc.discover`. */
  info?: { title?: string; version?: string; description?: string };
}

export interface MethodOptions<
  Call = RpcCall,
  Params extends Schema | undefined = Schema | undefined,
  Result extends Schema | undefined = Schema | undefined,
  Data = unknown,
> {
  /** Any Standard Schema. What it refuses gets -32602. */
  params?: Params;
  /** What it refuses is the server's fault, and goes to `onError`. */
  result?: Result;
  /** For `rpc.discover`. */
  description?: string;
  /** Default: needed wherever the router is served with `session`. `true` also refuses the call elsewhere. */
  session?: boolean;
  /** Runs after validation. Anything but `true` refuses with -32005. */
  authorize?(call: Call): boolean | Promise<boolean>;
  /** The most that the call's JSON may have. */
  maxPayloadBytes?: number;
  /** From the call's arrival, so waiting counts. */
  timeoutMs?: number;
  /** `false` refuses calls that want no reply. */
  notifications?: boolean;
  /** Runs this method's calls one at a time, across all connections. */
  serial?: boolean;
  /** Who else gets the result, as a notification with the name that was called. */
  broadcast?: 'all' | 'others' | ((connection: ServerConnection<Data>, call: Call) => boolean);
  /** Lets that notification replace an unsent one of the same name. */
  replace?: boolean;
}

/** They apply to its start, except that `result` checks each value. */
export type SubscriptionOptions<
  Call = SubscriptionCall,
  Params extends Schema | undefined = Schema | undefined,
  Value extends Schema | undefined = Schema | undefined,
> = Omit<MethodOptions<Call, Params, Value>, 'notifications' | 'serial' | 'broadcast' | 'replace'>;

export interface NotifyOptions<Data = unknown> {
  /** One connection, or a function that picks. Default: all. */
  to?: ServerConnection<Data> | ((connection: ServerConnection<Data>) => boolean);
  /** Takes the place of an unsent notification of the same method, so that a slow reader gets only the latest. */
  replace?: boolean;
}

export interface RpcLimits {
  /** For each connection. Further calls wait, and then the connection is not read. Default: 64. */
  maxConcurrentCalls?: number;
  /** Unfinished calls of one address's closed connections. Its new ones then close with 1013. Default: 1024. */
  maxAbandonedCalls?: number;
  /** For each connection. Default: 100. */
  maxSubscriptions?: number;
  /** Default: 100. */
  maxBatchLength?: number;
  /** Of arrays and objects in a call, the outermost included. Default: 64. */
  maxDepth?: number;
  /** For methods without their own. Default: none but the connection's `maxMessageBytes`. */
  maxPayloadBytes?: number;
  /** For methods without their own. Default: none. */
  timeoutMs?: number;
  /**
   * Under a session: how long a connection may take to open its first one. It then closes with 1008, even if it
   * calls open methods. Default: 10,000.
   */
  handshakeTimeoutMs?: number;
  /** For each connection. Default: 20 a second with bursts of 60 under a session, and none otherwise. */
  rateLimit?: { callsPerSecond: number; burst?: number } | false;
}

/** They run synchronously. A string that one of the first two returns replaces the text. */
export interface RpcHooks<Data = unknown> {
  /** Throw or return an `RpcError` to refuse the message. */
  beforeParse?(connection: ServerConnection<Data>, message: Message): unknown;
  /** If it throws, the caller gets -32603 in place of the reply. */
  beforeSend?(connection: ServerConnection<Data>, reply: string): unknown;
  /** The connection has queued the reply. */
  afterSend?(connection: ServerConnection<Data>, reply: string): unknown;
}

export interface SessionToken {
  readonly token: string;
  readonly epoch: number;
}

/** Such as a `TokenFile`. A session lasts for as long as the token and the epoch stay the same. */
export interface TokenSource {
  /** Called for each call that needs a session. If it throws, the call is refused. */
  current(): SessionToken;
}

export interface ServeOptions<Data = unknown> {
  /** Default: 'json-rpc'. */
  dialect?: 'json-rpc' | 'target' | 'command' | Dialect;
  /** Makes a `handshake` call with this token the condition for all others, and for notifications. */
  session?: TokenSource | false;
  /** Further fields for the result of a `handshake` that succeeds, beside `epoch`. */
  handshakeResult?: object;
  limits?: RpcLimits;
  hooks?: RpcHooks<Data>;
  /** `false` leaves out `rpc.discover`. */
  discover?: boolean;
}

/** For `server.route` or the server's constructor. To add to one, call it from your own and return its result. */
export interface RpcHandlers<Data = unknown> {
  /** Always 1. Calls run side by side up to `limits.maxConcurrentCalls`. */
  concurrency?: number;
  onConnect(connection: ServerConnection<Data>): void;
  onMessage(connection: ServerConnection<Data>, message: Message): Promise<void> | undefined;
  /** Resolves when the connection's calls have finished, so that `server.close()` waits for them. */
  onDisconnect(connection: ServerConnection<Data>): Promise<void> | undefined;
}

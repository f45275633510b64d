import { channel } from 'node:diagnostics_channel';
import { totalmem } from 'node:os';
import { type CloseInfo, quote } from '../common/errors.js';
import { warnOnce } from '../common/warnings.js';
import type { Endpoint } from '../connection/endpoint.js';
import { log, reportError } from '../connection/monitoring.js';
import { LazyRequest, NO_PARAMS, redactUrl } from '../connection/request.js';
import { type ConnectionGroup, createGroup, DEFAULT_HANDSHAKE_TIMEOUT_MS } from '../connection/settings.js';
import { MemoryBudget } from '../io/memory-budget.js';
import { IpLimiter } from './admission/addresses.js';
import { TrustedProxies } from './admission/trusted-proxies.js';
import type { CloseCause, RefusalCause, ServerOptions, ServerRequest, ServerStats } from './api.js';
import type { PlainResponse } from './handshake/response.js';
import { Observers } from './observers.js';
import { hasOwnHandlers } from './options.js';
import { toOriginForm } from './request.js';
import { type ConnectionMap, ServedRoute, type Warn } from './route.js';
import { type Match, RouteTable } from './route-table.js';
import { Topics } from './topics.js';

const refusals = channel('finwire.refusal');

interface Refusal {
  readonly cause: RefusalCause;
  /** Undefined when no response could be sent. */
  readonly status: number | undefined;
  readonly message: string;
  readonly remoteAddress: string | undefined;
  readonly request: ServerRequest | undefined;
}

/** What a shutdown needs of a handshake. */
interface Refusable {
  refuse(cause: RefusalCause, response: PlainResponse): void;
  destroy(): void;
}

/** What a server's listeners, handshakes and connections share. */
export class ServerContext {
  /** The public object, for diagnostics. */
  readonly server: object;
  readonly options: ServerOptions;
  readonly handshakeTimeoutMs: number;
  readonly maxConnections: number;
  readonly warn: Warn;
  readonly proxies: TrustedProxies | null;
  readonly ipLimiter: IpLimiter | null;
  readonly group: ConnectionGroup;
  readonly routes: RouteTable<ServedRoute> = new RouteTable();
  /** Holds the constructor's options, and takes the other paths if it has handlers. */
  readonly defaultRoute: ServedRoute;
  readonly connections: ConnectionMap = new Map();
  readonly observers: Observers = new Observers((error) =>
    reportError(this.defaultRoute.settings, error, undefined),
  );
  readonly topics: Topics = new Topics(this.observers);
  /** Every socket that is open but is not a connection. */
  readonly handshakes: Set<Refusable> = new Set();
  /** Connections whose sockets have closed, until their `onDisconnect` has finished. */
  readonly finishing: Set<Endpoint> = new Set();
  /** Throttled connections whose sockets have closed. They count toward the limits until all is read. */
  readonly draining: Set<Endpoint> = new Set();
  /** Handshakes that count toward `maxConnections`. */
  reserved = 0;
  /** Sockets that are kept only so that they can read their refusal. */
  readonly refusing: Set<object> = new Set();
  accepted = 0;
  isClosing = false;
  /** Set while closing, and called whenever something has ended. */
  onProgress: (() => void) | null = null;
  readonly #defaultMatch: Match<ServedRoute> | null;
  readonly #refusals: Partial<Record<RefusalCause, number>> = {};
  readonly #closes: Partial<Record<CloseCause, number>> = {};

  constructor(server: object, options: ServerOptions) {
    this.server = server;
    this.options = options;
    this.handshakeTimeoutMs = options.handshakeTimeoutMs ?? DEFAULT_HANDSHAKE_TIMEOUT_MS;
    this.maxConnections = options.maxConnections ?? Number.POSITIVE_INFINITY;
    this.warn = warnOnce(options.logger && ((line) => log(options.logger, 'warn', line)));
    this.proxies = options.trustProxy ? new TrustedProxies(options.trustProxy) : null;
    this.ipLimiter = options.maxConnectionsPerIp ? new IpLimiter(options.maxConnectionsPerIp) : null;
    const holders = (): Endpoint[] => [...this.connections.values(), ...this.finishing];
    this.group = createGroup(new MemoryBudget(options.maxMemoryBytes ?? halfOfMemory(), holders));
    this.defaultRoute = new ServedRoute(options, this.group);
    this.#defaultMatch = hasOwnHandlers(options) ? { target: this.defaultRoute, params: NO_PARAMS } : null;
  }

  findRoute(path: string): Match<ServedRoute> | null {
    return this.routes.match(path) ?? this.#defaultMatch;
  }

  recordClose({ wasClean, error }: CloseInfo): void {
    const cause = error?.code ?? (wasClean ? 'clean' : 'terminated');
    this.#closes[cause] = (this.#closes[cause] ?? 0) + 1;
  }

  recordRefusal(refusal: Refusal): void {
    const { cause, status, message, request, remoteAddress = 'a Unix socket' } = refusal;
    this.#refusals[cause] = (this.#refusals[cause] ?? 0) + 1;
    if (refusals.hasSubscribers) refusals.publish({ server: this.server, ...refusal });
    if (this.options.logger === undefined) return;
    const place = request === undefined ? '' : ` on ${quote(redactUrl(request.url))}`;
    log(this.options.logger, 'info', `refused ${remoteAddress}${place} (${status ?? cause}): ${message}`);
  }

  stats(): ServerStats {
    return {
      connections: this.connections.size,
      handshakes: this.handshakes.size - this.refusing.size,
      draining: this.draining.size,
      topics: this.topics.subscribers.size,
      memoryBytes: this.group.memory.bytes,
      accepted: this.accepted,
      ...this.group.traffic,
      refusals: { ...this.#refusals },
      closes: { ...this.#closes },
    };
  }
}

/** Among the servers that share an HTTP server, one with a route comes before one with handlers for every path. */
export function contextFor(contexts: readonly ServerContext[], target: string): ServerContext | undefined {
  const { path } = new LazyRequest(toOriginForm(target), {}, undefined);
  return contexts.find(({ routes }) => routes.match(path)) ?? contexts.find((each) => each.findRoute(path));
}

/** Of the container, or else of the machine. Without a limit, Node gives 0, undefined or a huge number. */
function halfOfMemory(): number {
  return Math.floor(Math.min(totalmem(), process.constrainedMemory?.() || Number.POSITIVE_INFINITY) / 2);
}

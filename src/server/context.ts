import { channel } from 'node:diagnostics_channel';
import { totalmem } from 'node:os';
import { type CloseInfo, quote } from '../common/errors.js';
import { warnOnce } from '../common/warnings.js';
import type { Logger } from '../connection/api.js';
import { log, reportError } from '../connection/monitoring.js';
import { NO_PARAMS, redactUrl } from '../connection/request.js';
import {
  type ConnectionGroup,
  createGroup,
  DEFAULT_HANDSHAKE_TIMEOUT_MS,
  DEFAULT_MAX_HEADER_BYTES,
} from '../connection/settings.js';
import { MemoryBudget } from '../io/memory-budget.js';
import { IpSlots } from './admission/slots.js';
import { TrustedProxies } from './admission/trusted-proxies.js';
import type { CloseCause, RefusalCause, ServerOptions, ServerRequest, ServerStats } from './api.js';
import type { Handshake } from './handshake/handshake.js';
import { Observers } from './observers.js';
import { hasOwnHandlers } from './options.js';
import { ServedRoute } from './route.js';
import { type Match, RouteTable } from './route-table.js';
import type { ServerEndpoint } from './server-endpoint.js';
import { Topics } from './topics.js';

const refusals = channel('finwire.refusal');

export interface Refusal {
  readonly cause: RefusalCause;
  /** Undefined when no response could be sent. */
  readonly status: number | undefined;
  readonly message: string;
  readonly remoteAddress: string | undefined;
  readonly request: ServerRequest | undefined;
}

/** What a server's listeners, handshakes and connections share. */
export class Hub {
  /** The public object, for diagnostics. */
  readonly server: object;
  readonly maxHeaderBytes: number;
  readonly handshakeTimeoutMs: number;
  readonly maxConnections: number;
  readonly healthPath: string | undefined;
  readonly logger: Logger | undefined;
  readonly warn: (code: string, message: string) => void;
  readonly proxies: TrustedProxies | null;
  readonly ipSlots: IpSlots | null;
  readonly group: ConnectionGroup;
  readonly routes: RouteTable<ServedRoute> = new RouteTable();
  /** Holds the constructor's options, and takes the other paths if it has handlers. */
  readonly defaultRoute: ServedRoute;
  readonly connections: Map<string, ServerEndpoint> = new Map();
  readonly observers: Observers = new Observers((error) =>
    reportError(this.defaultRoute.settings, error, undefined),
  );
  readonly topics: Topics = new Topics(this.observers);
  /** Every socket that is open but is not a connection. */
  readonly handshakes: Set<Handshake> = new Set();
  /** Connections whose sockets have closed, until their `onDisconnect` has finished. */
  readonly finishing: Set<ServerEndpoint> = new Set();
  /** Throttled connections whose sockets have closed. They keep their slots until their last message is read. */
  readonly draining: Set<ServerEndpoint> = new Set();
  /** Handshakes that hold one of `maxConnections`. */
  admitted = 0;
  /** Sockets that are kept only so that they can read their refusal. */
  unwelcome = 0;
  isClosing = false;
  /** Set while closing, and called whenever something has ended. */
  onProgress: (() => void) | null = null;
  readonly #defaultMatch: Match<ServedRoute> | null;
  readonly #refusals: Partial<Record<RefusalCause, number>> = {};
  readonly #closes: Partial<Record<CloseCause, number>> = {};
  #accepted = 0;

  constructor(server: object, options: ServerOptions) {
    this.server = server;
    this.maxHeaderBytes = options.maxHeaderBytes ?? DEFAULT_MAX_HEADER_BYTES;
    this.handshakeTimeoutMs = options.handshakeTimeoutMs ?? DEFAULT_HANDSHAKE_TIMEOUT_MS;
    this.maxConnections = options.maxConnections ?? Number.POSITIVE_INFINITY;
    this.healthPath = options.healthPath;
    this.logger = options.logger;
    this.warn = warnOnce(options.logger && ((line) => log(this.logger, 'warn', line)));
    this.proxies = options.trustProxy ? new TrustedProxies(options.trustProxy) : null;
    this.ipSlots = options.maxConnectionsPerIp ? new IpSlots(options.maxConnectionsPerIp) : null;
    const holders = (): ServerEndpoint[] => [...this.connections.values(), ...this.finishing];
    this.group = createGroup(new MemoryBudget(options.maxMemoryBytes ?? halfOfMemory(), holders));
    this.defaultRoute = new ServedRoute(options, this.group);
    this.#defaultMatch = hasOwnHandlers(options) ? { target: this.defaultRoute, params: NO_PARAMS } : null;
  }

  get hasSockets(): boolean {
    return this.connections.size > 0 || this.handshakes.size > 0;
  }

  findRoute(path: string): Match<ServedRoute> | null {
    return this.routes.match(path) ?? this.#defaultMatch;
  }

  addConnection(connection: ServerEndpoint): void {
    this.#accepted++;
    this.connections.set(connection.id, connection);
  }

  removeConnection(connection: ServerEndpoint, { wasClean, error }: CloseInfo): void {
    const cause = error?.code ?? (wasClean ? 'clean' : 'terminated');
    this.#closes[cause] = (this.#closes[cause] ?? 0) + 1;
    this.connections.delete(connection.id);
    this.finishing.add(connection);
    this.onProgress?.();
  }

  onConnectionFinished(connection: ServerEndpoint): void {
    this.finishing.delete(connection);
    this.onProgress?.();
  }

  recordRefusal(refusal: Refusal): void {
    const { cause, status, message, request, remoteAddress = 'a Unix socket' } = refusal;
    this.#refusals[cause] = (this.#refusals[cause] ?? 0) + 1;
    if (refusals.hasSubscribers) refusals.publish({ server: this.server, ...refusal });
    if (this.logger === undefined) return;
    const place = request === undefined ? '' : ` on ${quote(redactUrl(request.url))}`;
    log(this.logger, 'info', `refused ${remoteAddress}${place} (${status ?? cause}): ${message}`);
  }

  stats(): ServerStats {
    return {
      connections: this.connections.size,
      handshakes: this.handshakes.size - this.unwelcome,
      draining: this.draining.size,
      topics: this.topics.size,
      memoryBytes: this.group.memory.bytes,
      accepted: this.#accepted,
      ...this.group.traffic,
      refusals: { ...this.#refusals },
      closes: { ...this.#closes },
    };
  }
}

/** Of the container, or else of the machine. Without a limit, Node gives 0, undefined or a huge number. */
function halfOfMemory(): number {
  return Math.floor(Math.min(totalmem(), process.constrainedMemory?.() || Number.POSITIVE_INFINITY) / 2);
}

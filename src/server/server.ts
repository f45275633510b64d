import type { IncomingMessage } from 'node:http';
import type { Server as NetServer } from 'node:net';
import { Duplex } from 'node:stream';
import type { SecureContextOptions } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import { invalidArgument, UsageError } from '../common/errors.js';
import { applyRule, hasMethods, isObject, OBJECT, readOptions } from '../common/options.js';
import type { Sendable, SendOptions } from '../connection/api.js';
import { log } from '../connection/monitoring.js';
import { toPayload } from '../connection/outgoing/outgoing-message.js';
import { sendRules } from '../connection/settings.js';
import type {
  BroadcastOptions,
  ListenAddress,
  ListenOptions,
  Route,
  RouteOptions,
  ServerConnection,
  ServerObserver,
  ServerOptions,
  ServerStats,
} from './api.js';
import { ServerContext } from './context.js';
import { attach, type PlainRequest, takeUpgrade } from './listening/attach.js';
import { Listener } from './listening/listener.js';
import { observerRules } from './observers.js';
import { closeRules, inheritOptions, routeRules, serverRules } from './options.js';
import { PublicRoute, ServedRoute } from './route.js';
import { Shutdown } from './shutdown.js';
import { fanOut } from './topics.js';

/** `Data` is what `onUpgrade` returns. */
export class WebSocketServer<Data = unknown> {
  readonly #context: ServerContext;
  readonly #listeners: Listener[] = [];
  readonly #detachers: (() => void)[] = [];
  #shutdown: Shutdown | null = null;

  constructor(options: ServerOptions<Data> = {}) {
    this.#context = new ServerContext(this, readOptions(options, serverRules));
    // With the application's own object, as the copy leaves out what is `undefined`.
    this.#context.defaultRoute.warnOfUnsetChecks(options, this.#context.warn);
  }

  /** The connections of all routes, by id, until their sockets close. */
  get connections(): ReadonlyMap<string, ServerConnection<Data>> {
    return this.#context.connections as ReadonlyMap<string, ServerConnection<Data>>;
  }

  /** The option of that name, or Infinity. */
  get maxConnections(): number {
    return this.#context.maxConnections;
  }

  /** In `pattern`, `:name` takes one segment and a last `*name` takes the rest. */
  route<RouteData = unknown>(pattern: string, options: RouteOptions<RouteData>): Route<RouteData> {
    const context = this.#context;
    const inherited = inheritOptions(context.options, readOptions(options, routeRules));
    const route = new ServedRoute(inherited, context.group, context.defaultRoute.guards);
    context.routes.add(pattern, route);
    route.warnOfUnsetChecks(options, context.warn);
    if (context.options.onUpgrade !== undefined) route.warnIfOpen(pattern, options, context.warn);
    return new PublicRoute(pattern, route) as Route<RouteData>;
  }

  /** May be called again, to listen in several places. */
  async listen(options: ListenOptions): Promise<ListenAddress> {
    this.#checkOpen();
    const listener = new Listener(this.#context, options);
    const address = await listener.start();
    if (this.#context.isClosing) listener.close();
    this.#checkOpen();
    this.#listeners.push(listener);
    log(this.#context.options.logger, 'info', `listening on ${address.path ?? address.url}`);
    return address;
  }

  /** Gives new handshakes on the TLS listeners another certificate or CA. Open connections go on. */
  updateTls(options: SecureContextOptions): void {
    applyRule(OBJECT, options, 'The options');
    const acceptors = this.#listeners.flatMap((listener) => listener.tls ?? []);
    if (acceptors.length === 0) {
      const advice = 'For an attached HTTPS server, call its setSecureContext';
      throw new UsageError('ERR_INVALID_STATE', `The server does not listen with tls. ${advice}`);
    }
    for (const acceptor of acceptors) acceptor.update(options);
  }

  /** Takes the WebSockets of a `node:http`, `node:https` or `node:http2` server, which stays the caller's to close. */
  attach(httpServer: NetServer): void {
    this.#checkOpen();
    // By its shape, as Bun's HTTP server is no net.Server.
    if (!isObject(httpServer) || !hasMethods(httpServer, 'on', 'listen', 'address')) {
      const advice = 'With Express pass what app.listen() returns, and with Fastify pass app.server';
      throw invalidArgument(`attach takes a node:http, node:https or node:http2 server. ${advice}`);
    }
    this.#detachers.push(attach(httpServer, this.#context));
  }

  /** Takes the three arguments of one `upgrade` event. A process that was sent the socket passes a plain request. */
  handleUpgrade(
    request: IncomingMessage | PlainRequest,
    socket: Duplex,
    head: Buffer = Buffer.alloc(0),
  ): void {
    const early = toBuffer(head);
    const hasHeaders = Array.isArray((request as IncomingMessage)?.rawHeaders) || isObject(request?.headers);
    if (!(socket instanceof Duplex) || !hasHeaders || early === null) {
      const message = "handleUpgrade takes the request, socket and head of an HTTP server's 'upgrade' event";
      throw invalidArgument(message);
    }
    takeUpgrade(this.#context, request, socket, early);
  }

  /** Returns how many connections the message was queued for. */
  broadcast(data: Sendable, options?: BroadcastOptions): number {
    return fanOut(this.#context.connections, data, options);
  }

  /** Returns how many subscribers the message was queued for. */
  publish(topic: string, data: Sendable, options?: BroadcastOptions): number {
    return fanOut(this.#context.topics.subscribersOf(topic), data, options);
  }

  /** The topics that have a subscriber now. */
  topics(): string[] {
    return [...this.#context.topics.subscribers.keys()];
  }

  /** The present subscribers of `topic`. Ask again instead of keeping the result. */
  subscribers(topic: string): ReadonlySet<ServerConnection<Data>> {
    return this.#context.topics.subscribersOf(topic) as ReadonlySet<ServerConnection<Data>>;
  }

  /** Returns false if no open connection has this id. */
  sendTo(id: string, data: Sendable, options?: SendOptions): boolean {
    const payload = toPayload(data);
    const checked = options === undefined ? undefined : readOptions(options, sendRules);
    const connection = this.#context.connections.get(id);
    return connection !== undefined && (connection.send(payload, checked) || connection.state === 'open');
  }

  /** Returns a function that ends the observation. What an observer throws goes to `onError`. */
  observe(observer: ServerObserver<Data>): () => void {
    const checked = readOptions(observer, observerRules);
    this.#checkOpen();
    return this.#context.observers.add(checked);
  }

  stats(): ServerStats {
    return this.#context.stats();
  }

  /**
   * Stops listening, closes every connection with 1001, and resolves when their `onDisconnect` has finished.
   * After `timeoutMs` (default: `closeTimeoutMs`) it terminates those that remain, and waits for no handler's
   * promise. A further call can bring that moment forward.
   */
  async close(options: { timeoutMs?: number } = {}): Promise<void> {
    let { timeoutMs } = readOptions(options, closeRules);
    const context = this.#context;
    if (this.#shutdown === null) {
      timeoutMs ??= context.defaultRoute.settings.closeTimeoutMs;
      for (const detach of this.#detachers) detach();
      this.#shutdown = new Shutdown(context, this.#listeners);
      this.#shutdown.start();
    }
    if (timeoutMs !== undefined) this.#shutdown.addDeadline(timeoutMs);
    return this.#shutdown.wait();
  }

  /** The same as `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): void {
    if (this.#context.isClosing)
      throw new UsageError('ERR_INVALID_STATE', 'The server is closed. Make a new one');
  }
}

/** Also from what `subprocess.send` makes of a Buffer: its JSON. */
function toBuffer(bytes: unknown): Buffer | null {
  if (Buffer.isBuffer(bytes)) return bytes;
  const content = isObject(bytes) && bytes.type === 'Buffer' ? bytes.data : bytes;
  if (!isUint8Array(content) && !Array.isArray(content)) return null;
  return Buffer.from(Uint8Array.from(content).buffer);
}

import type { CloseInfo } from '../common/errors.js';
import { isThenable } from '../common/promises.js';
import { Endpoint, type Opening } from '../connection/endpoint.js';
import type { Throttle } from '../connection/incoming/receiver.js';
import { announceConnect, announceDisconnect } from '../connection/monitoring.js';
import type { ServerConnection, ServerRequest } from './api.js';
import type { ServerContext } from './context.js';
import type { ServedRoute } from './route.js';
import { checkTopic } from './topics.js';

/** A connection as a server holds it: listed, counted and subscribed until its socket closes. */
export class ServerEndpoint extends Endpoint implements ServerConnection {
  declare readonly request: ServerRequest;
  readonly #context: ServerContext;
  readonly #route: ServedRoute;
  readonly #ipKey: string | null;
  readonly #throttle: Throttle | null;
  #topics: Set<string> | null = null;

  constructor(context: ServerContext, route: ServedRoute, opening: Opening<unknown>, ipKey: string | null) {
    super(route.settings, opening);
    this.#context = context;
    this.#route = route;
    this.#ipKey = ipKey;
    this.#throttle = route.makeThrottle?.(this) ?? null;
  }

  get topics(): ReadonlySet<string> {
    this.#topics ??= new Set();
    return this.#topics;
  }

  subscribe(topic: string): void {
    checkTopic(topic);
    // A handler may still run after the close, when nothing would end the subscription.
    if (this.state === 'closed') return;
    this.#topics ??= new Set();
    this.#topics.add(topic);
    this.#context.topics.add(topic, this);
  }

  unsubscribe(topic: string): void {
    checkTopic(topic);
    if (this.#topics?.delete(topic)) this.#context.topics.remove(topic, this);
  }

  /** Sends the 101, which HTTP/2 has not, and starts to call the handlers. */
  open(responseHead: string | null): void {
    const context = this.#context;
    if (responseHead !== null) this.writeHead(responseHead);
    context.accepted++;
    context.connections.set(this.id, this);
    // Nobody can ask for the default route's.
    if (this.#route !== context.defaultRoute) this.#route.connections.set(this.id, this);
    announceConnect(this, context.server, this.settings.logger);
    context.observers.emit('onConnect', this);
    this.start(this.#throttle);
    this.resumeReading();
  }

  protected override onSocketClosed(outcome: CloseInfo): void {
    const context = this.#context;
    context.recordClose(outcome);
    context.connections.delete(this.id);
    context.finishing.add(this);
    context.onProgress?.();
    this.#route.connections.delete(this.id);
    // Or a peer could multiply its allowance, by sending a burst, hanging up and dialling again.
    const isDraining = this.#throttle !== null && (this.#throttle.isPaused || this.transport.hasBacklog);
    if (isDraining) context.draining.add(this);
    else context.ipLimiter?.release(this.#ipKey);
    // The set stays, so that `onDisconnect` can tell the others in those topics.
    if (this.#topics !== null) for (const topic of this.#topics) context.topics.remove(topic, this);
    announceDisconnect(this, context.server, this.settings.logger, outcome);
    context.observers.emit('onDisconnect', this);
    super.onSocketClosed(outcome);
  }

  override onHandlersPending(): void {
    this.#context.onProgress?.();
  }

  override onFinished(): void {
    const context = this.#context;
    if (this.#throttle !== null && context.draining.delete(this)) context.ipLimiter?.release(this.#ipKey);
    const result = super.onFinished();
    const finish = (): void => {
      context.finishing.delete(this);
      context.onProgress?.();
    };
    if (isThenable(result)) this.settings.awaitHandler(result, finish, finish);
    else finish();
  }
}

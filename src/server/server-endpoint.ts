import type { CloseInfo } from '../common/errors.js';
import { isThenable } from '../common/promises.js';
import { Endpoint, type Opening } from '../connection/endpoint.js';
import type { Throttle } from '../connection/incoming/receiver.js';
import { announceConnect, announceDisconnect } from '../connection/monitoring.js';
import type { ServerConnection, ServerRequest } from './api.js';
import type { Hub } from './context.js';
import type { ServedRoute } from './route.js';
import { checkTopic } from './topics.js';

/** A connection as a server holds it: listed, counted and subscribed until its socket closes. */
export class ServerEndpoint extends Endpoint implements ServerConnection {
  declare readonly request: ServerRequest;
  readonly #hub: Hub;
  readonly #route: ServedRoute;
  readonly #ipSlot: string | null;
  readonly #throttle: Throttle | null;
  #topics: Set<string> | null = null;

  constructor(hub: Hub, route: ServedRoute, opening: Opening<unknown>, ipSlot: string | null) {
    super(route.settings, opening);
    this.#hub = hub;
    this.#route = route;
    this.#ipSlot = ipSlot;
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
    this.#hub.topics.add(topic, this);
  }

  unsubscribe(topic: string): void {
    checkTopic(topic);
    if (this.#topics?.delete(topic)) this.#hub.topics.remove(topic, this);
  }

  /** Sends the 101, and lets the handlers in. */
  open(responseHead: string): void {
    const hub = this.#hub;
    this.writeHead(responseHead);
    hub.addConnection(this);
    this.#route.connections.set(this.id, this);
    announceConnect(this, hub.server, this.settings.logger);
    hub.observers.tell('onConnect', this);
    this.start(this.#throttle);
    this.resumeReading();
  }

  protected override onSocketClosed(outcome: CloseInfo): void {
    const hub = this.#hub;
    hub.removeConnection(this, outcome);
    this.#route.connections.delete(this.id);
    // Or a peer could multiply its allowance, by sending a burst, hanging up and dialling again.
    const throttle = this.#throttle;
    if (throttle !== null && (throttle.isResting || this.transport.hasBacklog)) hub.draining.add(this);
    else this.#releaseIpSlot();
    // The set stays, so that `onDisconnect` can tell the others in those topics.
    if (this.#topics !== null) for (const topic of this.#topics) hub.topics.remove(topic, this);
    announceDisconnect(this, hub.server, this.settings.logger, outcome);
    hub.observers.tell('onDisconnect', this);
    super.onSocketClosed(outcome);
  }

  override onHandlersPending(): void {
    this.#hub.onProgress?.();
  }

  override onFinished(): void {
    if (this.#throttle !== null && this.#hub.draining.delete(this)) this.#releaseIpSlot();
    const result = super.onFinished();
    const finish = (): void => this.#hub.onConnectionFinished(this);
    if (isThenable(result)) this.settings.awaitHandler(result, finish, finish);
    else finish();
  }

  #releaseIpSlot(): void {
    if (this.#ipSlot !== null) this.#hub.ipSlots?.release(this.#ipSlot);
  }
}

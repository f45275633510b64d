import { isThenable } from '../common/promises.js';
import type { ServerConnection } from '../index.js';
import { askRegistry, type Context, ROUTE_BATCH } from './context.js';
import { hookError, ignore } from './faults.js';
import { encodeRoute } from './formats/records.js';
import { Mirror } from './mirror.js';

/** Expiry only clears up after a dead node, whose routes count for nothing, so refreshes can be rare. */
const BEATS_PER_SWEEP = 20;
/** A route's turn may come first in one sweep and last in the next. The third is to spare. */
const BEATS_TO_LIVE = 3 * BEATS_PER_SWEEP;

/** Keeps a route in the registry for each of this node's connections. */
export class Routes {
  readonly mirror: Mirror;
  readonly #context: Context;
  /** The ids that this sweep has yet to refresh, and the beats that it has left. */
  #sweep: string[] = [];
  #beatsLeft = 0;

  constructor(context: Context) {
    this.#context = context;
    this.mirror = new Mirror(
      {
        batchSize: ROUTE_BATCH,
        add: (ids) => this.#put(ids),
        remove: (ids) => askRegistry(context, (link) => link.removeRoutes(ids)),
      },
      context.report,
    );
    for (const id of context.server.connections.keys()) this.mirror.add(id);
  }

  /** Refreshes a share of the routes, so that the registry's load is even. */
  onBeat(): void {
    const { connections } = this.#context.server;
    if (this.#beatsLeft === 0) {
      this.#sweep = [...connections.keys()];
      this.#beatsLeft = BEATS_PER_SWEEP;
    }
    const due = this.#sweep.splice(0, Math.ceil(this.#sweep.length / this.#beatsLeft--));
    this.mirror.repeat(due.filter((id) => connections.has(id)));
  }

  putAllAgain(): void {
    this.mirror.repeat(this.#context.server.connections.keys());
  }

  /** Keeps `sync` from resolving until the registry has answered again. */
  doubt(): void {
    const [id] = this.#context.server.connections.keys();
    if (id !== undefined) this.mirror.repeat([id]);
  }

  removeAll(): Promise<void> {
    for (const id of this.#context.server.connections.keys()) this.mirror.remove(id);
    return this.mirror.sync();
  }

  async #put(ids: readonly string[]): Promise<void> {
    const { server, settings } = this.#context;
    const routes = new Map<string, string>();
    for (const id of ids) {
      const connection = server.connections.get(id);
      if (connection !== undefined) routes.set(id, this.#recordOf(connection));
    }
    if (routes.size > 0)
      await askRegistry(this.#context, (link) =>
        link.putRoutes(routes, BEATS_TO_LIVE * settings.heartbeatMs),
      );
  }

  /** A connection stays reachable even if its metadata fails. */
  #recordOf(connection: ServerConnection): string {
    const { id: nodeId, settings, report } = this.#context;
    try {
      const metadata = settings.routeMetadata?.(connection);
      if (!isThenable(metadata)) return encodeRoute({ nodeId, metadata });
      metadata.then(undefined, ignore);
      report(hookError('routeMetadata', 'It must return a value, not a promise'));
    } catch (error) {
      report(hookError('routeMetadata', error));
    }
    return encodeRoute({ nodeId, metadata: undefined });
  }
}

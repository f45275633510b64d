import { ignore, isThenable } from '../../common/promises.js';
import type { ServerConnection } from '../../index.js';
import { askRegistry, type Context } from '../context.js';
import { hookError } from '../errors.js';
import { encodeRoute } from '../formats/records.js';
import { ROUTE_BATCH } from '../links.js';
import { ReplicatedSet } from '../replicated-set.js';

/** Expiry only clears up after a dead node, whose routes are ignored, so refreshes can be rare. */
const BEATS_PER_SWEEP = 20;
/** A route may be refreshed first in one sweep and last in the next. The third sweep is a margin. */
const BEATS_TO_LIVE = 3 * BEATS_PER_SWEEP;

/** Keeps a route in the registry for each of this node's connections. */
export class Routes extends ReplicatedSet {
  readonly #context: Context;
  /** The ids that this sweep has yet to refresh, and the beats that it has left. */
  #sweep: string[] = [];
  #beatsLeft = 0;

  constructor(context: Context) {
    const remove = (ids: string[]) => askRegistry(context, (link) => link.removeRoutes(ids));
    super({ batchSize: ROUTE_BATCH, add: (ids) => this.#put(ids), remove }, context.reportError);
    this.#context = context;
    for (const id of context.server.connections.keys()) this.add(id);
  }

  /** Refreshes a share of the routes, so that the registry's load is even. */
  onBeat(): void {
    const { connections } = this.#context.server;
    if (this.#beatsLeft === 0) {
      this.#sweep = [...connections.keys()];
      this.#beatsLeft = BEATS_PER_SWEEP;
    }
    const due = this.#sweep.splice(0, Math.ceil(this.#sweep.length / this.#beatsLeft--));
    this.resend(due.filter((id) => connections.has(id)));
  }

  resendAll(): void {
    this.resend(this.#context.server.connections.keys());
  }

  /** Keeps `sync` from resolving until the registry has answered again. */
  requireAnswer(): void {
    const [id] = this.#context.server.connections.keys();
    if (id !== undefined) this.resend([id]);
  }

  removeAll(): Promise<void> {
    for (const id of this.#context.server.connections.keys()) this.remove(id);
    return this.sync();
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
    const { id: nodeId, settings, reportError } = this.#context;
    try {
      const metadata = settings.routeMetadata?.(connection);
      if (!isThenable(metadata)) return encodeRoute({ nodeId, metadata });
      metadata.then(undefined, ignore);
      reportError(hookError('routeMetadata', 'It must return a value, not a promise'));
    } catch (error) {
      reportError(hookError('routeMetadata', error));
    }
    return encodeRoute({ nodeId, metadata: undefined });
  }
}

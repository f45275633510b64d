import { CoalescedTask, within } from '../../common/brokers/timing.js';
import type { WebSocketError } from '../../index.js';
import type { ConnectionRoute } from '../api.js';
import { askRegistry, type Context } from '../context.js';
import { decodeNode, decodeRoute, type NodeRecord } from '../formats/records.js';
import { ROUTE_BATCH } from '../links.js';

/** Ids come from peers, so what cannot be one never reaches the registry. Looser than today's ids need. */
const CONNECTION_ID = /^[\w-]{1,64}$/;

/** A route that cannot be read fails its own lookup and no other. */
type LookupResults = Map<string, ConnectionRoute | WebSocketError>;

/** Reads the registry. However many ask, one request of each kind is under way. */
export class Directory {
  readonly #context: Context;
  readonly #listings = new CoalescedTask(() => askRegistry(this.#context, (link) => link.listNodes()));
  readonly #lookups = new CoalescedTask(() => this.#lookUpAll());
  readonly #wanted = new Set<string>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Sorted by id. A record that cannot be read is reported and left out. */
  async nodes(): Promise<NodeRecord[]> {
    const records = await askRegistry(this.#context, () => this.#listings.run());
    const nodes = records.flatMap((record) => {
      try {
        return decodeNode(record);
      } catch (error) {
        this.#context.reportError(error as WebSocketError);
        return [];
      }
    });
    return nodes.sort((one, other) => (one.id < other.id ? -1 : 1));
  }

  /** Undefined unless the route's node is alive, as a dead node's routes outlast it. */
  async locate(
    id: string,
    timeoutMs: number = this.#context.settings.timeoutMs,
  ): Promise<ConnectionRoute | undefined> {
    if (!CONNECTION_ID.test(id)) return undefined;
    this.#wanted.add(id);
    const found = (await within(timeoutMs, 'The registry', () => this.#lookups.run())).get(id);
    if (found instanceof Error) throw found;
    return found;
  }

  async #lookUpAll(): Promise<LookupResults> {
    const ids = [...this.#wanted];
    this.#wanted.clear();
    const results: LookupResults = new Map();
    for (let start = 0; start < ids.length; start += ROUTE_BATCH) {
      const batch = ids.slice(start, start + ROUTE_BATCH);
      const records = await askRegistry(this.#context, (link) => link.getRoutes(batch));
      for (const [index, record] of records.entries()) {
        if (record === undefined) continue;
        try {
          results.set(batch[index], decodeRoute(record));
        } catch (error) {
          results.set(batch[index], error as WebSocketError);
        }
      }
    }
    const owners = [...results.values()].flatMap((found) => (found instanceof Error ? [] : found.nodeId));
    const nodes = [...new Set(owners)];
    const answers = await askRegistry(this.#context, (link) =>
      Promise.all(nodes.map((id) => link.hasNode(id))),
    );
    const alive = new Set(nodes.filter((_id, index) => answers[index]));
    for (const [id, found] of results)
      if (!(found instanceof Error || alive.has(found.nodeId))) results.delete(id);
    return results;
  }
}

import { afterTurn } from '../../common/event-loop.js';
import type { Registry, Transport } from '../links.js';

type Clock = Pick<typeof performance, 'now'>;

interface Row {
  readonly record: string;
  /** That of the node's beats. A test's fake clock must not end what a real timer is to renew, nor the reverse. */
  readonly clock: Clock;
  readonly expiresAt: number;
}

function hasExpired(row: Row | undefined): boolean {
  return row !== undefined && row.expiresAt <= row.clock.now();
}

/** Records that expire, without timers. */
class Table {
  readonly #rows = new Map<string, Row>();
  #putsUntilSweep = 0;

  /** Of `ids`, or of all. */
  async read(ids: readonly string[] = [...this.#rows.keys()]): Promise<(string | undefined)[]> {
    // After a stall or a leap of the clock, the beats that are due come first.
    if (ids.some((id) => hasExpired(this.#rows.get(id)))) await afterTurn();
    return ids.map((id) => this.#get(id));
  }

  /** Returns whether it was there. */
  put(id: string, record: string, ttlMs: number, clock: Clock): boolean {
    const wasThere = this.#get(id) !== undefined;
    this.#rows.set(id, { record, clock, expiresAt: clock.now() + ttlMs });
    if (this.#putsUntilSweep-- <= 0) this.#sweep();
    return wasThere;
  }

  remove(id: string): void {
    this.#rows.delete(id);
  }

  #get(id: string): string | undefined {
    const row = this.#rows.get(id);
    return hasExpired(row) ? undefined : row?.record;
  }

  #sweep(): void {
    for (const [id, row] of this.#rows) if (hasExpired(row)) this.#rows.delete(id);
    this.#putsUntilSweep = this.#rows.size;
  }
}

/** A registry for the nodes of one process. Those that are given the same one find each other. */
export function memoryRegistry(): Registry {
  const clusters = new Map<string, { nodes: Table; routes: Table }>();
  return {
    async open({ prefix }) {
      const { nodes, routes } = clusters.get(prefix) ?? { nodes: new Table(), routes: new Table() };
      clusters.set(prefix, { nodes, routes });
      let clock: Clock = performance;
      return {
        async putNode(id, record, ttlMs) {
          clock = performance;
          return nodes.put(id, record, ttlMs, clock);
        },
        hasNode: async (id) => (await nodes.read([id]))[0] !== undefined,
        listNodes: async () => (await nodes.read()).filter((record) => record !== undefined),
        removeNode: async (id) => nodes.remove(id),
        async putRoutes(records, ttlMs) {
          for (const [id, record] of records) routes.put(id, record, ttlMs, clock);
        },
        getRoutes: (ids) => routes.read(ids),
        async removeRoutes(ids) {
          for (const id of ids) routes.remove(id);
        },
        async close() {},
      };
    },
  };
}

interface Listener {
  readonly prefix: string;
  readonly channels: Set<string>;
  onEnvelope(envelope: Uint8Array): void;
}

/** A transport for the nodes of one process. Those that are given the same one reach each other. */
export function memoryTransport(): Transport {
  const listeners = new Set<Listener>();
  return {
    async open({ prefix }, onEnvelope) {
      const own: Listener = { prefix, channels: new Set(), onEnvelope };
      listeners.add(own);
      return {
        async publish(channel, envelope) {
          const subscribers = [...listeners].filter(
            (each) => each.prefix === prefix && each.channels.has(channel),
          );
          for (const subscriber of subscribers) subscriber.onEnvelope(envelope);
          return subscribers.length > 0;
        },
        async subscribe(channels) {
          for (const channel of channels) own.channels.add(channel);
        },
        async unsubscribe(channels) {
          for (const channel of channels) own.channels.delete(channel);
        },
        async close() {
          listeners.delete(own);
        },
      };
    },
  };
}

import { invalidArgument } from '../../common/errors.js';
import type { Strategy } from '../api.js';
import type { NodeRecord } from '../formats/records.js';

const STRATEGIES: readonly Strategy[] = ['least-connections', 'round-robin', 'least-resources', 'random'];

export function checkStrategy(strategy: Strategy): void {
  if (!STRATEGIES.includes(strategy))
    throw invalidArgument(`The strategy must be one of ${STRATEGIES.join(', ')}`);
}

/** Chooses nodes for new clients. */
export class Balancer {
  /** Our picks since each node's latest beat. Without them, all clients between two beats would go to one node. */
  #picks = new Map<string, { beat: number; count: number }>();
  #lastRoundRobinId = '';

  /** `nodes` is sorted by id. */
  pick(nodes: readonly NodeRecord[], strategy: Strategy): NodeRecord | undefined {
    const open = nodes.filter(takesClients);
    this.#picks = new Map(open.map((node) => [node.id, { beat: node.beat, count: this.#picksOf(node) }]));
    if (open.length === 0) return undefined;
    // Picks are only a guess at connections, so they put a node last but never out.
    const belowLimit = open.filter((node) => this.#expected(node) < node.maxConnections);
    const node = this.#choose(belowLimit.length > 0 ? belowLimit : open, strategy);
    this.#picks.set(node.id, { beat: node.beat, count: this.#picksOf(node) + 1 });
    return node;
  }

  #choose(nodes: readonly NodeRecord[], strategy: Strategy): NodeRecord {
    switch (strategy) {
      case 'least-connections':
        return lowest(nodes, (node) => this.#expected(node));
      case 'least-resources':
        // The scarcer resource counts, and is taken to grow in step with the connections.
        return lowest(
          nodes,
          (node) => (Math.max(node.cpu, node.memory) * (this.#expected(node) + 1)) / (node.connections + 1),
        );
      case 'random':
        return anyOf(nodes);
      case 'round-robin': {
        const node = nodes.find(({ id }) => id > this.#lastRoundRobinId) ?? nodes[0];
        this.#lastRoundRobinId = node.id;
        return node;
      }
    }
  }

  #picksOf({ id, beat }: NodeRecord): number {
    const picks = this.#picks.get(id);
    return picks?.beat === beat ? picks.count : 0;
  }

  #expected(node: NodeRecord): number {
    return node.connections + this.#picksOf(node);
  }
}

function takesClients({ url, status, connections, maxConnections }: NodeRecord): boolean {
  return url !== undefined && status === 'active' && connections < maxConnections;
}

/** Ties are broken at random, so that several balancers do not all choose alike. */
function lowest(nodes: readonly NodeRecord[], scoreOf: (node: NodeRecord) => number): NodeRecord {
  const best = Math.min(...nodes.map(scoreOf));
  return anyOf(nodes.filter((node) => scoreOf(node) === best));
}

function anyOf(nodes: readonly NodeRecord[]): NodeRecord {
  return nodes[Math.floor(Math.random() * nodes.length)];
}

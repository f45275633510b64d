import { invalidArgument } from '../common/errors.js';
import { readOptions } from '../common/options.js';
import {
  type BroadcastOptions,
  type Sendable,
  UsageError,
  WebSocketError,
  WebSocketServer,
} from '../index.js';
import type {
  ClusterNode,
  ClusterOptions,
  ConnectionRoute,
  NodeStatus,
  SendToOptions,
  Strategy,
} from './api.js';
import { Balancer, checkStrategy } from './discovery/balancer.js';
import type { NodeRecord } from './formats/records.js';
import { hasLeftError, LocalNode } from './local-node.js';
import { checkId } from './messaging/arguments.js';
import { milliseconds, settingsOf } from './options.js';

/** A server's handle on its cluster. */
export class Cluster {
  readonly #localNode: LocalNode;
  readonly #balancer = new Balancer();

  /** Resolves once the other nodes can find and reach this one. The server may have connections already. */
  static async join<Data>(
    server: WebSocketServer<Data>,
    options: ClusterOptions<Data> = {},
  ): Promise<Cluster> {
    if (!(server instanceof WebSocketServer)) throw invalidArgument('Cluster.join takes a WebSocketServer');
    return new Cluster(await LocalNode.join(server as WebSocketServer, settingsOf(options)));
  }

  private constructor(node: LocalNode) {
    this.#localNode = node;
  }

  /** This node's id, as `nodes` and `locate` give it. */
  get id(): string {
    return this.#localNode.context.id;
  }

  get status(): NodeStatus | 'left' {
    if (this.#localNode.hasLeft) return 'left';
    return this.#localNode.isDraining ? 'draining' : 'active';
  }

  /** This node's subscribers get it at once, even if the promise then rejects. Resolves when the broker has it. */
  publish(topic: string, data: Sendable, options?: BroadcastOptions): Promise<void> {
    return this.#call(({ sender }) => sender.publish(topic, data, options));
  }

  /** As `publish`, to every connection of every node. */
  broadcast(data: Sendable, options?: BroadcastOptions): Promise<void> {
    return this.#call(({ sender }) => sender.broadcast(data, options));
  }

  /**
   * True once the connection's node has queued it, or with `receipt: false` once the broker has it. False if no live
   * node has the connection.
   */
  sendTo(connectionId: string, data: Sendable, options?: SendToOptions): Promise<boolean> {
    return this.#call(({ sender }) => sender.sendTo(connectionId, data, options));
  }

  /** The registry's route to a connection, if its node is alive. */
  locate(connectionId: string): Promise<ConnectionRoute | undefined> {
    return this.#call(async ({ directory }) => {
      checkId(connectionId);
      return directory.locate(connectionId);
    });
  }

  /** Resolves when the other nodes can reach every connection and subscription that this node has now. */
  sync(): Promise<void> {
    return this.#call((node) => node.sync());
  }

  /** The live nodes, this one among them, each as of its latest beat. */
  nodes(): Promise<ClusterNode[]> {
    return this.#call(async ({ directory }) => (await directory.nodes()).map(publicPartOf));
  }

  /** A node for a new client, or undefined if all are full or draining. */
  pickNode(strategy: Strategy = 'least-connections'): Promise<ClusterNode | undefined> {
    return this.#call(async ({ directory }) => {
      checkStrategy(strategy);
      const node = this.#balancer.pick(await directory.nodes(), strategy);
      return node && publicPartOf(node);
    });
  }

  /**
   * Stops this node being picked, while its connections go on. Then waits up to `waitMs` (default: 0) for them
   * to end, and resolves with how many are left.
   */
  drain(options: { waitMs?: number } = {}): Promise<number> {
    return this.#call(async (node) => {
      const { waitMs = 0 } = readOptions<typeof options>(options, { waitMs: milliseconds(0) });
      await node.drain(waitMs);
      return node.context.server.connections.size;
    });
  }

  /**
   * Sends what waits, removes this node and its routes, and closes its links. The server and its connections go
   * on. It never rejects, and follows by itself when the server has closed.
   */
  leave(): Promise<void> {
    return this.#localNode.leave();
  }

  /** `leave`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.leave();
  }

  /** Calls are often made without waiting. An outage must then neither end the process nor pass unnoticed. */
  #call<Result>(action: (node: LocalNode) => Promise<Result>): Promise<Result> {
    const node = this.#localNode;
    let result: Promise<Result>;
    try {
      if (node.hasLeft) throw hasLeftError();
      result = action(node);
    } catch (error) {
      result = Promise.reject(error);
    }
    result.catch((error: unknown) => node.context.reportError(asWebSocketError(error)));
    return result;
  }
}

function asWebSocketError(error: unknown): WebSocketError {
  if (error instanceof WebSocketError) return error;
  return new UsageError('ERR_INVALID_ARGUMENT', "A call's arguments could not be read", { cause: error });
}

function publicPartOf({ beat: _beat, ...node }: NodeRecord): ClusterNode {
  return node;
}

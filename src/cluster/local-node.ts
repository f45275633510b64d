import { randomBytes } from 'node:crypto';
import { brokerError } from '../common/brokers/errors.js';
import { within } from '../common/brokers/timing.js';
import { ignore } from '../common/promises.js';
import { Timer } from '../common/timer.js';
import { UsageError, type WebSocketServer } from '../index.js';
import { askRegistry, askTransport, type Context, createErrorReporter } from './context.js';
import { Directory } from './discovery/directory.js';
import { NodeHeartbeat } from './discovery/heartbeat.js';
import { Routes } from './discovery/routes.js';
import { hookError } from './errors.js';
import { channelOfTopic } from './formats/channels.js';
import type { LinkOptions } from './links.js';
import { Inbox } from './messaging/inbox.js';
import { Outbox } from './messaging/outbox.js';
import { Sender } from './messaging/sender.js';
import { Subscriptions } from './messaging/subscriptions.js';
import type { Settings } from './options.js';

/** A server in two clusters at once would get messages twice. */
const nodesByServer = new WeakMap<WebSocketServer, LocalNode | 'joining'>();

/** The nodes of this process that have not left. A worker closes their servers when it stops. */
export const joinedNodes: Set<LocalNode> = new Set();

export function hasLeftError(): UsageError {
  return new UsageError('ERR_INVALID_STATE', 'This node has left the cluster');
}

/** This server's node: it joins, observes the server, beats, restores what a broker has lost, and leaves. */
export class LocalNode {
  readonly context: Context;
  readonly directory: Directory;
  readonly sender: Sender;
  readonly inbox: Inbox;
  /** Resolves when every `drain` so far has ended. */
  drained: Promise<void> = Promise.resolve();
  readonly #heartbeat: NodeHeartbeat;
  readonly #outbox: Outbox;
  readonly #routes: Routes;
  readonly #subscriptions: Subscriptions;
  readonly #stopObserving: () => void;
  readonly #drains = new Set<() => void>();
  #timer: Timer | undefined;
  #isBeating = false;
  /** The transport's reconnects so far, and those that `onReconnect` has been called for. */
  #reconnects = 0;
  #reconnectsReported = 0;
  #leaving: Promise<void> | undefined;

  /** Opens the links and registers the node. If any step fails, nothing stays behind. */
  static async join(server: WebSocketServer, settings: Settings): Promise<LocalNode> {
    const earlier = nodesByServer.get(server);
    if (earlier === 'joining' || earlier?.hasLeft === false) {
      throw new UsageError('ERR_INVALID_STATE', 'The server is in a cluster already. Leave that one first');
    }
    nodesByServer.set(server, 'joining');
    let node: LocalNode | undefined;
    try {
      await earlier?.leave();
      node = await LocalNode.#open(server, settings);
      // A node is listed only once it can be reached.
      await node.sync();
      await node.#announce();
      if (node.hasLeft) throw hasLeftError();
      node.#tickLater();
      nodesByServer.set(server, node);
      joinedNodes.add(node);
      return node;
    } catch (error) {
      await node?.leave();
      nodesByServer.delete(server);
      throw error;
    }
  }

  static async #open(server: WebSocketServer, settings: Settings): Promise<LocalNode> {
    const { prefix, timeoutMs } = settings;
    const reportError = createErrorReporter(settings);
    const openings: Promise<{ close(): Promise<void> }>[] = [];
    let node: LocalNode | undefined;

    function open<Link extends { close(): Promise<void> }>(
      kind: 'registry' | 'transport',
      start: (options: LinkOptions) => Promise<Link>,
    ): Promise<Link> {
      function onError(error: unknown): void {
        if (node?.hasLeft === false)
          (kind === 'registry' ? node.#routes : node.#subscriptions).requireAnswer();
        reportError(brokerError(`The ${kind} failed`, error));
      }
      function onReconnect(): void {
        if (node?.hasLeft === false) node.#onReconnect(kind);
      }
      const opening = (async () => start({ prefix, timeoutMs, onError, onReconnect }))();
      openings.push(opening);
      return within(timeoutMs, `The ${kind}`, () => opening);
    }

    try {
      const onEnvelope = (envelope: Uint8Array) => node?.inbox.receive(envelope);
      const [registry, transport] = await Promise.all([
        open('registry', (options) => settings.registry.open(options)),
        open('transport', (options) => settings.transport.open(options, onEnvelope)),
      ]);
      const id = randomBytes(16).toString('base64url');
      node = new LocalNode({ id, server, settings, registry, transport, reportError });
      return node;
    } catch (error) {
      // Also one that opens after we have given up on it.
      for (const opening of openings) opening.then((link) => link.close()).catch(ignore);
      throw error;
    }
  }

  /** Throws, before it has started anything, if the server is closed. */
  private constructor(context: Context) {
    this.context = context;
    this.#stopObserving = context.server.observe({
      onConnect: ({ id }) => this.#routes.add(id),
      onDisconnect: ({ id }) => this.#onDisconnect(id),
      onTopicStart: (topic) => this.#subscriptions.add(channelOfTopic(topic)),
      onTopicEnd: (topic) => this.#subscriptions.remove(channelOfTopic(topic)),
      onClosing: () => this.announceDraining().catch(context.reportError),
      // Only now, so that the handlers of the last connections can still publish.
      onClosed: () => {
        this.leave();
        return this.#outbox.settled();
      },
    });
    this.directory = new Directory(context);
    this.#outbox = new Outbox(context);
    this.sender = new Sender(context, this.#outbox, this.directory);
    this.inbox = new Inbox(context, this.#outbox);
    this.#routes = new Routes(context);
    this.#subscriptions = new Subscriptions(context);
    this.#heartbeat = new NodeHeartbeat(context, () => this.#routes.resendAll());
  }

  get hasLeft(): boolean {
    return this.#leaving !== undefined;
  }

  get isDraining(): boolean {
    return this.#heartbeat.isDraining;
  }

  async sync(): Promise<void> {
    await Promise.all([
      askRegistry(this.context, () => this.#routes.sync()),
      askTransport(this.context, () => this.#subscriptions.sync()),
    ]);
    if (this.hasLeft) throw hasLeftError();
  }

  announceDraining(): Promise<void> {
    this.#heartbeat.isDraining = true;
    return this.#announce();
  }

  drain(waitMs: number): Promise<void> {
    const draining = this.announceDraining().then(() => this.#untilEmpty(waitMs));
    this.drained = Promise.allSettled([this.drained, draining]).then(ignore);
    return draining;
  }

  /** Resolves when no connection is left, after `waitMs`, or when the node leaves. */
  async #untilEmpty(waitMs: number): Promise<void> {
    if (waitMs === 0 || this.hasLeft || this.context.server.connections.size === 0) return;
    await new Promise<void>((resolve) => {
      const end = (): void => {
        timer.clear();
        this.#drains.delete(end);
        resolve();
      };
      const timer = new Timer(end, waitMs);
      this.#drains.add(end);
    });
  }

  /** Never rejects. */
  leave(): Promise<void> {
    this.#leaving ??= this.#leave();
    // Now, as the process may end as soon as its server has closed.
    this.#outbox.flush();
    return this.#leaving;
  }

  #announce(): Promise<void> {
    return askRegistry(this.context, () => this.#heartbeat.beat());
  }

  #onReconnect(kind: 'registry' | 'transport'): void {
    if (kind === 'registry') {
      this.#routes.resendAll();
      this.#heartbeat.beat().catch(this.context.reportError);
    } else {
      this.#subscriptions.resendAll();
      this.#reconnects++;
      this.#callOnReconnect();
    }
  }

  #onDisconnect(id: string): void {
    this.#routes.remove(id);
    if (this.context.server.connections.size === 0) for (const end of this.#drains) end();
  }

  #tickLater(): void {
    this.#timer = new Timer(() => this.#tick(), this.context.settings.heartbeatMs).unref();
  }

  async #tick(): Promise<void> {
    this.#tickLater();
    // Whether or not the beat succeeds, as routes expire by the clock.
    this.#routes.onBeat();
    this.#subscriptions.resume();
    if (this.#reconnectsReported < this.#reconnects) this.#callOnReconnect();
    if (this.#isBeating) return;
    this.#isBeating = true;
    await this.#heartbeat.beat().catch(this.context.reportError);
    this.#isBeating = false;
  }

  async #callOnReconnect(): Promise<void> {
    const reconnects = this.#reconnects;
    try {
      await this.#subscriptions.sync();
    } catch {
      // It has been reported, and the next beat tries again.
      return;
    }
    // After a further reconnect, the subscriptions that we waited for are lost again.
    if (reconnects !== this.#reconnects || reconnects === this.#reconnectsReported || this.hasLeft) return;
    this.#reconnectsReported = reconnects;
    try {
      await this.context.settings.onReconnect?.();
    } catch (error) {
      this.context.reportError(hookError('onReconnect', error));
    }
  }

  async #leave(): Promise<void> {
    const { context } = this;
    joinedNodes.delete(this);
    this.#timer?.clear();
    this.#stopObserving();
    for (const end of this.#drains) end();
    // What cannot be removed now expires by itself.
    await Promise.all([
      askRegistry(context, () => this.#heartbeat.deregister()).catch(context.reportError),
      askRegistry(context, () => this.#routes.removeAll()).catch(context.reportError),
      askTransport(context, async () => {
        // Our own receipts come on that channel.
        await this.#outbox.settled();
        await this.#subscriptions.closeOwnChannel();
      }).catch(context.reportError),
    ]);
    this.#routes.stop();
    this.#subscriptions.stop();
    this.inbox.stop();
    // The receipts for what came in meanwhile.
    await this.#outbox.settled();
    await Promise.all([
      askRegistry(context, (link) => link.close()).catch(context.reportError),
      askTransport(context, (link) => link.close()).catch(context.reportError),
    ]);
  }
}

import { Timer } from '../common/timer.js';
import { UsageError } from '../index.js';
import { askRegistry, askTransport, type Context } from './context.js';
import { Directory } from './directory.js';
import { hookError } from './faults.js';
import { Inbox } from './inbox.js';
import { Outbox } from './outbox.js';
import { Presence } from './presence.js';
import { Routes } from './routes.js';
import { Sender } from './sender.js';
import { Subscriptions } from './subscriptions.js';

export function hasLeftError(): UsageError {
  return new UsageError('ERR_INVALID_STATE', 'This node has left the cluster');
}

/** One node's life in a cluster: it follows its server, beats, mends what a broker forgot, and leaves. */
export class Member {
  readonly context: Context;
  readonly directory: Directory;
  readonly sender: Sender;
  readonly inbox: Inbox;
  readonly presence: Presence;
  readonly #outbox: Outbox;
  readonly #routes: Routes;
  readonly #subscriptions: Subscriptions;
  readonly #stopObserving: () => void;
  readonly #drains = new Set<() => void>();
  #pulse: Timer | undefined;
  #isBeating = false;
  /** The transport's returns so far, and those that `onReconnect` has been called for. */
  #returns = 0;
  #returnsTold = 0;
  #leaving: Promise<void> | undefined;

  /** Throws, before it has started anything, if the server is closed. */
  constructor(context: Context) {
    this.context = context;
    this.#stopObserving = context.server.observe({
      onConnect: ({ id }) => this.#routes.mirror.add(id),
      onDisconnect: ({ id }) => this.#onDisconnect(id),
      onTopicStart: (topic) => this.#subscriptions.add(topic),
      onTopicEnd: (topic) => this.#subscriptions.remove(topic),
      onClosing: () => this.announceDraining().catch(context.report),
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
    this.presence = new Presence(context, () => this.#routes.putAllAgain());
  }

  get hasLeft(): boolean {
    return this.#leaving !== undefined;
  }

  /** A node is listed only once it can be reached. */
  async start(): Promise<void> {
    await this.sync();
    await askRegistry(this.context, () => this.presence.beat());
    if (this.hasLeft) throw hasLeftError();
    this.#tickLater();
  }

  async sync(): Promise<void> {
    await Promise.all([
      askRegistry(this.context, () => this.#routes.mirror.sync()),
      askTransport(this.context, () => this.#subscriptions.mirror.sync()),
    ]);
    if (this.hasLeft) throw hasLeftError();
  }

  announceDraining(): Promise<void> {
    this.presence.isDraining = true;
    return askRegistry(this.context, () => this.presence.beat());
  }

  /** Resolves when no connection is left, after `waitMs`, or when the node leaves. */
  async untilEmpty(waitMs: number): Promise<void> {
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

  onRegistryFault(): void {
    if (!this.hasLeft) this.#routes.doubt();
  }

  onTransportFault(): void {
    if (!this.hasLeft) this.#subscriptions.doubt();
  }

  onRegistryBack(): void {
    if (this.hasLeft) return;
    this.#routes.putAllAgain();
    this.presence.beat().catch(this.context.report);
  }

  onTransportBack(): void {
    if (this.hasLeft) return;
    this.#subscriptions.subscribeAgain();
    this.#returns++;
    this.#tellOfReconnect();
  }

  /** Never rejects. */
  leave(): Promise<void> {
    this.#leaving ??= this.#leave();
    // Now, as the process may end as soon as its server has closed.
    this.#outbox.flush();
    return this.#leaving;
  }

  #onDisconnect(id: string): void {
    this.#routes.mirror.remove(id);
    if (this.context.server.connections.size === 0) for (const end of this.#drains) end();
  }

  #tickLater(): void {
    this.#pulse = new Timer(() => this.#tick(), this.context.settings.heartbeatMs).unref();
  }

  async #tick(): Promise<void> {
    this.#tickLater();
    // Whether or not the beat succeeds, as routes expire by the clock.
    this.#routes.onBeat();
    this.#subscriptions.mirror.resume();
    if (this.#returnsTold < this.#returns) this.#tellOfReconnect();
    if (this.#isBeating) return;
    this.#isBeating = true;
    await this.presence.beat().catch(this.context.report);
    this.#isBeating = false;
  }

  async #tellOfReconnect(): Promise<void> {
    const returns = this.#returns;
    try {
      await this.#subscriptions.mirror.sync();
    } catch {
      // The mirror has reported it, and the next beat tries again.
      return;
    }
    // After a further return, the subscriptions that we waited for are lost again.
    if (returns !== this.#returns || returns === this.#returnsTold || this.hasLeft) return;
    this.#returnsTold = returns;
    try {
      await this.context.settings.onReconnect?.();
    } catch (error) {
      this.context.report(hookError('onReconnect', error));
    }
  }

  async #leave(): Promise<void> {
    const { context } = this;
    this.#pulse?.clear();
    this.#stopObserving();
    for (const end of this.#drains) end();
    // What cannot be removed now expires by itself.
    await Promise.all([
      askRegistry(context, () => this.presence.withdraw()).catch(context.report),
      askRegistry(context, () => this.#routes.removeAll()).catch(context.report),
      askTransport(context, async () => {
        // Our own receipts come on that channel.
        await this.#outbox.settled();
        await this.#subscriptions.closeOwnChannel();
      }).catch(context.report),
    ]);
    this.#routes.mirror.stop();
    this.#subscriptions.mirror.stop();
    this.inbox.stop();
    // The receipts for what came in meanwhile.
    await this.#outbox.settled();
    await Promise.all([
      askRegistry(context, (link) => link.close()).catch(context.report),
      askTransport(context, (link) => link.close()).catch(context.report),
    ]);
  }
}

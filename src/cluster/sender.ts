import type { BroadcastOptions, Sendable, SendOptions } from '../index.js';
import { cargoOf, checkId, checkLabels, copyOf, readBroadcastOptions, readSendOptions } from './cargo.js';
import type { Context } from './context.js';
import type { Directory } from './directory.js';
import { ignore } from './faults.js';
import { BROADCAST_CHANNEL, channelOfNode, channelOfTopic } from './formats/channels.js';
import type { Item } from './formats/envelope.js';
import type { Outbox } from './outbox.js';
import { RecentRoutes } from './recent-routes.js';

/**
 * Hands a message to this node's connections at once, whatever the brokers do, and then posts it to the others.
 * No method awaits the outcome, as that would keep the caller's data alive meanwhile.
 */
export class Sender {
  readonly #context: Context;
  readonly #outbox: Outbox;
  readonly #directory: Directory;
  readonly #recent: RecentRoutes;
  #calls = 0;

  constructor(context: Context, outbox: Outbox, directory: Directory) {
    this.#context = context;
    this.#outbox = outbox;
    this.#directory = directory;
    this.#recent = new RecentRoutes(context.settings.heartbeatMs);
  }

  async publish(topic: string, data: Sendable, options: BroadcastOptions | undefined): Promise<void> {
    const { server, settings } = this.#context;
    const { payload, ...cargo } = cargoOf(data, settings.maxMessageBytes);
    const portable = readBroadcastOptions(options);
    checkLabels(portable, topic);
    server.publish(topic, data, portable);
    const item: Item = { ...portable, type: 'publish', topic: copyOf(topic), ...cargo };
    return this.#outbox.post({ item, payload }, channelOfTopic(item.topic)).then(ignore);
  }

  async broadcast(data: Sendable, options: BroadcastOptions | undefined): Promise<void> {
    const { server, settings } = this.#context;
    const { payload, ...cargo } = cargoOf(data, settings.maxMessageBytes);
    const portable = readBroadcastOptions(options);
    checkLabels(portable);
    server.broadcast(data, portable);
    const item: Item = { ...portable, type: 'broadcast', ...cargo };
    return this.#outbox.post({ item, payload }, BROADCAST_CHANNEL).then(ignore);
  }

  async sendTo(id: string, data: Sendable, given: SendOptions | undefined): Promise<boolean> {
    const { server, settings } = this.#context;
    checkId(id);
    const to = copyOf(id);
    const { payload, ...cargo } = cargoOf(data, settings.maxMessageBytes);
    const options = readSendOptions(given);
    checkLabels(options);
    const isQueued = server.sendTo(to, data, options);
    if (isQueued || server.connections.has(to)) return isQueued;
    const item: Item = { ...options, type: 'send', to, call: ++this.#calls, ...cargo };
    const destination = this.#recent.get(to) ?? (() => this.#lookUp(to));
    return this.#forgetUnlessArrived(to, this.#outbox.post({ item, payload }, destination));
  }

  /** Apart from `sendTo`, which would hold on to the message until the receipt. */
  async #forgetUnlessArrived(to: string, outcome: Promise<boolean>): Promise<boolean> {
    let hasArrived = false;
    try {
      hasArrived = await outcome;
      return hasArrived;
    } finally {
      if (!hasArrived) this.#recent.forget(to);
    }
  }

  async #lookUp(connectionId: string): Promise<string | undefined> {
    const { id, settings } = this.#context;
    // Later messages wait behind a lookup. With half the time left, a silent registry does not fail them too.
    const route = await this.#directory.locate(connectionId, Math.ceil(settings.timeoutMs / 2));
    if (route === undefined || route.nodeId === id) return undefined;
    const channel = channelOfNode(route.nodeId);
    this.#recent.remember(connectionId, channel);
    return channel;
  }
}

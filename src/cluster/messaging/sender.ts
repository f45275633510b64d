import { periodsOf } from '../../common/brokers/timing.js';
import { ignore } from '../../common/promises.js';
import type { BroadcastOptions, Sendable } from '../../index.js';
import type { SendToOptions } from '../api.js';
import type { Context } from '../context.js';
import type { Directory } from '../discovery/directory.js';
import { BROADCAST_CHANNEL, channelOfNode, channelOfTopic } from '../formats/channels.js';
import type { Item } from '../formats/envelope.js';
import { BROADCAST_RULES, checkId, checkMessage, copyOf, SEND_TO_RULES } from './arguments.js';
import type { Outbox } from './outbox.js';

const MAX_CACHED_ROUTES = 100_000;

/**
 * Hands a message to this node's connections at once, whatever the brokers do, and then posts it to the others.
 * No method awaits the outcome, as that would keep the caller's data alive meanwhile.
 */
export class Sender {
  readonly #context: Context;
  readonly #outbox: Outbox;
  readonly #directory: Directory;
  /**
   * Channels by connection id. A connection never moves, so a stale entry misdelivers nothing, and a failed send drops it.
   * It is emptied once in a beat, as only the registry can tell that a silent node is dead.
   */
  readonly #routeCache = new Map<string, string>();
  readonly #isNewPeriod: () => boolean;
  #calls = 0;

  constructor(context: Context, outbox: Outbox, directory: Directory) {
    this.#context = context;
    this.#outbox = outbox;
    this.#directory = directory;
    this.#isNewPeriod = periodsOf(context.settings.heartbeatMs);
  }

  publish(topic: string, data: Sendable, given: BroadcastOptions | undefined): Promise<void> {
    const { server, settings } = this.#context;
    const { options, payload, isText, length } = checkMessage(data, given, BROADCAST_RULES, settings, topic);
    server.publish(topic, data, options);
    const item: Item = { ...options, type: 'publish', topic: copyOf(topic), isText, length };
    return this.#outbox.post({ item, payload }, channelOfTopic(item.topic)).then(ignore);
  }

  broadcast(data: Sendable, given: BroadcastOptions | undefined): Promise<void> {
    const { server, settings } = this.#context;
    const { options, payload, isText, length } = checkMessage(data, given, BROADCAST_RULES, settings);
    server.broadcast(data, options);
    const item: Item = { ...options, type: 'broadcast', isText, length };
    return this.#outbox.post({ item, payload }, BROADCAST_CHANNEL).then(ignore);
  }

  async sendTo(id: string, data: Sendable, given: SendToOptions | undefined): Promise<boolean> {
    const { server, settings } = this.#context;
    checkId(id);
    const to = copyOf(id);
    const { options, payload, isText, length } = checkMessage(data, given, SEND_TO_RULES, settings);
    const isQueued = server.sendTo(to, data, {
      compress: options?.compress,
      replaceKey: options?.replaceKey,
    });
    if (isQueued || server.connections.has(to)) return isQueued;
    const item: Item = { ...options, type: 'send', to, call: ++this.#calls, isText, length };
    if (this.#isNewPeriod()) this.#routeCache.clear();
    const destination = this.#routeCache.get(to) ?? (() => this.#lookUp(to));
    return this.#uncacheOnFailure(to, this.#outbox.post({ item, payload }, destination));
  }

  /** Apart from `sendTo`, which would hold on to the message until the receipt. */
  async #uncacheOnFailure(to: string, outcome: Promise<boolean>): Promise<boolean> {
    let hasArrived = false;
    try {
      hasArrived = await outcome;
      return hasArrived;
    } finally {
      if (!hasArrived) this.#routeCache.delete(to);
    }
  }

  async #lookUp(connectionId: string): Promise<string | undefined> {
    const { id, settings } = this.#context;
    // Later messages wait behind a lookup. With half the time left, a silent registry does not fail them too.
    const route = await this.#directory.locate(connectionId, Math.ceil(settings.timeoutMs / 2));
    if (route === undefined || route.nodeId === id) return undefined;
    const channel = channelOfNode(route.nodeId);
    if (this.#routeCache.size < MAX_CACHED_ROUTES) this.#routeCache.set(connectionId, channel);
    return channel;
  }
}

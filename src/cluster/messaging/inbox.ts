import { brokerError } from '../../common/brokers/errors.js';
import { quote } from '../../common/errors.js';
import type { Context } from '../context.js';
import { formatError } from '../errors.js';
import { channelOfNode } from '../formats/channels.js';
import {
  decodeEnvelope,
  type Entry,
  type Envelope,
  type Item,
  matchSender,
  wantsReceipt,
} from '../formats/envelope.js';
import type { Outbox } from './outbox.js';

/** Far more than a cluster has at once. Each restart adds one, so the oldest must go. */
const MAX_SENDERS = 10_000;

/** Hands what other nodes sent to this node's connections. */
export class Inbox {
  readonly #context: Context;
  readonly #outbox: Outbox;
  readonly #latestSequence = new Map<string, number>();
  readonly #isOwn: (envelope: Uint8Array) => boolean;
  #isStopped = false;

  constructor(context: Context, outbox: Outbox) {
    this.#context = context;
    this.#outbox = outbox;
    this.#isOwn = matchSender(context.id);
  }

  /** Never throws, as it runs inside a broker's client. */
  receive(bytes: Uint8Array): void {
    if (this.#isStopped) return;
    const { reportError } = this.#context;
    try {
      // Our own connections got it when it was sent.
      if (this.#isOwn(bytes)) return;
      const envelope = decodeEnvelope(bytes);
      this.#checkOrder(envelope);
      for (const entry of envelope.entries) this.#deliver(envelope.from, entry);
      for (const type of envelope.unknownTypes)
        reportError(formatError(`An envelope has an item of the unknown type ${quote(type)}`));
    } catch (error) {
      reportError(brokerError('A message from the broker could not be read', error));
    }
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** What a node gave up on, on a stalled connection, can still arrive after what it sent on the next one. */
  #checkOrder({ from, sequence }: Envelope): void {
    const latest = this.#latestSequence;
    if (sequence <= (latest.get(from) ?? -1))
      throw formatError(`An envelope of node ${from} came late or twice`);
    latest.set(from, sequence);
    if (latest.size > MAX_SENDERS) latest.delete(latest.keys().next().value as string);
  }

  #deliver(from: string, { item, payload }: Entry): void {
    if (item.type === 'receipt') {
      this.#outbox.onReceipt(item.call, item.isQueued);
      return;
    }
    const { server } = this.#context;
    const { compress, replaceKey } = item;
    if (item.type === 'send') {
      const isQueued = server.sendTo(item.to, payload, { compress, replaceKey });
      if (wantsReceipt(item)) this.#sendReceipt(from, item.call, isQueued);
      return;
    }
    const { except } = item;
    // The server checks any options that it is given.
    const options =
      (compress ?? replaceKey ?? except) === undefined ? undefined : { compress, replaceKey, except };
    if (item.type === 'broadcast') server.broadcast(payload, options);
    else server.publish(item.topic, payload, options);
  }

  #sendReceipt(nodeId: string, call: number, isQueued: boolean): void {
    const item: Item = { type: 'receipt', length: 0, call, isQueued };
    this.#outbox.post({ item, payload: '' }, channelOfNode(nodeId)).catch(this.#context.reportError);
  }
}

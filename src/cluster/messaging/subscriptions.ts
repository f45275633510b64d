import { askTransport, type Context } from '../context.js';
import { BROADCAST_CHANNEL, channelOfNode, channelOfTopic } from '../formats/channels.js';
import { ReplicatedSet } from '../replicated-set.js';

/** AMQP binds one channel for each round trip, and a batch must end well within the timeout. */
const CHANNEL_BATCH = 100;

/** Keeps this node subscribed to its own channel, to broadcasts, and to the topics that it has subscribers for. */
export class Subscriptions extends ReplicatedSet {
  readonly #context: Context;

  constructor(context: Context) {
    const add = (channels: string[]) => askTransport(context, (link) => link.subscribe(channels));
    const remove = (channels: string[]) => askTransport(context, (link) => link.unsubscribe(channels));
    super({ batchSize: CHANNEL_BATCH, add, remove }, context.reportError);
    this.#context = context;
    for (const channel of this.#channels()) this.add(channel);
  }

  resendAll(): void {
    this.resend(this.#channels());
  }

  /** Keeps `sync` from resolving until the broker has answered again. */
  requireAnswer(): void {
    this.resend([BROADCAST_CHANNEL]);
  }

  /** From then on the broker tells other nodes at once that no `send` reaches this one. */
  closeOwnChannel(): Promise<void> {
    this.remove(channelOfNode(this.#context.id));
    return this.sync();
  }

  #channels(): string[] {
    const { id, server } = this.#context;
    return [channelOfNode(id), BROADCAST_CHANNEL, ...server.topics().map(channelOfTopic)];
  }
}

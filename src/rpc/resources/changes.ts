// A resource's changes on a channel. It carries whole records, and each follower's node leaves out what they may not read.
import { Timer } from '../../common/timer.js';
import type { SubscriptionCall } from '../server/api.js';
import { EncodedValues } from '../server/encoded-values.js';
import type { Identified, ResourceChange, ServerChannel } from './api.js';

const RETRY_MS = 1000;
/** How often a write looks whether another node's has overtaken it. */
const MAX_CORRECTIONS = 3;

type Records = readonly Identified[];

/** Format 1. Anything else is a gap. */
interface ChangeMessage {
  readonly version: 1;
  readonly before: Records;
  readonly after: Records;
}

export class Changes {
  readonly #channel: ServerChannel;
  readonly #get: (ids: number[]) => Promise<Records>;
  #gapTimer: Timer | undefined;

  constructor(channel: ServerChannel, get: (ids: number[]) => Promise<Records>) {
    this.#channel = channel;
    this.#get = get;
  }

  /** If it rejects, the followers get a gap as soon as the channel works again. */
  async publish(before: Records, after: Records): Promise<void> {
    try {
      let change: ChangeMessage | undefined = { version: 1, before, after };
      for (let count = 0; change !== undefined; count++) {
        await this.#channel.publish(change);
        change = count < MAX_CORRECTIONS ? await this.#correctionOf(change) : undefined;
      }
    } catch (error) {
      this.#publishGap();
      throw error;
    }
  }

  async follow(
    { cursor, signal }: SubscriptionCall,
    readable: (records: Records) => Promise<Identified[]>,
  ): Promise<AsyncIterable<ResourceChange<Identified> | EncodedValues>> {
    const events = await this.#channel.follow({ after: cursor, signal });
    async function* changes(): AsyncGenerator<ResourceChange<Identified> | EncodedValues> {
      for await (const { type, data, cursor } of events) {
        const { version = 0, before = [], after = [] } = (data ?? {}) as Partial<ChangeMessage>;
        const isGap = type === 'gap' || (type === 'message' && version !== 1);
        const put = isGap ? [] : await readable(after);
        const kept = new Set(put.map(({ id }) => id));
        const removed = isGap ? [] : await readable(before.filter(({ id }) => !kept.has(id)));
        if (isGap) yield { type: 'gap', cursor };
        else if (put.length + removed.length === 0) yield new EncodedValues([], cursor);
        else yield { type: 'change', put, removed: removed.map(({ id }) => id), cursor };
      }
    }
    return Object.assign(changes(), { cursor: events.cursor });
  }

  /** Two nodes may publish in another order than they stored. The later one then finds that its records are old. */
  async #correctionOf({ after }: ChangeMessage): Promise<ChangeMessage | undefined> {
    const current = new Map(
      (await this.#get(after.map(({ id }) => id))).map((record) => [record.id, record]),
    );
    const stale = after.filter((record) => JSON.stringify(record) !== JSON.stringify(current.get(record.id)));
    if (stale.length === 0) return undefined;
    return { version: 1, before: stale, after: stale.flatMap(({ id }) => current.get(id) ?? []) };
  }

  #publishGap(): void {
    this.#gapTimer ??= new Timer(() => {
      this.#gapTimer = undefined;
      this.#channel.publish(null).catch((error: { code?: unknown }) => {
        // The channels are closed for good.
        if (error.code !== 'ERR_INVALID_STATE') this.#publishGap();
      });
    }, RETRY_MS).unref();
  }
}

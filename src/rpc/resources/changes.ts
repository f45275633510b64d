// A resource's changes on a channel. It carries whole records, and each follower's node leaves out what they may not read.
import { isDeepStrictEqual, types } from 'node:util';
import { hasMethods } from '../../common/options.js';
import { Timer } from '../../common/timer.js';
import type { SubscriptionCall } from '../server/api.js';
import { EncodedValues } from '../server/encoded-values.js';
import type { Identified, ResourceChange, ServerChannel } from './api.js';

const RETRY_MS = 1000;
/** A write that other nodes overtake more often than this ends in a gap. */
const MAX_CORRECTIONS = 3;

type Records = readonly Identified[];

interface Change {
  readonly before: Records;
  readonly after: Records;
}

/** Format 1. Anything else is a gap. */
interface ChangeMessage extends Change {
  readonly version: 1;
  /** The keys that lead to each `Date`. As a string, it would make a comparison in `authorize` come out wrong. */
  readonly dates: readonly string[][];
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
      let change: Change | undefined = { before, after };
      for (let count = 0; change !== undefined && count <= MAX_CORRECTIONS; count++) {
        await this.#channel.publish({
          version: 1,
          ...change,
          dates: datesIn(change, []),
        } satisfies ChangeMessage);
        change = await this.#correctionOf(change);
      }
      if (change !== undefined) await this.#channel.publish(null);
    } catch (error) {
      this.publishGap();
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
        const change = type === 'cursor' ? { before: [], after: [] } : decode(data);
        if (change === undefined) {
          yield { type: 'gap', cursor };
          continue;
        }
        const put = await readable(change.after);
        const kept = new Set(put.map(({ id }) => id));
        const removed = await readable(change.before.filter(({ id }) => !kept.has(id)));
        if (put.length + removed.length === 0) yield new EncodedValues([], cursor);
        else yield { type: 'change', put, removed: removed.map(({ id }) => id), cursor };
      }
    }
    return Object.assign(changes(), { cursor: events.cursor });
  }

  /** Two nodes may publish in another order than they stored. The later one then finds that its records are old. */
  async #correctionOf({ after }: Change): Promise<Change | undefined> {
    const current = new Map(
      (await this.#get(after.map(({ id }) => id))).map((record) => [record.id, record]),
    );
    const stale = after.filter(
      (record) => !isDeepStrictEqual(asSent(record), asSent(current.get(record.id))),
    );
    if (stale.length === 0) return undefined;
    return { before: stale, after: stale.flatMap(({ id }) => current.get(id) ?? []) };
  }

  /** Soon, and again until the channel takes it. */
  publishGap(): void {
    this.#gapTimer ??= new Timer(() => {
      this.#gapTimer = undefined;
      this.#channel.publish(null).catch((error?: { code?: unknown }) => {
        // The channels are closed for good.
        if (error?.code !== 'ERR_INVALID_STATE') this.publishGap();
      });
    }, RETRY_MS).unref();
  }
}

function asSent(record: Identified | undefined): unknown {
  return JSON.parse(JSON.stringify(record ?? null));
}

function datesIn(value: unknown, path: string[]): string[][] {
  if (types.isDate(value)) return [path];
  if (typeof value !== 'object' || value === null || hasMethods(value, 'toJSON')) return [];
  return Object.entries(value).flatMap(([key, each]) => datesIn(each, [...path, key]));
}

/** Undefined for a gap. `data` is this follower's own copy. */
function decode(data: unknown): Change | undefined {
  const message = data as ChangeMessage | null | undefined;
  if (message?.version !== 1) return undefined;
  for (const path of message.dates) {
    let parent = data as Record<string, unknown>;
    for (const key of path.slice(0, -1)) parent = parent[key] as Record<string, unknown>;
    const key = path[path.length - 1];
    if (typeof parent[key] === 'string') parent[key] = new Date(parent[key]);
  }
  return message;
}

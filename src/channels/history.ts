// What channels need of a history. Messages and members are JSON text here.
//
// A history gives each message a position: the time in microseconds, made unique and rising over all its channels.
// Each message also names the position of its channel's previous one, so a reader can tell that one is missing.
// A history that has lost messages which it cannot name starts a new epoch, and all older cursors lead to a gap.
import { DURATION, type Rules, wholeNumber } from '../common/options.js';

export const OPEN: unique symbol = Symbol('open');

/** From `memoryHistory` or `redisHistory`. */
export interface History {
  /** @internal */
  [OPEN](listener: HistoryListener): HistoryLink;
  readonly maxAgeMs: number;
}

export interface HistoryOptions {
  /** For each channel. Default: 1,000. */
  maxMessages?: number;
  /** Default: 5 minutes. */
  maxAgeMs?: number;
}

export const HISTORY_DEFAULTS: Required<HistoryOptions> = { maxMessages: 1000, maxAgeMs: 5 * 60_000 };
export const historyRules: Rules<HistoryOptions> = {
  maxMessages: wholeNumber(1, 2 ** 31),
  maxAgeMs: DURATION,
};

export interface Entry {
  readonly position: number;
  /** No message of the channel lies between this and `position`. */
  readonly previous: number;
  readonly json: string;
}

/** Whoever stands here has had all of a channel's messages up to `position`. */
export interface Cursor {
  readonly epoch: string;
  readonly position: number;
}

export interface Page {
  readonly epoch: string;
  /** The highest position in the whole history. */
  readonly latest: number;
  /** No message of the channel lies behind this. For one that has expired it may be too high. */
  readonly head: number;
  /** The oldest that are kept, behind the position that was asked for. */
  readonly entries: readonly Entry[];
}

/** A page ends at this many entries, or with the one that reaches this length. */
export { LENGTH_PER_ACK as PAGE_LENGTH, VALUES_PER_ACK as PAGE_COUNT } from '../rpc/server/subscription.js';

/** Behind every position, for a page without entries. */
export const END: number = Number.MAX_SAFE_INTEGER - 1;

/** Hears at least of the channels that its link watches. */
export interface HistoryListener {
  onEntry(name: string, epoch: string, entry: Entry): void;
  onPresence(name: string, member: string, isPresent: boolean): void;
  /** It may have missed any of those. */
  onMissed(): void;
  onError(error: unknown): void;
}

/** One node's way to a history. Calls take effect in order. While the history is away they reject, and nothing queues. */
export interface HistoryLink {
  append(name: string, json: string): Promise<Cursor>;
  read(name: string, after: number): Promise<Page>;
  /** Resolves once it is in force. */
  watch(name: string): Promise<void>;
  unwatch(name: string): void;
  /** Says that this node has the member, until `leave`. That holds even if it rejects. */
  join(name: string, member: string): Promise<void>;
  leave(name: string, member: string): void;
  members(name: string): Promise<string[]>;
  close(): Promise<void>;
}

export function formatCursor({ epoch, position }: Cursor): string {
  return `${epoch}.${position}`;
}

export function parseCursor(text: unknown): Cursor | undefined {
  const match = typeof text === 'string' ? /^([0-9a-f]{10})\.(\d{1,16})$/.exec(text) : null;
  return match !== null && Number(match[2]) < END
    ? { epoch: match[1], position: Number(match[2]) }
    : undefined;
}

/** The position behind which a page is complete. */
export function startOf({ entries, head }: Page): number {
  return entries[0]?.previous ?? head;
}

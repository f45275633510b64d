import { nextTurn } from '../../common/event-loop.js';
import { Timer } from '../../common/timer.js';
import { type Cursor, END, type Entry, formatCursor, type History, type HistoryLink } from '../history.js';
import { Presence } from './presence.js';
import { RecentMessages } from './recent-messages.js';
import { type Step, stepThrough } from './steps.js';

const RETRY_MS = 1000;
const MIN_REFRESH_MS = 50;
/** A channel that is quiet for this long keeps no messages on the node. */
const KEEP_MS = 1000;

export interface Follower {
  readonly member: string | undefined;
  wake(): void;
}

interface FeedOptions {
  readonly history: Pick<History, 'maxAgeMs'>;
  readonly hasPresence: boolean;
  report(error: unknown): void;
  onClose(): void;
}

/** One channel on one node, for as long as it has followers there. */
export class Feed {
  readonly presence: Presence | undefined;
  /** Changes whenever the history may have something new. */
  version = 0;
  readonly #name: string;
  readonly #link: HistoryLink;
  readonly #options: FeedOptions;
  readonly #followers = new Set<Follower>();
  readonly #recent = new RecentMessages();
  /** The reads of this version that are under way, by cursor. */
  readonly #reads = new Map<string, Promise<Step>>();
  readonly #opened: Promise<void>;
  #refreshTimer: Timer | undefined;
  #quietTimer: Timer | undefined;
  #wasQuiet = false;
  #isWakeDue = false;
  #isClosed = false;

  constructor(name: string, link: HistoryLink, options: FeedOptions) {
    this.#name = name;
    this.#link = link;
    this.#options = options;
    this.presence = options.hasPresence ? new Presence(name, link, () => this.#wakeSoon()) : undefined;
    this.#opened = link.watch(name).then(() => this.#load());
  }

  /** `remove` must follow, even if it rejects. */
  async add(follower: Follower): Promise<void> {
    this.#followers.add(follower);
    const joined = follower.member !== undefined && this.presence?.join(follower.member);
    await Promise.all([this.#opened, joined]).catch((error: unknown) => this.#fail(error));
  }

  has(follower: Follower): boolean {
    return this.#followers.has(follower);
  }

  remove(follower: Follower): void {
    if (!this.#followers.delete(follower)) return;
    follower.wake();
    if (follower.member !== undefined) this.presence?.leave(follower.member);
    if (this.#followers.size > 0) return;
    this.#isClosed = true;
    this.#refreshTimer?.clear();
    this.#quietTimer?.clear();
    this.#link.unwatch(this.#name);
    this.#options.onClose();
  }

  close(): void {
    for (const follower of this.#followers) this.remove(follower);
  }

  onEntry(epoch: string, entry: Entry): void {
    this.#recent.add(epoch, entry);
    this.#onNews();
  }

  /** Finds what was missed. */
  refresh(): void {
    this.#load().catch((error: unknown) => this.#retryAfter(error));
  }

  covers(cursor: Cursor): boolean {
    return this.#recent.covers(cursor);
  }

  readRecent(cursor: Cursor): Step | undefined {
    return this.#recent.after(cursor);
  }

  /** Without a cursor, the step leads to the present. */
  readHistory(after: Cursor | undefined): Promise<Step> {
    const { version } = this;
    const key = after === undefined ? undefined : formatCursor(after);
    const shared = key === undefined ? undefined : this.#reads.get(key);
    if (shared !== undefined) return shared;
    const read = this.#link
      .read(this.#name, after?.position ?? END)
      .finally(() => key !== undefined && version === this.version && this.#reads.delete(key))
      .then(
        (page) => stepThrough(page, after, version),
        (error: unknown) => this.#fail(error),
      );
    if (key !== undefined) this.#reads.set(key, read);
    return read;
  }

  async #load(): Promise<void> {
    const [page] = await Promise.all([this.#link.read(this.#name, END), this.presence?.refresh()]);
    this.#recent.update(page);
    this.#onNews();
    // Twice in a history's age, so that a follower's cursor is never older than that.
    this.#refreshAfter(Math.max(MIN_REFRESH_MS, this.#options.history.maxAgeMs / 2));
  }

  #fail(error: unknown): never {
    this.#retryAfter(error);
    throw error;
  }

  #retryAfter(error: unknown): void {
    this.#options.report(error);
    this.#refreshAfter(RETRY_MS);
  }

  #refreshAfter(delayMs: number): void {
    this.#refreshTimer?.clear();
    if (!this.#isClosed) this.#refreshTimer = new Timer(() => this.refresh(), delayMs).unref();
  }

  #onNews(): void {
    this.version++;
    if (this.#reads.size > 0) this.#reads.clear();
    this.#wakeSoon();
  }

  /** Not at once, so that each follower takes all of a turn's messages together. */
  #wakeSoon(): void {
    if (this.#isWakeDue || this.#isClosed) return;
    this.#isWakeDue = true;
    this.#wasQuiet = false;
    if (this.#quietTimer === undefined) this.#watchForQuiet();
    nextTurn(() => {
      this.#isWakeDue = false;
      for (const follower of this.#followers) follower.wake();
    });
  }

  #watchForQuiet(): void {
    this.#quietTimer = new Timer(() => {
      this.#quietTimer = undefined;
      if (!this.#wasQuiet) {
        this.#wasQuiet = true;
        this.#watchForQuiet();
        return;
      }
      this.#recent.clear();
      this.presence?.clear();
    }, KEEP_MS).unref();
  }
}

import {
  type Cursor,
  type History,
  type HistoryLink,
  type HistoryListener,
  OPEN,
} from '../../src/channels/history.js';
import { ignore } from '../../src/common/promises.js';

export const PLANNED_FAULT = new Error('planned');

/** Keeps the order of what it carries, as a connection does. */
class Line<Fault extends string> {
  mode: 'prompt' | 'late' | Fault = 'prompt';
  readonly #waiting: (() => void)[] = [];

  add(arrive: () => void): void {
    this.#waiting.push(arrive);
    this.flush();
  }

  flush(): void {
    while (this.mode !== 'late' && this.#waiting.length > 0) this.passOne();
  }

  passOne(): void {
    this.#waiting.shift()?.();
  }
}

/** One node's way to a shared history, with the faults of a broker's two connections. */
export class FaultyHistory implements History {
  readonly maxAgeMs: number;
  readonly notices = new Line<'lost'>();
  readonly replies = new Line<'failing'>();
  readonly watched = new Set<string>();
  /** Each is a channel's name, a line feed and a member. */
  readonly members = new Set<string>();
  readonly #onAppend: (name: string, json: string, cursor: Cursor) => void;
  #listener!: HistoryListener;
  #link: HistoryLink;

  constructor(store: History, onAppend: (name: string, json: string, cursor: Cursor) => void) {
    this.maxAgeMs = store.maxAgeMs;
    this.#onAppend = onAppend;
    this.#link = this.#open(store);
  }

  [OPEN](listener: HistoryListener): HistoryLink {
    this.#listener = listener;
    return {
      append: (name, json) =>
        this.#call(async () => {
          const cursor = await this.#link.append(name, json);
          this.#onAppend(name, json, cursor);
          return cursor;
        }),
      read: (name, after) => this.#call(() => this.#link.read(name, after)),
      members: (name) => this.#call(() => this.#link.members(name)),
      watch: (name) => {
        this.watched.add(name);
        this.#link.watch(name);
        return this.#call(async () => {});
      },
      unwatch: (name) => {
        this.watched.delete(name);
        this.#link.unwatch(name);
      },
      join: (name, member) => {
        this.members.add(`${name}\n${member}`);
        this.#link.join(name, member);
        return this.#call(async () => {});
      },
      leave: (name, member) => {
        this.members.delete(`${name}\n${member}`);
        this.#link.leave(name, member);
      },
      close: () => this.#link.close(),
    };
  }

  setNotices(mode: FaultyHistory['notices']['mode']): void {
    const wasLost = this.notices.mode === 'lost';
    this.notices.mode = mode;
    this.notices.flush();
    if (wasLost) this.#notify(undefined, () => this.#listener.onMissed());
  }

  setReplies(mode: FaultyHistory['replies']['mode']): void {
    this.replies.mode = mode;
    this.replies.flush();
  }

  /** The history is lost, and an empty one takes its place. */
  moveTo(store: History): void {
    this.#link.close();
    this.#link = this.#open(store);
    for (const name of this.watched) this.#link.watch(name);
    this.#notify(undefined, () => this.#listener.onMissed());
    for (const entry of this.members) this.#link.join(...(entry.split('\n') as [string, string]));
  }

  #open(store: History): HistoryLink {
    return store[OPEN]({
      onEntry: (name, ...rest) => this.#notify(name, () => this.#listener.onEntry(name, ...rest)),
      onPresence: (name, ...rest) => this.#notify(name, () => this.#listener.onPresence(name, ...rest)),
      onMissed: ignore,
      onError: ignore,
    });
  }

  #notify(name: string | undefined, arrive: () => void): void {
    if (this.notices.mode !== 'lost' && (name === undefined || this.watched.has(name)))
      this.notices.add(arrive);
  }

  /** It takes effect at once, and only its answer is late. */
  #call<Result>(call: () => Promise<Result>): Promise<Result> {
    const result = this.replies.mode === 'failing' ? undefined : call();
    return new Promise((resolve, reject) =>
      this.replies.add(() =>
        result && this.replies.mode !== 'failing' ? resolve(result) : reject(PLANNED_FAULT),
      ),
    );
  }
}

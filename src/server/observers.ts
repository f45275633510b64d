import { FUNCTION, type Rules } from '../common/options.js';
import { isThenable } from '../common/promises.js';
import type { ServerObserver } from './api.js';

export const observerRules: Rules<ServerObserver> = {
  onConnect: FUNCTION,
  onDisconnect: FUNCTION,
  onTopicStart: FUNCTION,
  onTopicEnd: FUNCTION,
  onClosing: FUNCTION,
  onClosed: FUNCTION,
};

type Subject<Event extends keyof ServerObserver> = Parameters<Required<ServerObserver>[Event]>[0];

/** One for each call to `add`, as an observer may be added twice. */
interface Entry {
  readonly observer: ServerObserver;
}

/** The layers that watch a server. None of them can disturb it, or another. */
export class Observers {
  readonly #entries = new Set<Entry>();
  /** What an observer causes waits here, or the next one would hear of the effect before the cause. */
  readonly #due: { entry: Entry; event: keyof ServerObserver; subject: unknown }[] = [];
  readonly #pending: PromiseLike<unknown>[] = [];
  readonly #onError: (error: unknown) => void;

  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  /** Resolves when the promises of `onClosed` have settled. */
  settled(): Promise<unknown> {
    return Promise.all(this.#pending);
  }

  add(observer: ServerObserver): () => void {
    const entry = { observer };
    this.#entries.add(entry);
    return () => void this.#entries.delete(entry);
  }

  tell<Event extends keyof ServerObserver>(event: Event, subject?: Subject<Event>): void {
    if (this.#entries.size === 0) return;
    const isTelling = this.#due.length > 0;
    for (const entry of this.#entries) this.#due.push({ entry, event, subject });
    if (isTelling) return;
    for (const due of this.#due) {
      if (this.#entries.has(due.entry)) this.#call(due.entry.observer, due.event, due.subject);
    }
    this.#due.length = 0;
  }

  #call(observer: ServerObserver, event: keyof ServerObserver, subject: unknown): void {
    try {
      const result = (observer[event] as ((subject: unknown) => unknown) | undefined)?.call(
        observer,
        subject,
      );
      if (!isThenable(result)) return;
      const reported = result.then(undefined, this.#onError);
      if (event === 'onClosed') this.#pending.push(reported);
    } catch (error) {
      this.#onError(error);
    }
  }
}

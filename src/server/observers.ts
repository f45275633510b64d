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

/** A server's observers. What one of them throws reaches neither the server nor the others. */
export class Observers {
  readonly #observers = new Set<ServerObserver>();
  /** Events that an observer causes are queued, or the next observer would get the effect before the cause. */
  readonly #queue: { observer: ServerObserver; event: keyof ServerObserver; subject: unknown }[] = [];
  readonly #pending: PromiseLike<unknown>[] = [];
  readonly #onError: (error: unknown) => void;

  constructor(onError: (error: unknown) => void) {
    this.#onError = onError;
  }

  /** Resolves when the promises of `onClosed` have settled. */
  settled(): Promise<unknown> {
    return Promise.all(this.#pending);
  }

  /** Takes a copy from `readOptions`: its methods are bound, and an observer that is added twice counts twice. */
  add(observer: ServerObserver): () => void {
    this.#observers.add(observer);
    return () => void this.#observers.delete(observer);
  }

  emit<Event extends keyof ServerObserver>(event: Event, subject?: Subject<Event>): void {
    if (this.#observers.size === 0) return;
    const isEmitting = this.#queue.length > 0;
    for (const observer of this.#observers) this.#queue.push({ observer, event, subject });
    if (isEmitting) return;
    for (const { observer, event, subject } of this.#queue) {
      if (this.#observers.has(observer)) this.#call(observer, event, subject);
    }
    this.#queue.length = 0;
  }

  #call(observer: ServerObserver, event: keyof ServerObserver, subject: unknown): void {
    try {
      const result: unknown = observer[event]?.(subject as never);
      if (!isThenable(result)) return;
      const reported = result.then(undefined, this.#onError);
      if (event === 'onClosed') this.#pending.push(reported);
    } catch (error) {
      this.#onError(error);
    }
  }
}

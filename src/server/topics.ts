import { invalidArgument } from '../common/errors.js';
import type { Endpoint } from '../connection/endpoint.js';
import type { Observers } from './observers.js';

/** Who listens to what. A topic exists only while it has a subscriber. */
export class Topics {
  readonly #subscribers = new Map<string, Set<Endpoint>>();
  readonly #observers: Observers;

  constructor(observers: Observers) {
    this.#observers = observers;
  }

  get names(): string[] {
    return [...this.#subscribers.keys()];
  }

  get size(): number {
    return this.#subscribers.size;
  }

  subscribersOf(topic: string): ReadonlySet<Endpoint> {
    return this.#subscribers.get(checkTopic(topic)) ?? new Set();
  }

  add(topic: string, subscriber: Endpoint): void {
    const subscribers = this.#subscribers.get(topic);
    subscribers?.add(subscriber);
    if (subscribers !== undefined) return;
    this.#subscribers.set(topic, new Set([subscriber]));
    this.#observers.tell('onTopicStart', topic);
  }

  remove(topic: string, subscriber: Endpoint): void {
    const subscribers = this.#subscribers.get(topic);
    if (!subscribers?.delete(subscriber) || subscribers.size > 0) return;
    this.#subscribers.delete(topic);
    this.#observers.tell('onTopicEnd', topic);
  }
}

/** Otherwise the topics 7 and '7' would differ, and messages would go missing without a word. */
export function checkTopic(topic: string): string {
  if (typeof topic === 'string') return topic;
  throw invalidArgument(`A topic must be a string, not ${typeof topic}`);
}

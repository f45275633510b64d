import { invalidArgument } from '../common/errors.js';
import { readOptions } from '../common/options.js';
import type { Sendable } from '../connection/api.js';
import { Endpoint } from '../connection/endpoint.js';
import { OutgoingMessage, toPayload } from '../connection/outgoing/outgoing-message.js';
import type { BroadcastOptions, ServerConnection } from './api.js';
import type { Observers } from './observers.js';
import { broadcastRules } from './options.js';

type Subscriber = Endpoint & ServerConnection;

/** The subscribers of each topic. A topic exists only while it has a subscriber. */
export class Topics {
  readonly subscribers: Map<string, Set<Subscriber>> = new Map();
  readonly #observers: Observers;

  constructor(observers: Observers) {
    this.#observers = observers;
  }

  subscribersOf(topic: string): ReadonlySet<Subscriber> {
    return this.subscribers.get(checkTopic(topic)) ?? new Set();
  }

  add(topic: string, subscriber: Subscriber): void {
    const subscribers = this.subscribers.get(topic);
    subscribers?.add(subscriber);
    if (subscribers !== undefined) return;
    this.subscribers.set(topic, new Set([subscriber]));
    this.#observers.emit('onTopicStart', topic);
  }

  remove(topic: string, subscriber: Subscriber): void {
    const subscribers = this.subscribers.get(topic);
    if (!subscribers?.delete(subscriber) || subscribers.size > 0) return;
    this.subscribers.delete(topic);
    this.#observers.emit('onTopicEnd', topic);
  }
}

/** Otherwise the topics 7 and '7' would differ, and messages would be lost silently. */
export function checkTopic(topic: string): string {
  if (typeof topic === 'string') return topic;
  throw invalidArgument(`A topic must be a string, not ${typeof topic}`);
}

/** Frames `data` once, and queues it for each recipient without waiting for any. Returns how many took it. */
export function fanOut(
  recipients: ReadonlySet<Endpoint> | ReadonlyMap<string, Endpoint>,
  data: Sendable,
  given: BroadcastOptions | undefined,
): number {
  const payload = toPayload(data);
  const options = given === undefined ? undefined : readOptions(given, broadcastRules);
  const except = options?.except;
  const exceptIds = except === undefined || except instanceof Endpoint ? null : idsOf(except);
  let message: OutgoingMessage | null = null;
  let count = 0;
  for (const recipient of recipients.values()) {
    if (recipient === except || exceptIds?.has(recipient.id)) continue;
    message ??= OutgoingMessage.shared(payload, recipients.size);
    if (recipient.sendFramed(message, options) || recipient.state === 'open') count++;
  }
  message?.endBroadcast();
  return count;
}

function idsOf(except: unknown): Set<string> {
  const isList = typeof except === 'object' && except !== null && Symbol.iterator in except;
  return new Set(Array.from(isList ? (except as Iterable<unknown>) : [except], idOf));
}

function idOf(connection: unknown): string {
  if (typeof connection === 'string') return connection;
  if (connection instanceof Endpoint) return connection.id;
  throw invalidArgument('except must be a connection or its id, or a list of them');
}

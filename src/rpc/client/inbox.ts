import { Queue } from '../../common/queue.js';
import { RpcErrorCode, runReporting } from '../errors.js';
import type { Calls } from './calls.js';
import type { Link } from './link.js';
import { badMessage, classify, parse, toText } from './messages.js';

const METHOD_NOT_FOUND = { code: RpcErrorCode.methodNotFound, message: 'Method not found' };

type Handler = (params: unknown) => unknown;
/** The delivery of one message. It yields where the callers who got a reply must run first. */
type Delivery = Iterator<undefined>;

/** Takes each message of the server to the call or the handlers that it is for. Nothing in here throws. */
export class Inbox {
  /** That of the last handshake, to keep it out of errors. */
  token: string | undefined;
  readonly #link: Link;
  readonly #calls: Calls;
  readonly #report: (error: unknown) => void;
  /** Each in a wrapper of its own, so that one function can be added twice and removed once. */
  readonly #handlers = new Map<string, Set<Handler>>();
  /** The delivery that has yielded, and those behind it. */
  readonly #deliveries = new Queue<Delivery>();
  /** Whether a call got its reply since the last yield. */
  #hasAnswered = false;

  constructor(link: Link, calls: Calls, report: (error: unknown) => void) {
    this.#link = link;
    this.#calls = calls;
    this.#report = report;
  }

  on(method: string, handler: Handler): () => void {
    const listener: Handler = (params) => handler(params);
    const listeners = this.#handlers.get(method) ?? new Set();
    this.#handlers.set(method, listeners.add(listener));
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#handlers.delete(method);
    };
  }

  /** Returns a promise if the message is the first that has to wait. */
  receive(data: unknown): Promise<void> | undefined {
    return this.#enqueue(this.#deliver(data));
  }

  /** Calls `onEnd` after the messages that have arrived. */
  end(onEnd: () => void): void {
    this.#enqueue(this.#deliverEnd(onEnd));
  }

  #enqueue(delivery: Delivery): Promise<void> | undefined {
    this.#deliveries.push(delivery);
    return this.#deliveries.length > 1 || this.#advance() ? undefined : this.#catchUp();
  }

  /** Returns false if a delivery has yielded. */
  #advance(): boolean {
    while (this.#deliveries.first?.next().done) this.#deliveries.shift();
    return this.#deliveries.length === 0;
  }

  async #catchUp(): Promise<void> {
    do {
      await this.#link.yield();
      this.#hasAnswered = false;
    } while (!this.#advance());
  }

  *#deliverEnd(onEnd: () => void): Delivery {
    if (this.#hasAnswered) yield;
    onEnd();
  }

  *#deliver(data: unknown): Delivery {
    try {
      const text = toText(data);
      const value = parse(text, this.token);
      const isBatch = Array.isArray(value) && value.length > 0;
      const refusals: object[] = [];
      // One report for a message, however many of its entries are at fault.
      let malformed: Error | undefined;
      let unmatched: unknown;
      for (const entry of isBatch ? value : [value]) {
        const incoming = classify(entry, this.#calls);
        if (incoming.kind === 'notification') {
          // It may use what a reply has just told the caller, such as the id of a subscription.
          if (this.#hasAnswered) yield;
          this.#notify(incoming.method, incoming.params);
        } else if (incoming.kind === 'request') {
          refusals.push({ jsonrpc: '2.0', error: METHOD_NOT_FOUND, id: incoming.id });
        } else if (incoming.kind === 'malformed') {
          malformed ??= badMessage('a message that is not JSON-RPC 2.0', text, this.token);
          this.#calls.answer(incoming.id ?? undefined, { status: 'rejected', reason: malformed });
        } else if (this.#calls.answer(incoming.id, incoming.outcome)) {
          this.#hasAnswered = true;
        } else {
          const { id, outcome } = incoming;
          const isRefusal = id === null && outcome.status === 'rejected';
          unmatched ??= isRefusal
            ? outcome.reason
            : badMessage('a reply that matches no call', text, this.token);
        }
      }
      if (malformed ?? unmatched) this.#report(malformed ?? unmatched);
      if (refusals.length > 0) this.#link.send(JSON.stringify(isBatch ? refusals : refusals[0]));
    } catch (error) {
      this.#report(error);
    }
  }

  #notify(method: string, params: unknown): void {
    const listeners = this.#handlers.get(method);
    if (listeners === undefined) return;
    for (const listener of [...listeners]) {
      if (listeners.has(listener)) runReporting(() => listener(params), this.#report);
    }
  }
}

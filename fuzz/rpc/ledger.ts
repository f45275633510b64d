// What the model knows of each call and each session, from the steps and from what the handlers saw.
import type { MethodOptions } from '../../src/rpc/index.js';
import type { Clock } from '../simulation/clock.js';
import { isOfFeed } from './feeds.js';
import { METHODS, type MethodName } from './scenario.js';

export const CALLERS = [0, 1];

export interface Entry {
  /** Also its id on the wire, and its only parameter. */
  readonly id: number;
  readonly who: number;
  readonly method: MethodName;
  readonly isNotification: boolean;
  /** When the router got it. */
  readAt?: number;
  /** Whether the router has got a cancellation of it. */
  isCancelled?: boolean;
  /** Whether its caller has been without a session at some time since it was read. */
  lostSession?: boolean;
  run?: { readonly startedAt: number; readonly signal: AbortSignal; end(by: string): void };
  endedBy?: string;
}

export class Ledger {
  readonly entries: Entry[] = [];
  token = 'token 1';
  previousToken = 'token 0';
  epoch = 1;
  readonly clock: Clock;
  readonly #needsSessions: boolean;
  readonly #sessions = new Set<number>();

  constructor(clock: Clock, needsSessions: boolean) {
    this.clock = clock;
    this.#needsSessions = needsSessions;
  }

  get running(): Entry[] {
    return this.entries.filter(({ run, endedBy }) => run && !endedBy);
  }

  /** The callers who may run methods and hear notifications. */
  get entitled(): number[] {
    return CALLERS.filter((who) => !this.#needsSessions || this.#sessions.has(who));
  }

  add(who: number, call: Pick<Entry, 'method' | 'isNotification'>): Entry {
    const entry = { id: this.entries.length, who, ...call };
    this.entries.push(entry);
    return entry;
  }

  /** Back-pressure can hold a message up, so it counts from when the router gets it. */
  noteRead(who: number, text: string): void {
    for (const { method, params } of [JSON.parse(text)].flat().filter((each) => !isOfFeed(each))) {
      if (method === 'handshake') {
        if (params.token === this.token) this.#sessions.add(who);
      } else if (method === 'rpc.cancel') {
        const entry = this.entries[params.id];
        if (entry.who === who && !entry.isNotification) entry.isCancelled = true;
      } else {
        const entry = this.entries[params.id];
        entry.readAt = this.clock.now;
        entry.lostSession = !this.mayRun(entry);
      }
    }
  }

  rotate(keepsToken: boolean): void {
    this.epoch++;
    if (!keepsToken) [this.previousToken, this.token] = [this.token, `token ${this.epoch}`];
    this.#sessions.clear();
    for (const entry of this.entries) entry.lostSession ||= !this.mayRun(entry);
  }

  mayRun(entry: Entry): boolean {
    return optionsOf(entry).session === false || this.entitled.includes(entry.who);
  }

  /** A timeout starts no earlier than `readAt`, and no later than the handler. */
  isOverdue(entry: Entry, since: number | undefined): boolean {
    return (
      since !== undefined &&
      this.clock.now - since >= (optionsOf(entry).timeoutMs ?? Number.POSITIVE_INFINITY)
    );
  }
}

export function optionsOf({ method }: Entry): MethodOptions {
  return METHODS[method];
}

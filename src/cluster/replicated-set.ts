import { CoalescedTask } from '../common/brokers/timing.js';
import type { WebSocketError } from '../index.js';
import type { ErrorReporter } from './context.js';

/** A broker's copy of the set. Both calls are idempotent, and time out by themselves. */
export interface Replica {
  readonly batchSize: number;
  add(keys: string[]): Promise<void>;
  remove(keys: string[]): Promise<void>;
}

/**
 * Keeps a broker's copy of a set of keys up to date, a batch at a time. It holds differences and no history, so
 * an outage costs no more than the keys that exist now and those that existed when it began.
 */
export class ReplicatedSet {
  readonly #replica: Replica;
  readonly #reportError: ErrorReporter;
  /** The broker has never been told of these. */
  readonly #unsent = new Set<string>();
  /** The broker should have these, and may or may not. */
  readonly #unconfirmed = new Set<string>();
  /** The broker should not have these, and may. */
  readonly #removed = new Set<string>();
  readonly #rounds = new CoalescedTask(() => this.#round());
  /** Set from a failure until `resume` or `sync`. */
  #failure: WebSocketError | undefined;
  #isStopped = false;

  constructor(replica: Replica, reportError: ErrorReporter) {
    this.#replica = replica;
    this.#reportError = reportError;
  }

  add(key: string): void {
    (this.#removed.delete(key) ? this.#unconfirmed : this.#unsent).add(key);
    this.#scheduleRound();
  }

  remove(key: string): void {
    if (this.#unsent.delete(key)) return;
    this.#unconfirmed.delete(key);
    this.#removed.add(key);
    this.#scheduleRound();
  }

  /** Sends keys again that have been added and not removed. Tries again after a failure. */
  resend(keys: Iterable<string>): void {
    for (const key of keys) if (!this.#unsent.has(key)) this.#unconfirmed.add(key);
    this.resume();
  }

  /** Tries again after a failure. */
  resume(): void {
    this.#failure = undefined;
    this.#scheduleRound();
  }

  stop(): void {
    this.#isStopped = true;
  }

  /** Resolves when the broker has every change so far, however many follow. Tries again after a failure. */
  async sync(): Promise<void> {
    this.#failure = undefined;
    // Each set is served oldest first. The extra round is for a batch that is under way, and may fail.
    const longest = Math.max(this.#removed.size, this.#unsent.size, this.#unconfirmed.size);
    const rounds = Math.ceil(longest / this.#replica.batchSize) + 1;
    for (let round = 0; round < rounds; round++) {
      const outcome = await this.#rounds.run();
      if (outcome === true) return;
      if (outcome !== false) throw outcome;
    }
  }

  #scheduleRound(): void {
    if (this.#failure === undefined) this.#rounds.run();
  }

  /** Takes a batch from each set, so that none can starve another. Resolves with whether that was all. */
  async #round(): Promise<boolean | WebSocketError> {
    if (this.#failure !== undefined) return this.#failure;
    try {
      // Removals first: while they fail, nothing is added that would have to be removed in its turn.
      const areAll = [
        await this.#removeBatch(),
        await this.#addBatch(this.#unsent),
        await this.#addBatch(this.#unconfirmed),
      ];
      if (!areAll.includes(false)) return true;
      this.#scheduleRound();
      return false;
    } catch (error) {
      const failure = error as WebSocketError;
      this.#failure = failure;
      if (!this.#isStopped) this.#reportError(failure);
      return failure;
    }
  }

  async #removeBatch(): Promise<boolean> {
    if (this.#removed.size === 0 || this.#isStopped) return true;
    const keys = this.#batchOf(this.#removed);
    const isAll = keys.length === this.#removed.size;
    await this.#replica.remove(keys);
    for (const key of keys) this.#removed.delete(key);
    return isAll;
  }

  async #addBatch(source: Set<string>): Promise<boolean> {
    if (source.size === 0 || this.#isStopped) return true;
    const keys = this.#batchOf(source);
    const isAll = keys.length === source.size;
    for (const key of keys) source.delete(key);
    try {
      await this.#replica.add(keys);
    } catch (error) {
      for (const key of keys) if (!this.#removed.has(key)) this.#unconfirmed.add(key);
      throw error;
    }
    return isAll;
  }

  #batchOf(source: ReadonlySet<string>): string[] {
    const keys: string[] = [];
    for (const key of source) if (keys.push(key) === this.#replica.batchSize) break;
    return keys;
  }
}

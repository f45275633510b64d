import { periodsOf } from './periods.js';

const MAX_ROUTES = 100_000;

/**
 * The channels that connections were lately found on. A connection never moves, so its node's receipt shows
 * whether one still holds. All go after `periodMs`, as only the registry can tell that a silent node is dead.
 */
export class RecentRoutes {
  readonly #channels = new Map<string, string>();
  readonly #isNewPeriod: () => boolean;

  constructor(periodMs: number) {
    this.#isNewPeriod = periodsOf(periodMs);
  }

  get(connectionId: string): string | undefined {
    if (this.#isNewPeriod()) this.#channels.clear();
    return this.#channels.get(connectionId);
  }

  remember(connectionId: string, channel: string): void {
    if (this.#channels.size < MAX_ROUTES) this.#channels.set(connectionId, channel);
  }

  forget(connectionId: string): void {
    this.#channels.delete(connectionId);
  }
}

import { type Call, infoOf } from '../../common/brokers/redis-server.js';
import { ignore } from '../../common/promises.js';
import { ROUTE_BATCH } from '../links.js';

// PTTL, as a read would make the keys look used, and so spare just those that we look at.
const IS_ANY_MISSING = `
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) == -2 then return 1 end
end
return 0`;

const ADVICE = "so sendTo can give false for open connections. Set Redis's maxmemory-policy to noeviction";

/** Keys that a link has written, with when they expire. The oldest come first. */
class WrittenKeys {
  readonly #expiries = new Map<string, number>();

  add(keys: readonly string[], expiresAt: number): void {
    this.remove(keys);
    for (const key of keys) this.#expiries.set(key, expiresAt);
  }

  remove(keys: readonly string[]): void {
    for (const key of keys) this.#expiries.delete(key);
  }

  clear(): void {
    this.#expiries.clear();
  }

  /** The oldest of those that will still be there at `time`. Most policies evict these first. */
  sample(time: number): string[] {
    const keys: string[] = [];
    for (const [key, expiresAt] of this.#expiries) {
      if (expiresAt <= time) this.#expiries.delete(key);
      else if (keys.push(key) === ROUTE_BATCH) break;
    }
    return keys;
  }
}

/** Finds that Redis has lost a link's keys, and why. Unless its policy is noeviction, a full one drops them silently. */
export class EvictionWatch {
  readonly nodes = new WrittenKeys();
  readonly routes = new WrittenKeys();
  readonly #call: Call;
  readonly #onEvicted: (message: string) => void;
  #evictions = 0;

  constructor(call: Call, onEvicted: (message: string) => void) {
    this.#call = call;
    this.#onEvicted = onEvicted;
  }

  /** For when the cluster is to write everything again. */
  reset(): void {
    this.nodes.clear();
    this.routes.clear();
  }

  /** Never rejects. */
  async hasLostKeys(): Promise<boolean> {
    const start = performance.now();
    const keys = [...this.nodes.sample(start), ...this.routes.sample(start)];
    if (keys.length === 0) return false;
    const answer = await this.#call('EVAL', [IS_ANY_MISSING, String(keys.length), ...keys]).catch(ignore);
    if (Number(answer) !== 1) return false;
    this.reset();
    this.#explain().catch(ignore);
    return true;
  }

  /** If Redis was only emptied, the keys are written again and nothing is reported. */
  async #explain(): Promise<void> {
    const info = await infoOf(this.#call).catch(ignore);
    if (info?.evicted_keys === undefined) {
      this.#onEvicted(`Redis has lost the cluster's keys. Unless it was emptied, it evicts them, ${ADVICE}`);
      return;
    }
    const before = this.#evictions;
    this.#evictions = Number(info.evicted_keys);
    if (this.#evictions > 0 && this.#evictions !== before)
      this.#onEvicted(`Redis is full and evicts the cluster's keys (${info.maxmemory_policy}), ${ADVICE}`);
  }
}

import { randomUUID } from 'node:crypto';
import { ignore } from '../../common/promises.js';
import { type RedisConnections, textsOf } from './redis-connections.js';

/** Another node's next beat finds a dead one, so its members leave within three. */
const BEATS_TO_LIVE = 1.75;

/** Keeps this node's members in Redis, and takes out those of dead nodes. */
export class RedisPresence {
  readonly #id = randomUUID();
  readonly #redis: RedisConnections;
  readonly #ttlMs: number;
  /** Each is a channel's name, a line feed and a member, as in Redis. */
  readonly #entries = new Set<string>();
  #isInDoubt = false;
  #sweepsFrom = 0;

  constructor(redis: RedisConnections, heartbeatMs: number) {
    this.#redis = redis;
    this.#ttlMs = Math.ceil(BEATS_TO_LIVE * heartbeatMs);
  }

  async set(name: string, member: string, isPresent: boolean): Promise<void> {
    if (isPresent) this.#entries.add(`${name}\n${member}`);
    else this.#entries.delete(`${name}\n${member}`);
    try {
      await this.#redis.run(isPresent ? 'join' : 'leave', this.#id, this.#ttlMs, name, member);
    } catch (error) {
      this.#isInDoubt = true;
      throw error;
    }
  }

  /** After an outage all nodes look dead, so the others get the time to come back. */
  onReconnect(): void {
    this.#isInDoubt = true;
    this.#sweepsFrom = performance.now() + this.#ttlMs;
  }

  async beat(): Promise<void> {
    const expected = this.#entries.size;
    const stored = Number(await this.#redis.run('beat', this.#id, this.#ttlMs));
    if (stored !== expected || this.#isInDoubt) await this.#repair();
    if (performance.now() >= this.#sweepsFrom) await this.#sweep();
  }

  /** Never rejects. If Redis is away, the others take this node for dead. */
  async close(): Promise<void> {
    await this.#redis
      .run('beat', this.#id, 0)
      .then(() => this.#sweep())
      .catch(ignore);
  }

  async #repair(): Promise<void> {
    const stored = new Set(textsOf(await this.#redis.run('membersOfNode', this.#id)));
    this.#isInDoubt = false;
    const wrong = [...this.#entries, ...stored].filter(
      (entry) => this.#entries.has(entry) !== stored.has(entry),
    );
    await Promise.all(
      wrong.map((entry) => {
        const [name, member] = entry.split('\n');
        return this.set(name, member, this.#entries.has(entry));
      }),
    );
  }

  async #sweep(): Promise<void> {
    while (Number(await this.#redis.run('sweep', this.#id, 0)) === 1);
  }
}

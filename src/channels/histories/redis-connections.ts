import { hash } from 'node:crypto';
import { type Attempt, type Dial, Redialer } from '../../common/brokers/redialer.js';
import type { OnMessage, RedisSession } from '../../common/brokers/redis-client.js';
import { SlotQueue } from '../../common/brokers/redis-slot-queue.js';
import { ignore } from '../../common/promises.js';
import { UsageError } from '../../index.js';
import { SCRIPTS, type ScriptName, sharded } from './redis-scripts.js';

const SUBSCRIBE_BATCH = 500;
const SINGLE = scriptsOf((text) => text);
const SHARDED = scriptsOf(sharded);

type Pair = Record<'sending' | 'listening', Redialer<RedisSession>>;

/** A single Redis, or one partition of a Redis Cluster. */
export interface Store {
  /** What every key starts with. No prefix has a slash, so no name leads to the keys of another prefix. */
  readonly base: string;
  readonly database: number;
  readonly isPartition: boolean;
  dialer(onMessage?: OnMessage): Dial<RedisSession>;
}

function scriptsOf(adapt: (text: string) => string): Record<string, { text: string; digest: string }> {
  return Object.fromEntries(
    Object.entries(SCRIPTS).map(([name, text]) => [
      name,
      { text: adapt(text), digest: hash('sha1', adapt(text)) },
    ]),
  );
}

export type Run = (script: ScriptName, ...args: (string | number)[]) => Promise<unknown>;

/** Of a script that returns a list. */
export function textsOf(reply: unknown): string[] {
  return (reply as unknown[]).map(String);
}

export interface ConnectionsOwner {
  readonly prefix: string;
  readonly timeoutMs: number;
  /** Before a new connection is used for anything else. */
  verify(run: Run): Promise<void>;
  onOpen(): void;
  onReconnect(): void;
  onNotice(text: string): void;
  onError(error: unknown): void;
}

/** A node's two connections to Redis: one runs the scripts, and one hears what they announce. They open on first use. */
export class RedisConnections {
  readonly #topics: string;
  readonly #store: Store;
  readonly #scripts: typeof SINGLE;
  readonly #owner: ConnectionsOwner;
  /** '' is for notices to all nodes. */
  readonly #watched = new Set(['']);
  /** The clients lose track if they subscribe to a channel while they unsubscribe from it. */
  readonly #changing = new Map<string, Promise<unknown>>();
  #pair: Pair | undefined;
  /** What calls go through. */
  #callers: Record<keyof Pair, Pick<Redialer<RedisSession>, 'use'>> | undefined;
  #opened: Promise<void> | undefined;
  #isClosed = false;

  constructor(store: Store, owner: ConnectionsOwner) {
    // Pub/Sub ignores the database, so those that are kept apart by it would hear each other.
    this.#topics = `${store.base}${store.database}/`;
    this.#store = store;
    this.#scripts = store.isPartition ? SHARDED : SINGLE;
    this.#owner = owner;
  }

  get isInUse(): boolean {
    return this.#opened !== undefined;
  }

  readonly run: Run = (script, ...args) =>
    this.#use('sending', (session) => this.#runOn(session, script, args));

  setWatched(name: string, isWatched: boolean): Promise<unknown> {
    if (isWatched) this.#watched.add(name);
    else this.#watched.delete(name);
    const topics = [this.#topics + name];
    const change = (this.#changing.get(name) ?? Promise.resolve()).then(() =>
      this.#use('listening', (session) =>
        isWatched ? session.subscribe(topics) : session.unsubscribe(topics),
      ),
    );
    const settled: Promise<unknown> = change
      .catch(ignore)
      .then(() => this.#changing.get(name) === settled && this.#changing.delete(name));
    this.#changing.set(name, settled);
    return change;
  }

  close(): void {
    this.#isClosed = true;
    this.#pair?.listening.close();
    this.#pair?.sending.close();
  }

  async #use<Result>(side: keyof Pair, call: (session: RedisSession) => Promise<Result>): Promise<Result> {
    if (this.#isClosed) throw new UsageError('ERR_INVALID_STATE', 'The channels are closed');
    this.#opened ??= this.#open();
    await this.#opened;
    return (this.#callers as Pair)[side].use(call);
  }

  /** If this first try fails, the next use makes another. */
  async #open(): Promise<void> {
    const owner = this.#owner;
    const { prefix, timeoutMs } = owner;
    const options = {
      prefix,
      timeoutMs,
      onError: (error: unknown) => owner.onError(error),
      onReconnect: () => owner.onReconnect(),
    };
    const dialSending = this.#store.dialer();
    const dialListening = this.#store.dialer((message) => owner.onNotice(message.toString()));
    let listener: Attempt | undefined;
    const sending = new Redialer(
      'Redis',
      async (attempt) => {
        // After a failover the next connection reaches a new primary, while the listening one stays with the old.
        attempt.signal.addEventListener('abort', () => listener?.fail('the other connection has failed'));
        return this.#prepare(await dialSending(attempt), attempt);
      },
      options,
    );
    const listening = new Redialer(
      'Redis',
      async (attempt) => {
        listener = attempt;
        return this.#subscribeAll(await this.#prepare(await dialListening(attempt), attempt));
      },
      options,
    );
    this.#pair = { sending, listening };
    this.#callers = this.#store.isPartition
      ? { sending: new SlotQueue(sending, timeoutMs), listening: new SlotQueue(listening, timeoutMs) }
      : this.#pair;
    try {
      await Promise.all([sending.open(), listening.open()]);
    } catch (error) {
      listening.close();
      sending.close();
      this.#opened = undefined;
      throw error;
    }
    owner.onOpen();
  }

  async #prepare(session: RedisSession, attempt: Attempt): Promise<RedisSession> {
    await Promise.all(Object.values(this.#scripts).map(({ text }) => session.call('SCRIPT', ['LOAD', text])));
    await this.#owner.verify((script, ...args) => this.#runOn(session, script, args));
    return {
      ...session,
      call: (command, args) =>
        session.call(command, args).catch((error: unknown) => {
          // To load it and try again would change the order of the calls.
          if (/\bNOSCRIPT\b/.test(String(error))) attempt.fail(error);
          throw error;
        }),
    };
  }

  async #subscribeAll(session: RedisSession): Promise<RedisSession> {
    const names = [...this.#watched];
    const topics = names.map((name) => this.#topics + name);
    while (topics.length > 0) await session.subscribe(topics.splice(-SUBSCRIBE_BATCH));
    // Those that were given up meanwhile had no connection to say so on.
    for (const name of names) if (!this.#watched.has(name)) await session.unsubscribe([this.#topics + name]);
    return session;
  }

  #runOn(session: RedisSession, script: ScriptName, args: (string | number)[]): Promise<unknown> {
    const { digest } = this.#scripts[script];
    return session.call('EVALSHA', [digest, '1', this.#store.base, this.#topics, ...args.map(String)]);
  }
}

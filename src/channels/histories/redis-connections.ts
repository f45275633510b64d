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

type StoreSession = RedisSession & { readonly primaryId?: string };
type Pair = Record<'sending' | 'listening', Redialer<StoreSession>>;

/** A single Redis, or one partition of a Redis Cluster. */
export interface Store {
  /** What every key starts with. No prefix has a slash, so no name leads to the keys of another prefix. */
  readonly base: string;
  readonly database: number;
  readonly isPartition: boolean;
  dialer(onMessage?: OnMessage): Dial<StoreSession>;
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
  readonly #store: Store;
  readonly #scripts: typeof SINGLE;
  readonly #owner: ConnectionsOwner;
  /** '' is for notices to all nodes. */
  readonly #watched = new Set(['']);
  /** The clients lose track if they subscribe to a channel while they unsubscribe from it. */
  readonly #changing = new Map<string, Promise<unknown>>();
  #pair: Pair | undefined;
  /** What calls go through. */
  #callers: Record<keyof Pair, Pick<Redialer<StoreSession>, 'use'>> | undefined;
  #opened: Promise<void> | undefined;
  #isClosed = false;

  constructor(store: Store, owner: ConnectionsOwner) {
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
    const change = (this.#changing.get(name) ?? Promise.resolve()).then(() =>
      this.#use('listening', (session) =>
        session[isWatched ? 'subscribe' : 'unsubscribe']([this.#topicsOf(session) + name]),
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

  async #use<Result>(side: keyof Pair, call: (session: StoreSession) => Promise<Result>): Promise<Result> {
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

  async #prepare(session: StoreSession, attempt: Attempt): Promise<StoreSession> {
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

  async #subscribeAll(session: StoreSession): Promise<StoreSession> {
    const names = [...this.#watched];
    const topics = names.map((name) => this.#topicsOf(session) + name);
    while (topics.length > 0) await session.subscribe(topics.splice(-SUBSCRIBE_BATCH));
    // Those that were given up meanwhile had no connection to say so on.
    for (const name of names)
      if (!this.#watched.has(name)) await session.unsubscribe([this.#topicsOf(session) + name]);
    return session;
  }

  /**
   * What the Pub/Sub channels start with. Pub/Sub ignores the database, so those that are kept apart by it would hear
   * each other. In a Redis Cluster, a primary that has been replaced can still run scripts for a moment. Their writes
   * are lost, but the cluster's bus takes their notices to its successor, so each primary has channels of its own.
   */
  #topicsOf({ primaryId }: StoreSession): string {
    return `${this.#store.base}${primaryId ?? this.#store.database}/`;
  }

  #runOn(session: StoreSession, script: ScriptName, args: (string | number)[]): Promise<unknown> {
    const { digest } = this.#scripts[script];
    return session.call('EVALSHA', [
      digest,
      '1',
      this.#store.base,
      this.#topicsOf(session),
      ...args.map(String),
    ]);
  }
}

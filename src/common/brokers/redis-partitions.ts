// Presents a Redis Cluster as a fixed number of stores, each in one slot. Each is dialled, and fails, by itself.
import { randomUUID } from 'node:crypto';
import { ignore } from '../promises.js';
import { type Attempt, type Dial, Redialer } from './redialer.js';
import type { OnMessage, RedisSession } from './redis-client.js';
import { type Address, type ClusterClient, keyOf, SLOT_MOVED } from './redis-cluster-client.js';
import { type Call, roleCheckOf } from './redis-server.js';
import { redirectionOf, slotOf, TAGS } from './redis-slots.js';
import { isHealthy, Topology } from './redis-topology.js';

interface PrimarySession extends RedisSession {
  /** The id of the Redis node. */
  readonly primaryId: string;
}

export interface PartitionSession extends PrimarySession {
  /** For a command with one key, which it finds on either primary while the slot is moving. */
  readonly callFollowingAsk: Call;
}

export interface Partition {
  /** What its keys and channels must start with. It ends in the hash tag. */
  readonly name: string;
  /** Commands share one connection to each primary. With `onMessage` it is for subscriptions, and has its own. */
  dialer(onMessage?: OnMessage): Dial<PartitionSession>;
}

/** The connection for commands to one primary. */
interface Primary {
  readonly opened: Promise<PrimarySession>;
  /** The sessions that end with it. */
  readonly users: Set<Attempt>;
  close(): void;
}

export class Partitions {
  readonly all: readonly Partition[];
  readonly #client: ClusterClient;
  readonly #timeoutMs: number;
  readonly #topology: Topology;
  readonly #primaries = new Map<string, Primary>();

  /** `start` goes between the client's `keyPrefix` and the hash tag. */
  constructor(client: ClusterClient, start: string, timeoutMs: number) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
    this.#topology = new Topology(client, timeoutMs);
    this.all = TAGS.map((tag) => this.#partition(client.keyPrefix + start + tag));
  }

  /** After the sessions have been closed. */
  close(): void {
    this.#topology.close();
    for (const primary of this.#primaries.values()) primary.close();
  }

  /** Its sessions fail together: a subscriber is the first to hear of a failover, as a replica takes `SPUBLISH` too. */
  #partition(name: string): Partition {
    const [subscribers, senders] = [new Set<Attempt>(), new Set<Attempt>()];
    return {
      name,
      dialer: (onMessage) => (own) => {
        const { signal } = own;
        const attempts = (onMessage ? subscribers : senders).add(own);
        signal.addEventListener('abort', () => attempts.delete(own));
        function fail(cause: unknown): void {
          if (!signal.aborted) for (const each of [...subscribers, ...senders]) each.fail(cause);
        }
        return this.#dial(name, { signal, fail }, onMessage);
      },
    };
  }

  async #dial(name: string, attempt: Attempt, onMessage: OnMessage | undefined): Promise<PartitionSession> {
    const slot = slotOf(name);
    const address = await this.#topology.primaryOf(slot);
    const shared = await this.#share(address, attempt);
    const call: Call = (command, args) => checked(attempt, shared.call(command, args));
    const session: PartitionSession = {
      ...shared,
      call,
      callFollowingAsk: (command, args) =>
        call(command, args).catch(async (error: Error) => {
          if (redirectionOf(error) !== 'ASK') throw error;
          const [, host, port] = /(\S*):(\d+)$/.exec(error.message) ?? [];
          const target = await this.#share(
            this.#client.addressOf(host || address.host, Number(port)),
            attempt,
          );
          const both = Promise.all([target.call('ASKING', []), target.call(command, args)]);
          return checked(
            attempt,
            both.then(([, reply]) => reply),
          );
        }),
      ping: async () => {
        if (await isHealthy(call)) return;
        if (keyOf(await this.#topology.primaryOf(slot)) !== keyOf(address)) attempt.fail(SLOT_MOVED);
      },
    };
    if (onMessage === undefined) return session;

    const probe = `${name}:probe:${randomUUID()}`;
    const probeBytes = Buffer.from(probe);
    attempt.signal.throwIfAborted();
    const subscriber = await this.#client.dial(address, attempt, (message) => {
      // A client may read on for a moment after it was told to stop.
      if (!attempt.signal.aborted && !probeBytes.equals(message)) onMessage(message);
    });
    await subscriber.subscribe([probe]);
    return {
      ...session,
      subscribe: (channels) => checked(attempt, subscriber.subscribe(channels)),
      unsubscribe: (channels) => checked(attempt, subscriber.unsubscribe(channels)),
      async ping() {
        await Promise.all([subscriber.ping(), session.ping()]);
        // The clients can take an unasked `sunsubscribe` for the answer to a command, and then say nothing of it.
        if (Number(await call('SPUBLISH', [probe, probe])) === 0) attempt.fail(SLOT_MOVED);
      },
    };
  }

  #share(address: Address, attempt: Attempt): Promise<PrimarySession> {
    attempt.signal.throwIfAborted();
    const { opened, users } = this.#primaries.get(keyOf(address)) ?? this.#open(address);
    if (!users.has(attempt)) attempt.signal.addEventListener('abort', () => users.delete(attempt));
    users.add(attempt);
    return opened;
  }

  /** The redialer serves for its deadlines and pings. It never dials again, as the slots may be elsewhere by then. */
  #open(address: Address): Primary {
    const users = new Set<Attempt>();
    const onError = (error: unknown): void => {
      if (this.#primaries.get(keyOf(address)) !== primary) return;
      this.#primaries.delete(keyOf(address));
      primary.close();
      for (const user of [...users]) user.fail((error as Error).cause ?? error);
    };
    const redialer = new Redialer<PrimarySession>(
      'Redis',
      async (attempt) => {
        const session = await this.#client.dial(address, attempt, ignore);
        const findProblem = roleCheckOf(session.call, 'cluster');
        async function ping(): Promise<void> {
          const [, problem] = await Promise.all([session.ping(), findProblem()]);
          if (problem !== undefined) throw new Error(problem);
          if (users.size === 0) throw new Error('the connection is no longer needed');
        }
        const [id] = await Promise.all([session.call('CLUSTER', ['MYID']), ping()]);
        return { ...session, ping, primaryId: String(id) };
      },
      { prefix: '', timeoutMs: this.#timeoutMs, onError, onReconnect: ignore },
    );
    const opened = redialer.open().then(() => redialer.use(async (session) => session));
    const primary: Primary = { opened, users, close: () => redialer.close() };
    opened.catch(onError);
    this.#primaries.set(keyOf(address), primary);
    return primary;
  }
}

/** Ends a session whose slot has moved. */
async function checked(attempt: Attempt, reply: Promise<unknown>): Promise<unknown> {
  const result = await reply.catch((error: unknown) => {
    if (redirectionOf(error) === 'MOVED') attempt.fail(error);
    throw error;
  });
  // The connection outlives the session, and this may be the word of a primary that has been replaced since.
  attempt.signal.throwIfAborted();
  return result;
}

import { PREFIX } from '../../common/brokers/redialer.js';
import { type RedisClient, redisSourceOf } from '../../common/brokers/redis-client.js';
import { type ClusterClient, clusterClientOf } from '../../common/brokers/redis-cluster-client.js';
import { Partitions } from '../../common/brokers/redis-partitions.js';
import { partitionOf } from '../../common/brokers/redis-slots.js';
import { DURATION, readOptions } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import {
  type Cursor,
  type Entry,
  HISTORY_DEFAULTS,
  type History,
  type HistoryLink,
  type HistoryListener,
  type HistoryOptions,
  historyRules,
  OPEN,
  type Page,
  startOf,
} from '../history.js';
import { RedisConnections, type Run, type Store, textsOf } from './redis-connections.js';
import { RedisPresence } from './redis-presence.js';
import { VERSION } from './redis-scripts.js';

export interface RedisHistoryOptions extends HistoryOptions {
  /** Histories with different prefixes share nothing. Default: 'websocket:channels'. */
  prefix?: string;
  /** A killed node's members leave within three of these. Default: 5 s. */
  heartbeatMs?: number;
  /** A Redis that is silent for this long is dialled again. Default: 5 s. */
  timeoutMs?: number;
}

const rules = { ...historyRules, prefix: PREFIX, heartbeatMs: DURATION, timeoutMs: DURATION };
const DEFAULTS = { ...HISTORY_DEFAULTS, prefix: 'websocket:channels', heartbeatMs: 5000, timeoutMs: 5000 };

/** A history in Redis Streams, for any number of nodes. Each opens connections of its own, with the options of `client`. */
export function redisHistory(client: RedisClient, options: RedisHistoryOptions = {}): History {
  const source = clusterClientOf('redisHistory', client) ?? redisSourceOf('redisHistory', client);
  const settings = { ...DEFAULTS, ...readOptions<RedisHistoryOptions>(options, rules) };
  const { maxAgeMs, prefix, timeoutMs } = settings;
  if ('seeds' in source)
    return { maxAgeMs, [OPEN]: (listener) => partitionedLink(source, settings, listener) };
  const store: Store = {
    base: `${source.keyPrefix}${prefix}/`,
    database: source.database,
    isPartition: false,
    dialer: (onMessage) => source.dialer(timeoutMs, onMessage),
  };
  return { maxAgeMs, [OPEN]: (listener) => new RedisLink(store, settings, listener) };
}

/** A script may touch one slot only, so each partition is a history of its own, with its own epoch and positions. */
function partitionedLink(
  client: ClusterClient,
  settings: Required<RedisHistoryOptions>,
  listener: HistoryListener,
): HistoryLink {
  const partitions = new Partitions(client, `${settings.prefix}/`, settings.timeoutMs);
  const links = partitions.all.map(
    ({ name, dialer }) =>
      new RedisLink({ base: `${name}/`, database: 0, isPartition: true, dialer }, settings, listener),
  );
  const linkOf = (name: string): RedisLink => links[partitionOf(name)];
  return {
    append: (name, json) => linkOf(name).append(name, json),
    read: (name, after) => linkOf(name).read(name, after),
    watch: (name) => linkOf(name).watch(name),
    unwatch: (name) => linkOf(name).unwatch(name),
    join: (name, member) => linkOf(name).join(name, member),
    leave: (name, member) => linkOf(name).leave(name, member),
    members: (name) => linkOf(name).members(name),
    async close() {
      await Promise.all(links.map((link) => link.close()));
      partitions.close();
    },
  };
}

type Source = 'reply' | 'notice';

class RedisLink implements HistoryLink {
  readonly #redis: RedisConnections;
  readonly #presence: RedisPresence;
  readonly #listener: HistoryListener;
  readonly #maxMessages: number;
  readonly #maxAgeMs: number;
  readonly #heartbeatMs: number;
  /**
   * The furthest that this node knows a channel to have come. One for each connection, or the first to reach a Redis
   * that has lost messages would hide what the other knows.
   */
  readonly #witnesses = new Map<Source, Cursor & { name: string }>();
  #timer: Timer | undefined;
  #isClosed = false;

  constructor(store: Store, settings: Required<RedisHistoryOptions>, listener: HistoryListener) {
    this.#listener = listener;
    this.#maxMessages = settings.maxMessages;
    this.#maxAgeMs = Math.ceil(settings.maxAgeMs);
    this.#heartbeatMs = settings.heartbeatMs;
    this.#redis = new RedisConnections(store, {
      prefix: settings.prefix,
      timeoutMs: settings.timeoutMs,
      verify: (run) => this.#verify(run),
      onOpen: () => this.#beat(),
      onReconnect: () => {
        this.#presence.onReconnect();
        this.#beat();
        listener.onMissed();
      },
      onNotice: (text) => this.#onNotice(text),
      onError: (error) => listener.onError(error),
    });
    this.#presence = new RedisPresence(this.#redis, settings.heartbeatMs);
  }

  async append(name: string, json: string): Promise<Cursor> {
    const [epoch, position] = textsOf(
      await this.#redis.run('append', this.#maxAgeMs, name, this.#maxMessages, json),
    );
    return this.#remember('reply', name, epoch, Number(position));
  }

  async read(name: string, after: number): Promise<Page> {
    const page = await this.#read(this.#redis.run, name, after);
    this.#remember('reply', name, page.epoch, page.head);
    return page;
  }

  async watch(name: string): Promise<void> {
    await this.#redis.setWatched(name, true);
  }

  unwatch(name: string): void {
    this.#redis.setWatched(name, false);
  }

  join(name: string, member: string): Promise<void> {
    return this.#presence.set(name, member, true);
  }

  leave(name: string, member: string): void {
    // The next beat repairs a failure.
    this.#presence.set(name, member, false).catch(ignore);
  }

  async members(name: string): Promise<string[]> {
    return textsOf(await this.#redis.run('members', name));
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#timer?.clear();
    // It also waits for the messages that are on their way.
    if (this.#redis.isInUse) await this.#presence.close();
    this.#redis.close();
  }

  async #read(run: Run, name: string, after: number): Promise<Page> {
    const [epoch, latest, head, ...parts] = textsOf(await run('read', this.#maxAgeMs, name, after));
    const entries: Entry[] = [];
    for (let index = 0; index < parts.length; index += 3)
      entries.push(entryOf(parts.slice(index, index + 3)));
    return { epoch, latest: Number(latest), head: Number(head), entries };
  }

  /** A Redis that came back from an older snapshot, or a replica that was behind, looks whole to itself. */
  async #verify(run: Run): Promise<void> {
    for (const { name, position } of this.#witnesses.values()) {
      // In any epoch, as a snapshot can bring back one that had ended. A new one begins behind the position.
      const page = await this.#read(run, name, position - 1);
      const isLost = page.entries[0]?.position !== position && startOf(page) < position;
      if (isLost) await run('endEpoch', this.#maxAgeMs, '', page.epoch, position);
    }
  }

  #remember(source: Source, name: string, epoch: string, position: number): Cursor {
    const [witness, known] = [{ name, epoch, position }, this.#witnesses.get(source)];
    if (epoch !== known?.epoch || position > known.position) this.#witnesses.set(source, witness);
    return witness;
  }

  #onNotice(text: string): void {
    const [version, name, type, ...parts] = text.split('\n');
    if (version === VERSION && type === 'message' && parts.length === 4) {
      const entry = entryOf(parts.slice(1));
      this.#remember('notice', name, parts[0], entry.position);
      this.#listener.onEntry(name, parts[0], entry);
    } else if (version === VERSION && (type === 'join' || type === 'leave') && parts.length === 1) {
      this.#listener.onPresence(name, parts[0], type === 'join');
    } else {
      this.#listener.onMissed();
    }
  }

  #beat(): void {
    if (this.#isClosed) return;
    this.#timer?.clear();
    this.#timer = new Timer(() => this.#beat(), this.#heartbeatMs);
    Promise.all([this.#presence.beat(), this.#redis.run('expire', this.#maxAgeMs, '')]).catch(
      (error: unknown) => this.#listener.onError(error),
    );
  }
}

function entryOf([position, previous, json]: string[]): Entry {
  return { position: Number(position), previous: Number(previous), json };
}

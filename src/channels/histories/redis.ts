import { PREFIX } from '../../common/brokers/redialer.js';
import { type RedisClient, type RedisSource, redisSourceOf } from '../../common/brokers/redis-client.js';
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
import { RedisConnections, type Run, textsOf } from './redis-connections.js';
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

/** A history in Redis Streams, for any number of nodes. Each opens two connections, with the options of `client`. */
export function redisHistory(client: RedisClient, options: RedisHistoryOptions = {}): History {
  const source = redisSourceOf('redisHistory', client);
  const settings = { ...DEFAULTS, ...readOptions<RedisHistoryOptions>(options, rules) };
  return { maxAgeMs: settings.maxAgeMs, [OPEN]: (listener) => new RedisLink(source, settings, listener) };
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

  constructor(source: RedisSource, settings: Required<RedisHistoryOptions>, listener: HistoryListener) {
    this.#listener = listener;
    this.#maxMessages = settings.maxMessages;
    this.#maxAgeMs = Math.ceil(settings.maxAgeMs);
    this.#heartbeatMs = settings.heartbeatMs;
    this.#redis = new RedisConnections(source, {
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

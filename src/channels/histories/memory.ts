import { randomBytes } from 'node:crypto';
import { invalidArgument } from '../../common/errors.js';
import { LIMIT, readOptions } from '../../common/options.js';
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
  PAGE_COUNT,
  PAGE_LENGTH,
  type Page,
} from '../history.js';
import { Log } from '../log.js';

export interface MemoryHistoryOptions extends HistoryOptions {
  /** For all channels together. Beyond it, those that were quiet longest lose their messages. Default: 256 MiB. */
  maxBytes?: number;
}

/** Roughly what each costs besides its text. */
const ENTRY_BYTES = 128;
const CHANNEL_BYTES = 1024;
const BUCKET_COUNT = 4096;

/** A history in this process, which ends with it. */
export function memoryHistory(options: MemoryHistoryOptions = {}): History {
  const given = readOptions<MemoryHistoryOptions>(options, { ...historyRules, maxBytes: LIMIT });
  return new MemoryHistory({ ...HISTORY_DEFAULTS, maxBytes: 256 * 2 ** 20, ...given });
}

class MemoryHistory implements History {
  readonly maxAgeMs: number;
  readonly #maxMessages: number;
  readonly #maxBytes: number;
  readonly #epoch = randomBytes(5).toString('hex');
  /** None is empty. The one that was published to longest ago comes first. */
  readonly #channels = new Map<string, Log<Entry>>();
  /** The highest head among the expired channels whose names hash alike. So expiry leaves nothing that grows. */
  readonly #expiredHeads = new Map<number, number>();
  /** Exact heads for channels with followers, who would else get a gap when `maxBytes` ends one that hashes alike. */
  readonly #watched = new Map<string, { links: number; head: number }>();
  /** For each channel and member, how many links have it. */
  readonly #members = new Map<string, Map<string, number>>();
  readonly #listeners = new Set<HistoryListener>();
  #latest = Date.now() * 1000;
  #bytes = 0;
  #timer: Timer | undefined;

  constructor({ maxMessages, maxAgeMs, maxBytes }: Required<MemoryHistoryOptions>) {
    this.#maxMessages = maxMessages;
    this.maxAgeMs = maxAgeMs;
    this.#maxBytes = maxBytes;
  }

  [OPEN](listener: HistoryListener): HistoryLink {
    this.#listeners.add(listener);
    return {
      append: async (name, json) => this.#append(name, json),
      read: async (name, after) => this.#read(name, after),
      watch: async (name) => this.#watch(name, 1),
      unwatch: (name) => this.#watch(name, -1),
      join: async (name, member) => this.#count(name, member, 1),
      leave: (name, member) => this.#count(name, member, -1),
      members: async (name) => [...(this.#members.get(name)?.keys() ?? [])],
      close: async () => void this.#listeners.delete(listener),
    };
  }

  /** The positions up to this one are too old. */
  get #horizon(): number {
    return (Date.now() - this.maxAgeMs) * 1000;
  }

  #append(name: string, json: string): Cursor {
    const entry = {
      position: Math.max(this.#latest + 1, Date.now() * 1000),
      previous: this.#headOf(name),
      json,
    };
    if (bytesOf(entry) + CHANNEL_BYTES > this.#maxBytes) {
      throw invalidArgument(`The message is beyond the history's maxBytes (${this.#maxBytes})`);
    }
    const log = this.#channels.get(name) ?? new Log();
    this.#bytes += bytesOf(entry) + (this.#channels.delete(name) ? 0 : CHANNEL_BYTES);
    this.#channels.set(name, log);
    this.#latest = entry.position;
    log.push(entry);
    const horizon = this.#horizon;
    while (log.length > this.#maxMessages || (log.length > 1 && log.at(0).position <= horizon)) {
      this.#dropOldest(name, log);
    }
    if (this.#bytes > this.#maxBytes || this.#timer === undefined) this.#expire();
    for (const listener of this.#listeners) listener.onEntry(name, this.#epoch, entry);
    return { epoch: this.#epoch, position: entry.position };
  }

  #read(name: string, after: number): Page {
    const log = this.#channels.get(name) ?? new Log();
    const entries: Entry[] = [];
    let length = 0;
    for (let index = log.indexAfter(Math.max(after, this.#horizon)); index < log.length; index++) {
      length += log.at(index).json.length;
      if (entries.push(log.at(index)) === PAGE_COUNT || length >= PAGE_LENGTH) break;
    }
    return { epoch: this.#epoch, latest: this.#latest, head: this.#headOf(name), entries };
  }

  #headOf(name: string): number {
    const head = this.#channels.get(name)?.last?.position ?? this.#watched.get(name)?.head;
    return head ?? this.#expiredHeads.get(bucketOf(name)) ?? 0;
  }

  #watch(name: string, change: number): void {
    const links = (this.#watched.get(name)?.links ?? 0) + change;
    if (links > 0) this.#watched.set(name, { links, head: this.#headOf(name) });
    else this.#watched.delete(name);
  }

  #dropOldest(name: string, log: Log<Entry>): void {
    const entry = log.shift() as Entry;
    this.#bytes -= bytesOf(entry);
    if (log.length > 0) return;
    const [bucket, watched] = [bucketOf(name), this.#watched.get(name)];
    if (watched !== undefined) watched.head = entry.position;
    this.#channels.delete(name);
    this.#bytes -= CHANNEL_BYTES;
    this.#expiredHeads.set(bucket, Math.max(entry.position, this.#expiredHeads.get(bucket) ?? 0));
  }

  /** Drops what is too old or too much, and comes back when the next channel is due. */
  #expire(): void {
    const horizon = this.#horizon;
    for (const [name, log] of this.#channels) {
      const head = this.#headOf(name);
      while (log.length > 0 && (head <= horizon || this.#bytes > this.#maxBytes)) this.#dropOldest(name, log);
      if (log.length === 0) continue;
      const onDue = (): void => {
        this.#timer = undefined;
        this.#expire();
      };
      this.#timer ??= new Timer(onDue, Math.min(Math.ceil((head - horizon) / 1000), this.maxAgeMs)).unref();
      return;
    }
  }

  #count(name: string, member: string, change: number): void {
    const counts = this.#members.get(name) ?? new Map<string, number>();
    const count = (counts.get(member) ?? 0) + change;
    if (count > 0) counts.set(member, count);
    else counts.delete(member);
    if (counts.size > 0) this.#members.set(name, counts);
    else this.#members.delete(name);
    for (const listener of this.#listeners) listener.onPresence(name, member, count > 0);
  }
}

/** A UTF-16 unit takes at most two bytes. */
function bytesOf({ json }: Entry): number {
  return 2 * json.length + ENTRY_BYTES;
}

function bucketOf(name: string): number {
  let hash = 0;
  for (let index = 0; index < name.length; index++)
    hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193);
  return (hash >>> 8) % BUCKET_COUNT;
}

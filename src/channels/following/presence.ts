import { EncodedValues } from '../../rpc/server/encoded-values.js';
import { type HistoryLink, PAGE_COUNT } from '../history.js';

/** A follower that is further behind gets the members anew. */
const MAX_CHANGES = 4 * PAGE_COUNT;

interface Changes {
  readonly values: EncodedValues;
  readonly index: number;
}

/** A channel's members on all nodes, as this node knows them, and their latest changes. */
export class Presence {
  readonly #name: string;
  readonly #link: HistoryLink;
  readonly #onChange: () => void;
  readonly #members = new Set<string>();
  /** The followers on this node for each member. */
  readonly #local = new Map<string, { count: number; joined: Promise<void> }>();
  /** Who was heard of while the members were being read, which may be newer than the answer. */
  readonly #overlays = new Set<Set<string>>();
  #events: string[] = [];
  /** How many events there have been in all. */
  #index = 0;
  #latest: { after: number; changes: Changes } | undefined;

  constructor(name: string, link: HistoryLink, onChange: () => void) {
    this.#name = name;
    this.#link = link;
    this.#onChange = onChange;
  }

  /** Resolves when the member is among the members. `leave` must follow, even if it rejects. */
  async join(member: string): Promise<void> {
    const local = this.#local.get(member) ?? { count: 0, joined: this.#link.join(this.#name, member) };
    this.#local.set(member, local);
    local.count++;
    await local.joined;
    // The notice of it may come later than the answer.
    if (local.count > 0) this.#apply(member, true);
  }

  leave(member: string): void {
    const local = this.#local.get(member);
    if (local === undefined || --local.count > 0) return;
    this.#local.delete(member);
    this.#link.leave(this.#name, member);
  }

  onNotice(member: string, isPresent: boolean): void {
    for (const overlay of this.#overlays) overlay.add(member);
    this.#apply(member, isPresent);
  }

  #apply(member: string, isPresent: boolean): void {
    // A late notice of an earlier leave, or another node took this one for dead. The member is here.
    if (!isPresent && this.#local.has(member)) return;
    if (this.#members.has(member) === isPresent) return;
    if (isPresent) this.#members.add(member);
    else this.#members.delete(member);
    if (this.#events.length >= 2 * MAX_CHANGES) this.#events = this.#events.slice(-MAX_CHANGES);
    this.#events.push(`{"type":"${isPresent ? 'join' : 'leave'}","member":${member}}`);
    this.#index++;
    this.#latest = undefined;
    this.#onChange();
  }

  async refresh(): Promise<void> {
    const overlay = new Set<string>();
    this.#overlays.add(overlay);
    const stored = new Set(
      await this.#link.members(this.#name).finally(() => this.#overlays.delete(overlay)),
    );
    for (const member of new Set([...this.#members, ...stored])) {
      if (!overlay.has(member)) this.#apply(member, stored.has(member));
    }
  }

  clear(): void {
    this.#events = [];
    this.#latest = undefined;
  }

  /** What a follower lacks that has had `index` events. Give -1 at first. */
  after(index: number): Changes | undefined {
    if (index === this.#index) return undefined;
    if (this.#latest?.after !== index) {
      const start = this.#events.length - (this.#index - index);
      const texts =
        index === -1 || start < 0
          ? [`{"type":"members","members":[${[...this.#members].join(',')}]}`]
          : this.#events.slice(start, start + PAGE_COUNT);
      const next = index === -1 || start < 0 ? this.#index : index + texts.length;
      this.#latest = { after: index, changes: { values: new EncodedValues(texts), index: next } };
    }
    return this.#latest.changes;
  }
}

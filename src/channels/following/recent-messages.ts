import { EncodedValues } from '../../rpc/server/encoded-values.js';
import { type Cursor, type Entry, formatCursor, PAGE_COUNT, PAGE_LENGTH, type Page } from '../history.js';
import { Log } from '../log.js';
import { messageEvent, type Step } from './steps.js';

/** As much as a follower may have on its way to it, so one that keeps up never needs the history. */
const MAX_COUNT = 4 * PAGE_COUNT;
const MAX_LENGTH = 4 * PAGE_LENGTH;

/** All of a channel's messages between two positions, encoded once for the followers of this node. */
export class RecentMessages {
  #epoch = '';
  #from = 0;
  #to = 0;
  readonly #events = new Log<{ position: number; text: string }>();
  #length = 0;
  /** By the position that they start from. */
  readonly #steps = new Map<number, Step>();

  add(epoch: string, entry: Entry): void {
    if (epoch === this.#epoch && entry.position <= this.#to) return;
    this.#extend(epoch, entry.previous, entry.position);
    const text = messageEvent(epoch, entry);
    while (this.#events.length >= MAX_COUNT || this.#length >= MAX_LENGTH) this.#dropOldest();
    this.#events.push({ position: entry.position, text });
    this.#length += text.length;
  }

  /** Takes the history's word for what the channel has. */
  update({ epoch, head, latest }: Page): void {
    this.#extend(epoch, head, latest);
  }

  clear(): void {
    while (this.#events.length > 0) this.#dropOldest();
    this.#steps.clear();
  }

  covers({ epoch, position }: Cursor): boolean {
    return epoch === this.#epoch && position >= this.#from;
  }

  /** Undefined if it does not cover the cursor, or has nothing behind it. */
  after(cursor: Cursor): Step | undefined {
    const { position } = cursor;
    if (position >= this.#to || !this.covers(cursor)) return undefined;
    const step = this.#steps.get(position) ?? this.#stepFrom(position);
    // Followers in a row are the case that gains, and each step holds a copy of its events.
    if (this.#steps.size > 16) this.#steps.clear();
    this.#steps.set(position, step);
    return step;
  }

  /** The channel has no message behind `previous` and before `to`. */
  #extend(epoch: string, previous: number, to: number): void {
    if (epoch !== this.#epoch || previous > this.#to) {
      this.clear();
      this.#epoch = epoch;
      this.#from = this.#to = previous;
    }
    this.#to = Math.max(this.#to, to);
    if (this.#steps.size > 0) this.#steps.clear();
  }

  #stepFrom(start: number): Step {
    const texts: string[] = [];
    let position = this.#to;
    let length = 0;
    for (let index = this.#events.indexAfter(start); index < this.#events.length; index++) {
      const event = this.#events.at(index);
      position = event.position;
      length += event.text.length;
      if (texts.push(event.text) === PAGE_COUNT || length >= PAGE_LENGTH) break;
    }
    const cursor = { epoch: this.#epoch, position };
    // The cursor of a quiet channel is renewed, or it would grow older than what the history can vouch for.
    return {
      cursor,
      values: new EncodedValues(texts, texts.length === 0 ? formatCursor(cursor) : undefined),
    };
  }

  #dropOldest(): void {
    const { position, text } = this.#events.shift() as { position: number; text: string };
    this.#from = position;
    this.#length -= text.length;
  }
}

// All that was published, and the rules for what a follower may get.
import assert from 'node:assert/strict';
import { type Cursor, parseCursor } from '../../src/channels/history.js';
import type { ChannelEvent, MemoryHistoryOptions } from '../../src/channels/index.js';

export type Message = { number: number; padding?: string };

interface Published extends Cursor {
  readonly name: string;
  readonly number: number;
}

export class Model {
  readonly published: Published[] = [];
  /** The last is the present one. */
  readonly epochs: string[] = [];
  readonly #limits: Required<Omit<MemoryHistoryOptions, 'maxBytes'>>;

  constructor(limits: Required<Omit<MemoryHistoryOptions, 'maxBytes'>>) {
    this.#limits = limits;
  }

  /** A channel's messages in a cursor's epoch that lie behind it. */
  behind(name: string, { epoch, position }: Cursor): Published[] {
    return this.published.filter(
      (each) => each.name === name && each.epoch === epoch && each.position > position,
    );
  }

  /** Whether the history must still have it. */
  holds(message: Published): boolean {
    const { maxMessages, maxAgeMs } = this.#limits;
    const isYoung = message.position > (Date.now() - maxAgeMs) * 1000;
    return (
      message.epoch === this.epochs.at(-1) &&
      isYoung &&
      this.behind(message.name, message).length < maxMessages
    );
  }
}

/** What one follower has had. */
export class Account {
  members: Set<string> | undefined;
  messages = 0;
  gaps = 0;
  readonly #model: Model;
  readonly #name: string;
  readonly #user: string | null;
  #at: Cursor;
  /** What it is owed next, as far as that has been looked up. */
  #owed: Published[] = [];

  constructor(model: Model, name: string, user: string | null, start: Cursor) {
    this.#model = model;
    this.#name = name;
    this.#user = user;
    this.#at = start;
  }

  take(event: ChannelEvent<Message, string>): void {
    if (event.type === 'members') {
      this.members = new Set(event.members);
      assert(this.#user === null || this.members.has(this.#user), 'A follower is not among the members');
      return;
    }
    assert(this.members !== undefined, 'An event comes before the members');
    if (event.type === 'message') this.#takeMessage(event.data, parseCursor(event.cursor) as Cursor);
    else if (event.type === 'gap') this.#takeGap(parseCursor(event.cursor) as Cursor);
    else if (event.type === 'leave') assert(this.members.delete(event.member), 'One leaves who is not there');
    else assert(this.members.size < this.members.add(event.member).size, 'One joins who is there');
  }

  /** Once all faults are over. */
  checkComplete(members: Set<string>): void {
    assert.equal(this.#at.epoch, this.#model.epochs.at(-1), 'No gap tells that the history was lost');
    assert.equal(this.#model.behind(this.#name, this.#at).length, 0, 'Messages never come');
    assert.deepEqual(this.members, members, 'The members are wrong for good');
  }

  #takeMessage({ number }: Message, cursor: Cursor): void {
    if (this.#owed.length === 0) this.#owed = this.#model.behind(this.#name, this.#at);
    const owed = this.#owed.shift();
    assert.equal(number, owed?.number, 'A message is lost, doubled or out of order');
    assert.deepEqual(cursor, { epoch: owed?.epoch, position: owed?.position });
    this.#at = cursor;
    this.messages++;
  }

  #takeGap(to: Cursor): void {
    const [model, at] = [this.#model, this.#at];
    const isNewEpoch = model.epochs.indexOf(to.epoch) > model.epochs.indexOf(at.epoch);
    const skipped = model
      .behind(this.#name, isNewEpoch ? { epoch: to.epoch, position: 0 } : at)
      .filter(({ position }) => position <= to.position);
    assert(
      isNewEpoch || (to.epoch === at.epoch && skipped.length > 0),
      'A gap comes where nothing is missing',
    );
    assert(
      skipped.length === 0 || !model.holds(skipped.at(-1) as Published),
      'A gap skips what the history holds',
    );
    this.#at = to;
    this.#owed = [];
    this.gaps++;
  }
}

import assert from 'node:assert/strict';
import type { Connection, Sendable, SendOptions } from '../../src/index.js';
import { assertPrefix, assertSame } from '../assertions.js';
import { cut } from '../generators/cuts.js';
import { bytesOf } from '../generators/payloads.js';
import type { Watched, World } from '../simulation/world.js';
import { fingerprint } from '../simulation/ws-reader.js';
import { Gate } from './gate.js';
import type { Step } from './scenario.js';

/** What a message may count beyond its bytes while it waits. */
const QUEUED_MESSAGE_OVERHEAD = 1280;

/** The application's sending side, which knows what the peer should get. */
export class Producer {
  readonly sourceGate = new Gate();
  hasFailingSource = false;
  longestBytes = 0;
  offeredBytes = 0;
  readonly #world: World;
  readonly #connection: Connection;
  readonly #queued: { message: string; stream?: Watched; isVoid?: boolean }[] = [];
  /** Kept apart, as each may take the place of the one before. */
  readonly #replaceable: string[] = [];

  constructor(world: World, connection: Connection) {
    this.#world = world;
    this.#connection = connection;
  }

  /** A stream that is cut off takes the sends behind it along. */
  get hasAbortedStream(): boolean {
    return this.#queued.some(({ stream }) => stream?.state === 'rejected');
  }

  send(data: Sendable, isText: boolean, bytes: Buffer, options?: SendOptions): void {
    this.expect(isText, bytes, () => {
      const wasOpen = this.#connection.state === 'open';
      assert(!this.#connection.send(data, options) || wasOpen, 'send returned true after the close');
    });
  }

  /** `action` sends the message. It counts if the connection is open afterwards. */
  expect(isText: boolean, bytes: Buffer, action: () => void): void {
    this.#count(bytes);
    action();
    if (this.#connection.state === 'open') this.#queued.push({ message: fingerprint(isText, bytes) });
  }

  sendReplaceable(): void {
    const text = `version ${this.#replaceable.length}`;
    this.#connection.send(text, { replaceKey: 'key' });
    if (this.#connection.state === 'open') this.#replaceable.push(fingerprint(true, Buffer.from(text)));
  }

  sendStream({ payload, chunks, compress, fails }: Extract<Step, { do: 'sendStream' }>): void {
    const bytes = bytesOf(payload);
    const text = payload.kind === 'text';
    const gate = this.sourceGate;
    async function* source(): AsyncGenerator<Buffer> {
      for (const chunk of cut(bytes, chunks)) {
        yield chunk;
        await gate.passage;
      }
      if (fails) throw new Error('The source fails, as the scenario says');
    }
    const stream = this.#world.watch('sendStream', this.#connection.sendStream(source(), { text, compress }));
    this.#queued.push({ message: fingerprint(text, bytes), stream, isVoid: fails });
    this.hasFailingSource ||= fails;
    this.#count(bytes);
  }

  checkDelivery(delivered: readonly string[], mustBeComplete: boolean): void {
    // Only a failing source may leave a hole, as its message never was. A stream that a close cuts off may not.
    const expected = this.#queued.filter(({ isVoid }) => !isVoid).map((it) => it.message);
    const ordinary = delivered.filter((message) => !this.#replaceable.includes(message));
    const versions = delivered.filter((message) => this.#replaceable.includes(message));
    assertPrefix(ordinary, expected, 'What the peer got is no prefix of what was sent');
    const inOrder = this.#replaceable.filter((message) => versions.includes(message));
    assertSame(versions, inOrder, 'Messages with a replaceKey came twice or out of order');
    if (!mustBeComplete) return;
    assertSame(ordinary, expected, 'A message never reached the peer');
    assertSame(versions.at(-1), this.#replaceable.at(-1), 'The last message with a replaceKey is missing');
  }

  #count({ length }: Buffer): void {
    this.longestBytes = Math.max(this.longestBytes, length);
    this.offeredBytes += length + QUEUED_MESSAGE_OVERHEAD;
  }
}

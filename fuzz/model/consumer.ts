import assert from 'node:assert/strict';
import {
  type CloseInfo,
  type Connection,
  ConnectionClosedError,
  type ConnectionHandlers,
  type Message,
  type MessageStream,
} from '../../src/index.js';
import type { World } from '../simulation/world.js';
import { fingerprint } from '../simulation/ws-reader.js';
import { Gate } from './gate.js';
import type { Scenario } from './scenario.js';

const PLANNED_FAILURE = new Error('The consumer fails, as the scenario says');

/** The application's receiving side, in each of the ways that there are to take messages. */
export class Consumer {
  readonly gate = new Gate();
  readonly received: string[] = [];
  readonly disconnects: CloseInfo[] = [];
  /** What to do at the next message. Only a handler throws: a loop's exception is not the library's matter. */
  plan: 'throw' | 'close' | undefined;
  hasThrown = false;
  onMessage: (message: Message) => void = () => {};
  readonly #world: World;
  readonly #scenario: Scenario;
  /** Looked at again at the end, as a message stays valid for as long as it is kept. */
  readonly #kept: [Message, string][] = [];
  #isInHandler = false;

  constructor(world: World, scenario: Scenario) {
    this.#world = world;
    this.#scenario = scenario;
  }

  get handlers(): ConnectionHandlers<Connection> {
    const kind = this.#scenario.consumer;
    return {
      onConnect: () => this.gate.passage,
      onDisconnect: (_connection, info) => {
        assert(!this.#isInHandler, 'onDisconnect came while a handler was at work');
        this.disconnects.push(info);
      },
      onError: (error) => {
        const isExpected = error === PLANNED_FAILURE || error instanceof ConnectionClosedError;
        if (!isExpected) this.#world.escaped.push(error);
      },
      ...(kind === 'onMessage' && {
        onMessage: (connection, message) => {
          this.#enterHandler();
          this.#take(connection, message);
        },
      }),
      ...(kind === 'async onMessage' && {
        onMessage: (connection, message) => this.#handle(async () => this.#take(connection, message)),
      }),
      ...(kind === 'onStream' && {
        onStream: (connection, stream) => this.#handle(() => this.#takeStream(connection, stream)),
      }),
    };
  }

  async pull(connection: Connection): Promise<void> {
    const kind = this.#scenario.consumer;
    await this.gate.passage;
    if (kind === 'streams') {
      for await (const stream of connection.streams()) await this.#takeStream(connection, stream);
    } else if (kind === 'for await') {
      for await (const message of connection) {
        this.#take(connection, message);
        await this.gate.passage;
      }
    }
    while (kind === 'receive') {
      this.#take(connection, await connection.receive());
      await this.gate.passage;
    }
  }

  /** Also lets go of them. */
  checkKeptMessages(): void {
    for (const [{ isText, bytes }, original] of this.#kept.splice(0)) {
      assert.equal(fingerprint(isText, bytes), original, 'A message changed while it was kept');
    }
  }

  #enterHandler(): void {
    assert(!this.#isInHandler, 'A handler was called while its promise was pending');
    assert.equal(this.disconnects.length, 0, 'A message came after onDisconnect');
    assert(!this.hasThrown, 'A message came after a handler had thrown');
    this.hasThrown = this.plan === 'throw';
    if (this.hasThrown) throw PLANNED_FAILURE;
  }

  async #handle(work: () => Promise<void>): Promise<void> {
    this.#enterHandler();
    this.#isInHandler = true;
    try {
      await work();
      await this.gate.passage;
    } finally {
      this.#isInHandler = false;
    }
  }

  #take(connection: Connection, message: Message): void {
    const seen = fingerprint(message.isText, message.bytes);
    this.received.push(seen);
    if (!this.#scenario.borrowMessages) this.#kept.push([message, seen]);
    this.onMessage(message);
    if (this.plan === 'close') connection.close();
  }

  async #takeStream(connection: Connection, stream: MessageStream): Promise<void> {
    const chunks: Buffer[] = [];
    if (this.plan === 'close') connection.close();
    for await (const chunk of stream) {
      chunks.push(chunk);
      await this.gate.passage;
    }
    this.received.push(fingerprint(stream.isText, Buffer.concat(chunks)));
  }
}

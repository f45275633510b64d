// The receiving side of a ReconnectingClient: its connections take turns with the handlers or the loop.

import { ConnectionClosedError, UsageError, WebSocketError } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import type { Message } from '../../connection/api.js';
import type { ClientConnection, ConnectOptions } from '../api.js';
import type { ClientEndpoint } from '../client-endpoint.js';
import type { Changes } from './changes.js';

/** Each of these may hold a full inbox. */
const MAX_WAITING_WITH_MESSAGES = 16;
const MAX_WAITING = 1024;

interface Turn {
  readonly connection: ClientEndpoint<unknown>;
  /** Until then `onConnect` may take messages itself, such as the answer to a login. */
  isGreeted: boolean;
}

export class Succession {
  readonly #handlers: ConnectOptions;
  readonly #changes: Changes;
  /** Those for which `onDisconnect` has not finished, the oldest first. */
  readonly #unhandled = new Set<ClientEndpoint<unknown>>();
  /** Those that a loop has not read to their end. They outlive it, so that the next loop goes on from there. */
  #unread: Turn[] = [];
  #isLooping = false;

  constructor(handlers: ConnectOptions, changes: Changes) {
    this.#handlers = handlers;
    this.#changes = changes;
  }

  /** Whether the application is still busy with a connection. Ask only when the latest has closed. */
  get isBehind(): boolean {
    return this.#unhandled.size > 0 || (this.#isLooping && this.#unread.length > 1);
  }

  /** Throws if too many connections wait for their turn. To wait instead could be to wait for ever. */
  checkRoom(): void {
    const unread = this.#isLooping ? this.#unread.map(({ connection }) => connection) : [];
    const waiting = [...new Set([...this.#unhandled, ...unread])];
    const withMessages = waiting.filter(({ settings }) => settings.traffic.messagesReceived > 0);
    if (withMessages.length < MAX_WAITING_WITH_MESSAGES && waiting.length < MAX_WAITING) return;
    const message = `A handler or a loop is stuck, and ${waiting.length} closed connections wait for it`;
    throw new WebSocketError('ERR_SLOW_READER', message);
  }

  /** The connection's `onConnect`. It holds messages back for as long as an earlier connection has any. */
  async begin(connection: ClientEndpoint<unknown>, onGreeted: () => void): Promise<void> {
    const turn = { connection, isGreeted: false };
    // A program that only sends must not pile up what it never reads.
    if (!this.#isLooping) this.#unread = [];
    this.#unread.push(turn);
    this.#unhandled.add(connection);
    try {
      const result = this.#handlers.onConnect?.(connection);
      // No needless wait: code that `onConnect` wakes may send and close at once, and must find the client open.
      if (isThenable(result)) await result;
    } catch (error) {
      // Reported now, not thrown: that would end this connection's wait for its turn.
      connection.onHandlerError(error);
    }
    turn.isGreeted = true;
    onGreeted();
    this.#changes.announce();
    await this.#changes.until(() => this.#unhandled.values().next().value === connection);
  }

  /** The connection's `onDisconnect`. */
  async end(connection: ClientEndpoint<unknown>, report: () => unknown): Promise<void> {
    try {
      await report();
    } finally {
      this.#unhandled.delete(connection);
      this.#changes.announce();
    }
  }

  /** Ends when no message is left and the client `hasEnded`. */
  async *messages(hasEnded: () => boolean): AsyncGenerator<Message, void> {
    if (this.#isLooping || this.#handlers.onMessage || this.#handlers.onStream) {
      throw new UsageError('ERR_SECOND_CONSUMER', "This client's messages already go to a handler or a loop");
    }
    this.#isLooping = true;
    try {
      for (;;) {
        await this.#changes.until(() => this.#unread[0]?.isGreeted ?? hasEnded());
        if (this.#unread.length === 0) return;
        yield* messagesOf(this.#unread[0].connection);
        this.#unread.shift();
        this.#changes.announce();
      }
    } finally {
      this.#isLooping = false;
      this.#changes.announce();
    }
  }
}

async function* messagesOf(connection: ClientConnection): AsyncGenerator<Message, void> {
  try {
    yield* connection;
  } catch (error) {
    if (!(error instanceof ConnectionClosedError)) throw error;
  }
}

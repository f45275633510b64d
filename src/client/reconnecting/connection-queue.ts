import { type CloseInfo, ConnectionClosedError, UsageError, WebSocketError } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import type { Condition } from './condition.js';
import type { ClientOptions, Peer } from './platform.js';

/** Each of these may hold a full inbox. */
const MAX_WAITING_WITH_MESSAGES = 16;
const MAX_WAITING = 1024;

interface Entry {
  readonly connection: Peer;
  /** Until then `onConnect` may take messages itself, such as the answer to a login. */
  isPastOnConnect: boolean;
}

/** Delivers the messages of one connection after another, oldest first, to the handlers or to a loop. */
export class ConnectionQueue {
  readonly #handlers: ClientOptions;
  readonly #condition: Condition;
  /** Those for which `onDisconnect` has not finished, the oldest first. */
  readonly #unhandled = new Set<Peer>();
  /** Those that a loop has not read to their end. They outlive it, so that the next loop goes on from there. */
  #unread: Entry[] = [];
  #isLooping = false;

  constructor(handlers: ClientOptions, condition: Condition) {
    this.#handlers = handlers;
    this.#condition = condition;
  }

  /** Whether the application is still busy with a connection. Ask only when the latest has closed. */
  get isBehind(): boolean {
    return this.#unhandled.size > 0 || (this.#isLooping && this.#unread.length > 1);
  }

  /** Throws if too many connections wait for their turn. To wait instead could be to wait for ever. */
  checkBacklog(): void {
    const unread = this.#isLooping ? this.#unread.map(({ connection }) => connection) : [];
    const waiting = [...new Set([...this.#unhandled, ...unread])];
    const withMessages = waiting.filter(({ hasReceived }) => hasReceived);
    if (withMessages.length < MAX_WAITING_WITH_MESSAGES && waiting.length < MAX_WAITING) return;
    const message = `A handler or a loop is stuck, and ${waiting.length} closed connections wait for it`;
    throw new WebSocketError('ERR_SLOW_READER', message);
  }

  /** The connection's `onConnect`. It holds messages back for as long as an earlier connection has any. */
  async begin(connection: Peer, afterOnConnect: () => void): Promise<void> {
    const entry = { connection, isPastOnConnect: false };
    // A program that only sends must not pile up what it never reads.
    if (!this.#isLooping) this.#unread = [];
    this.#unread.push(entry);
    this.#unhandled.add(connection);
    try {
      const result = this.#handlers.onConnect?.(connection);
      // No needless wait: code that `onConnect` wakes may send and close at once, and must find the client open.
      if (isThenable(result)) await result;
    } catch (error) {
      // Reported now, not thrown: that would end this connection's wait for its turn.
      connection.onHandlerError(error);
    }
    entry.isPastOnConnect = true;
    afterOnConnect();
    this.#condition.notifyAll();
    await this.#condition.until(() => this.#unhandled.values().next().value === connection);
  }

  /** The connection's `onDisconnect`. */
  async end(connection: Peer, info: CloseInfo): Promise<void> {
    try {
      await this.#handlers.onDisconnect?.(connection, info);
    } finally {
      this.#unhandled.delete(connection);
      this.#condition.notifyAll();
    }
  }

  /** Ends when no message is left and the client `hasEnded`. */
  async *messages<Message>(hasEnded: () => boolean): AsyncGenerator<Message, void> {
    if (this.#isLooping || this.#handlers.onMessage || this.#handlers.onStream) {
      throw new UsageError('ERR_SECOND_CONSUMER', "This client's messages already go to a handler or a loop");
    }
    this.#isLooping = true;
    try {
      for (;;) {
        await this.#condition.until(() => this.#unread[0]?.isPastOnConnect ?? hasEnded());
        if (this.#unread.length === 0) return;
        try {
          yield* this.#unread[0].connection as AsyncIterable<Message>;
        } catch (error) {
          if (!(error instanceof ConnectionClosedError)) throw error;
        }
        this.#unread.shift();
        this.#condition.notifyAll();
      }
    } finally {
      this.#isLooping = false;
      this.#condition.notifyAll();
    }
  }
}

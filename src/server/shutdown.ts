import { isAwaitedBy } from '../common/awaited-handlers.js';
import { nextTurn } from '../common/event-loop.js';
import { type Deferred, defer } from '../common/promises.js';
import { Timer } from '../common/timer.js';
import { log } from '../connection/monitoring.js';
import { CloseCode } from '../protocol/close.js';
import type { ServerContext } from './context.js';
import { CLOSING } from './handshake/handshake.js';
import type { Listener } from './listening/listener.js';

/** Closes a server's connections gracefully, and terminates those that remain at the deadline. */
export class Shutdown {
  readonly #context: ServerContext;
  readonly #listeners: readonly Listener[];
  readonly #finished: Deferred<void> = defer();
  readonly #othersFinished: Deferred<void> = defer();
  #waitingHandlers = 0;
  #isResolved = false;
  readonly #deadlines: Timer[] = [];
  #state: 'graceful' | 'forcing' | 'finished' = 'graceful';

  constructor(context: ServerContext, listeners: readonly Listener[]) {
    this.#context = context;
    this.#listeners = listeners;
  }

  /** A handler that awaits this cannot finish first, so it waits for all but such handlers. */
  async wait(): Promise<void> {
    await new Promise(nextTurn);
    if (this.#state === 'finished' || !isAwaitedBy(this.#context.group.awaitHandler))
      return this.#finished.promise;
    this.#waitingHandlers++;
    this.#finishWhenEmpty();
    return this.#othersFinished.promise;
  }

  start(): void {
    const context = this.#context;
    context.isClosing = true;
    context.observers.emit('onClosing');
    for (const listener of this.#listeners) listener.close();
    for (const handshake of context.handshakes) handshake.refuse('closing', CLOSING);
    for (const connection of context.connections.values())
      connection.close(CloseCode.goingAway, CLOSING.body);
    context.onProgress = () => this.#finishWhenEmpty();
    this.#finishWhenEmpty();
  }

  /** The earliest deadline counts, so that a second signal can shorten the wait. */
  addDeadline(timeoutMs: number): void {
    if (!this.#isResolved) this.#deadlines.push(new Timer(() => this.#force(), timeoutMs));
  }

  #force(): void {
    if (this.#state === 'finished') {
      this.#resolve();
      return;
    }
    this.#state = 'forcing';
    for (const handshake of this.#context.handshakes) handshake.destroy();
    for (const connection of this.#context.connections.values()) connection.terminate();
    for (const connection of this.#context.draining) connection.discardInput();
    this.#finishWhenEmpty();
  }

  #finishWhenEmpty(): void {
    const context = this.#context;
    if (this.#state === 'finished' || context.connections.size > 0 || context.handshakes.size > 0) return;
    const isInTime = this.#state === 'graceful';
    if (isInTime && context.finishing.size > 0) {
      if (context.finishing.size > this.#waitingHandlers) return;
      const pending = [...context.finishing].reduce(
        (sum, each) => sum + Math.max(each.pendingHandlers, 1),
        0,
      );
      if (pending <= this.#waitingHandlers) this.#othersFinished.resolve();
      return;
    }
    this.#state = 'finished';
    for (const listener of this.#listeners) listener.tls?.destroySockets();
    log(context.options.logger, 'info', 'closed');
    context.observers.emit('onClosed');
    // Such as a cluster, which hands its last messages to the broker.
    if (isInTime) context.observers.settled().then(() => this.#resolve());
    else this.#resolve();
  }

  #resolve(): void {
    for (const deadline of this.#deadlines) deadline.clear();
    this.#isResolved = true;
    this.#othersFinished.resolve();
    this.#finished.resolve();
  }
}

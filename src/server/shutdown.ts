import { isAwaitedBy } from '../common/awaited-handlers.js';
import { nextTurn } from '../common/event-loop.js';
import { type Deferred, defer } from '../common/promises.js';
import { Timer } from '../common/timer.js';
import { log } from '../connection/monitoring.js';
import { CloseCode } from '../protocol/close.js';
import type { Hub } from './context.js';
import { CLOSING } from './handshake/handshake.js';
import type { Listener } from './listening/listener.js';

/** A server's end: first by asking, and after a deadline by force. */
export class Shutdown {
  readonly #hub: Hub;
  readonly #listeners: readonly Listener[];
  readonly #finished: Deferred<void> = defer();
  readonly #othersFinished: Deferred<void> = defer();
  #waitingHandlers = 0;
  #isResolved = false;
  readonly #deadlines: Timer[] = [];
  #state: 'asking' | 'forcing' | 'finished' = 'asking';

  constructor(hub: Hub, listeners: readonly Listener[]) {
    this.#hub = hub;
    this.#listeners = listeners;
  }

  /** A handler that awaits this cannot finish first, so it waits for all but such handlers. */
  async wait(): Promise<void> {
    await new Promise(nextTurn);
    if (this.#state === 'finished' || !isAwaitedBy(this.#hub.group.awaitHandler))
      return this.#finished.promise;
    this.#waitingHandlers++;
    this.#finishWhenEmpty();
    return this.#othersFinished.promise;
  }

  start(): void {
    const hub = this.#hub;
    hub.isClosing = true;
    hub.observers.tell('onClosing');
    for (const listener of this.#listeners) listener.close();
    for (const handshake of hub.handshakes) handshake.refuse('closing', CLOSING);
    for (const connection of hub.connections.values()) connection.close(CloseCode.goingAway, CLOSING.body);
    hub.onProgress = () => this.#finishWhenEmpty();
    this.#finishWhenEmpty();
  }

  /** The earliest deadline counts, so that a second signal can hurry what the first began. */
  addDeadline(timeoutMs: number): void {
    if (!this.#isResolved) this.#deadlines.push(new Timer(() => this.#force(), timeoutMs));
  }

  #force(): void {
    if (this.#state === 'finished') {
      this.#resolve();
      return;
    }
    this.#state = 'forcing';
    for (const handshake of this.#hub.handshakes) handshake.destroy();
    for (const connection of this.#hub.connections.values()) connection.terminate();
    for (const connection of this.#hub.draining) connection.discardInput();
    this.#finishWhenEmpty();
  }

  #finishWhenEmpty(): void {
    const hub = this.#hub;
    if (this.#state === 'finished' || hub.hasSockets) return;
    const isInTime = this.#state === 'asking';
    if (isInTime && hub.finishing.size > 0) {
      if (hub.finishing.size > this.#waitingHandlers) return;
      const pending = [...hub.finishing].reduce((sum, each) => sum + Math.max(each.pendingHandlers, 1), 0);
      if (pending <= this.#waitingHandlers) this.#othersFinished.resolve();
      return;
    }
    this.#state = 'finished';
    for (const listener of this.#listeners) listener.destroySockets();
    log(hub.logger, 'info', 'closed');
    hub.observers.tell('onClosed');
    // Such as a cluster, which hands its last messages to the broker.
    if (isInTime) hub.observers.settled().then(() => this.#resolve());
    else this.#resolve();
  }

  #resolve(): void {
    this.#isResolved = true;
    for (const deadline of this.#deadlines) deadline.clear();
    this.#othersFinished.resolve();
    this.#finished.resolve();
  }
}

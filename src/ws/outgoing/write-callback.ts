import { AsyncResource } from 'node:async_hooks';
import { nextTick } from '../../common/event-loop.js';
import type { SendCallback } from '../api.js';

/** The callback of a send. One write serves many senders, so each keeps its own async context. */
export class WriteCallback extends AsyncResource {
  readonly #callback: SendCallback;
  #error: Error | null = null;

  static of(callback: unknown): WriteCallback | null {
    return typeof callback === 'function' ? new WriteCallback(callback as SendCallback) : null;
  }

  constructor(callback: SendCallback) {
    super('WebSocketWrite');
    this.#callback = callback;
  }

  /** In a tick of its own, so that one that throws stops no other. */
  settle(error: Error | null): void {
    this.#error = error;
    nextTick(WriteCallback.#call, this);
  }

  static #call(self: WriteCallback): void {
    self.runInAsyncScope(self.#callback, undefined, self.#error);
  }
}

// The consumers that take the place of a handler: receive(), for await and streams().

import { type ConnectionClosedError, invalidArgument, UsageError } from '../../common/errors.js';
import { SIGNAL } from '../../common/options.js';
import type { Message, MessageStream } from '../api.js';
import type { Inbox, Puller } from './inbox.js';
import { IncomingStream } from './incoming-stream.js';

interface PullOwner {
  closedError(): ConnectionClosedError;
}

export function receiveOne(
  owner: PullOwner,
  inbox: Inbox,
  signal: AbortSignal | undefined,
): Promise<Message> {
  return new Promise((resolve, reject) => {
    if (signal !== undefined && !SIGNAL[1](signal)) {
      throw invalidArgument('The signal of receive must be an AbortSignal');
    }
    if (signal?.aborted) throw signal.reason;
    const leave = (): void => {
      signal?.removeEventListener('abort', abort);
      inbox.detach(puller);
    };
    const abort = (): void => {
      leave();
      reject(signal?.reason);
    };
    const puller: Puller = {
      kind: 'messages',
      isWaiting: true,
      give(message) {
        leave();
        resolve(message as Message);
      },
      finish() {
        leave();
        reject(owner.closedError());
      },
    };
    inbox.attach(puller);
    signal?.addEventListener('abort', abort);
    inbox.advance();
  });
}

const DONE: IteratorReturnResult<undefined> = Object.freeze({ done: true, value: undefined });

/** It is the connection's consumer from its first `next()` until the loop is left. */
export class PullIterator<Item extends Message | MessageStream>
  implements Puller, AsyncIterableIterator<Item>
{
  readonly kind: Puller['kind'];
  readonly #owner: PullOwner;
  readonly #inbox: Inbox;
  #state: 'new' | 'attached' | 'done' = 'new';
  #resolve: ((result: IteratorResult<Item> | Promise<never>) => void) | null = null;
  #lastStream: IncomingStream | null = null;

  constructor(owner: PullOwner, inbox: Inbox, kind: Puller['kind']) {
    this.#owner = owner;
    this.#inbox = inbox;
    this.kind = kind;
  }

  get isWaiting(): boolean {
    return this.#resolve !== null && this.#lastStream === null;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Item>> {
    if (this.#state === 'done') return Promise.resolve(DONE);
    return new Promise((resolve) => {
      if (this.#resolve !== null) {
        throw new UsageError('ERR_SECOND_CONSUMER', 'next() was called before the previous call had settled');
      }
      if (this.#state === 'new') this.#inbox.attach(this);
      this.#state = 'attached';
      this.#resolve = resolve;
      this.#lastStream?.discardWhenUnused(true);
      this.#inbox.advance();
    });
  }

  return(): Promise<IteratorResult<Item>> {
    this.#lastStream?.discardWhenUnused(false);
    this.#leave(DONE);
    return Promise.resolve(DONE);
  }

  give(item: Message | MessageStream): void {
    if (item instanceof IncomingStream) {
      this.#lastStream = item.once('close', () => {
        this.#lastStream = null;
        this.#inbox.advance();
      });
    }
    this.#settle({ done: false, value: item as Item });
  }

  finish(): void {
    const error = this.#owner.closedError();
    this.#leave(error.wasClean ? DONE : Promise.reject(error));
  }

  #leave(result: IteratorResult<Item> | Promise<never>): void {
    this.#state = 'done';
    this.#inbox.detach(this);
    this.#settle(result);
  }

  #settle(result: IteratorResult<Item> | Promise<never>): void {
    const resolve = this.#resolve;
    this.#resolve = null;
    resolve?.(result);
  }
}

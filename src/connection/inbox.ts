import { isThenable } from '../common/promises.js';
import { Queue } from '../common/queue.js';
import { UsageError } from '../protocol/errors.js';
import type { Message, MessageStream } from './api.js';
import type { Endpoint } from './endpoint.js';
import { IncomingStream } from './incoming-stream.js';
import type { ReceivedMessage } from './message.js';

const CAPACITY = 256 * 1024;
/** The peer's Close frame lies behind all that is in flight, so a closing connection must read further. */
const CAPACITY_WHILE_CLOSING = 12 * 1024 * 1024;
/** Roughly what a waiting message costs besides its bytes. It bounds the count of empty ones. */
const MESSAGE_OVERHEAD = 256;

export type Consumer = 'messages' | 'streams' | 'none';

/** A consumer that asks for one message at a time. */
export interface Puller {
  readonly kind: Exclude<Consumer, 'none'>;
  readonly isWaiting: boolean;
  give(item: Message | MessageStream): void;
  /** No message is left, and the connection has closed. */
  finish(): void;
}

/** Holds messages until their one consumer is ready, and keeps the handlers' calls in order. */
export class Inbox {
  capacity = CAPACITY;
  readonly #endpoint: Endpoint;
  #waiting: Queue<ReceivedMessage> | null = null;
  #weight = 0;
  /** How many promises of handlers are pending, and streams of theirs unfinished. */
  #busy = 0;
  #puller: Puller | null = null;
  #isHandingOver = false;
  #isFinished = false;

  constructor(endpoint: Endpoint) {
    this.#endpoint = endpoint;
  }

  get consumer(): Consumer {
    const { onMessage, onStream } = this.#endpoint.settings.handlers;
    if (onMessage !== undefined) return 'messages';
    return onStream !== undefined ? 'streams' : (this.#puller?.kind ?? 'none');
  }

  get isFull(): boolean {
    return this.#weight >= this.capacity;
  }

  /** Whether a message would go straight to `onMessage`. */
  get isHandlerReady(): boolean {
    return this.#busy === 0 && this.#weight === 0 && this.#endpoint.settings.handlers.onMessage !== undefined;
  }

  get awaitsStream(): boolean {
    return this.#weight === 0 && this.consumer === 'streams' && this.#isConsumerReady();
  }

  callOnConnect(): void {
    const endpoint = this.#endpoint;
    try {
      this.#awaitResult(endpoint.settings.handlers.onConnect?.(endpoint));
    } catch (error) {
      endpoint.onHandlerError(error);
    }
  }

  deliver(message: ReceivedMessage): void {
    this.#endpoint.settings.traffic.messagesReceived++;
    if (this.isHandlerReady) {
      this.#callOnMessage(message);
      return;
    }
    this.#waiting ??= new Queue();
    this.#waiting.push(message);
    this.#weight += weightOf(message);
    this.advance();
  }

  /** Only while `awaitsStream`. */
  deliverStream(stream: IncomingStream): void {
    if (this.#puller !== null) this.#give(this.#puller, stream);
    else this.#callOnStream(stream);
  }

  attach(puller: Puller): void {
    if (this.consumer !== 'none') {
      const other = this.#puller === null ? 'its onMessage or onStream handler' : 'another receive() or loop';
      throw new UsageError('ERR_SECOND_CONSUMER', `This connection's messages already go to ${other}`);
    }
    this.#puller = puller;
  }

  detach(puller: Puller): void {
    if (this.#puller === puller) this.#puller = null;
    this.#awaitHandOver();
  }

  widenForClosing(): void {
    this.capacity = CAPACITY_WHILE_CLOSING;
    this.#endpoint.receiver.wake();
  }

  discard(): void {
    this.#waiting = null;
    this.#weight = 0;
  }

  /** Hands on what the consumer is ready for, and ends the connection's story when nothing is left. */
  advance(): void {
    while (this.#weight > 0 && this.#isConsumerReady()) {
      const message = this.#waiting?.shift() as ReceivedMessage;
      this.#weight -= weightOf(message);
      if (this.consumer === 'streams') this.deliverStream(IncomingStream.of(message.isText, message.bytes));
      else if (this.#puller !== null) this.#give(this.#puller, message);
      else this.#callOnMessage(message);
    }
    const endpoint = this.#endpoint;
    if (this.#weight < this.capacity / 2) endpoint.receiver.wake();
    if (endpoint.state === 'closed') this.#finishWhenIdle();
  }

  #finishWhenIdle(): void {
    const isEmpty = this.#weight === 0 && this.#endpoint.receiver.isStopped;
    if (isEmpty && this.#puller?.isWaiting) this.#puller.finish();
    if (this.#isFinished || this.#isHandingOver || this.#busy > 0) return;
    if (!isEmpty && this.consumer !== 'none') return;
    this.#isFinished = true;
    this.#endpoint.onFinished();
  }

  #give(puller: Puller, item: Message | MessageStream): void {
    this.#awaitHandOver();
    puller.give(item);
  }

  /** A pull gets its message through a promise, and may then ask for the next. `onDisconnect` waits for both. */
  #awaitHandOver(): void {
    if (this.#isHandingOver || this.#endpoint.state !== 'closed') return;
    this.#isHandingOver = true;
    setImmediate(() => {
      this.#isHandingOver = false;
      this.advance();
    });
  }

  #isConsumerReady(): boolean {
    return this.#puller !== null ? this.#puller.isWaiting : this.#busy === 0 && this.consumer !== 'none';
  }

  #callOnMessage(message: ReceivedMessage): void {
    const endpoint = this.#endpoint;
    try {
      const result = endpoint.settings.handlers.onMessage?.(endpoint, message);
      if (result !== undefined) this.#awaitResult(result);
    } catch (error) {
      endpoint.onHandlerError(error);
    }
  }

  /** The next message waits for the stream as well, or slow pipes would pile up without bound. */
  #callOnStream(stream: IncomingStream): void {
    const endpoint = this.#endpoint;
    this.#busy++;
    stream.once('close', () => this.#release());
    try {
      const result = endpoint.settings.handlers.onStream?.(endpoint, stream);
      if (isThenable(result))
        this.#awaitResult(Promise.resolve(result).finally(() => stream.discardWhenUnused(true)));
      else stream.discardWhenUnused(false);
    } catch (error) {
      stream.discardWhenUnused(true);
      endpoint.onHandlerError(error);
    }
  }

  #awaitResult(result: unknown): void {
    if (!isThenable(result)) return;
    this.#busy++;
    Promise.resolve(result).then(
      () => this.#release(),
      (error: unknown) => {
        this.#endpoint.onHandlerError(error);
        this.#release();
      },
    );
  }

  #release(): void {
    this.#busy--;
    this.advance();
  }
}

function weightOf(message: ReceivedMessage): number {
  return message.end - message.start + MESSAGE_OVERHEAD;
}

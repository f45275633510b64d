import { UsageError } from '../../common/errors.js';
import { nextTurn } from '../../common/event-loop.js';
import { isThenable } from '../../common/promises.js';
import { Queue } from '../../common/queue.js';
import type { Block } from '../../io/blocks.js';
import type { Connection, Message, MessageStream } from '../api.js';
import { ReceivedMessage, SHORT_MESSAGE_BYTES, Slab } from '../message.js';
import type { Settings } from '../settings.js';
import { IncomingStream } from './incoming-stream.js';

const CAPACITY = 256 * 1024;
/** The peer's Close frame lies behind all that is in flight, so a closing connection must read further. */
const CAPACITY_WHILE_CLOSING = 12 * 1024 * 1024;
/** What a waiting message costs besides its bytes, or twice that with a buffer of its own. It bounds their count. */
const MESSAGE_OVERHEAD = 256;
const MAX_PACKED_BYTES = 1024;

/** For messages that go straight to their consumer. */
const sharedSlab = new Slab(SHORT_MESSAGE_BYTES);

export type Consumer = 'messages' | 'streams' | 'none';

/** A consumer that asks for one message at a time. */
export interface Puller {
  readonly kind: Exclude<Consumer, 'none'>;
  readonly isWaiting: boolean;
  give(item: Message | MessageStream): void;
  /** No message is left, and the connection has closed. */
  finish(): void;
}

/** The connection, which the handlers are given. */
export interface InboxOwner extends Connection {
  onHandlerError(error: unknown): void;
  /** The socket has closed, and the handlers have had every message. */
  onFinished(): unknown;
  onHandlersPending(): void;
}

export interface MessageSource {
  /** True once no further message can come. */
  readonly isStopped: boolean;
  /** Says that the consumer has changed or has taken messages. */
  wake(): void;
  countMemory(): void;
  stopCounting(): void;
}

/** Holds messages until their one consumer is ready, and keeps the handlers' calls in order. */
export class Inbox {
  capacity = CAPACITY;
  readonly #owner: InboxOwner;
  readonly #source: MessageSource;
  readonly #settings: Settings;
  #waiting: Queue<ReceivedMessage> | null = null;
  #weight = 0;
  /** For messages that wait. In the shared slab, each could keep all of it alive. */
  #slab: Slab | null = null;
  /** How many promises of `onConnect` and `onStream` are pending, and streams unfinished. */
  #busy = 0;
  /** How many promises of `onMessage` are pending. */
  #running = 0;
  #puller: Puller | null = null;
  #isHandingOver = false;
  #isFinished = false;

  constructor(owner: InboxOwner, source: MessageSource, settings: Settings) {
    this.#owner = owner;
    this.#source = source;
    this.#settings = settings;
  }

  get consumer(): Consumer {
    const { onMessage, onStream } = this.#settings.handlers;
    if (onMessage !== undefined) return 'messages';
    return onStream !== undefined ? 'streams' : (this.#puller?.kind ?? 'none');
  }

  get heldBytes(): number {
    return this.#weight;
  }

  get pendingHandlers(): number {
    return this.#running + Math.min(this.#busy, 1);
  }

  get isIdle(): boolean {
    return this.#waiting === null && this.pendingHandlers === 0;
  }

  get isFull(): boolean {
    return this.#weight >= this.capacity;
  }

  /** Whether a message would go straight to `onMessage`. */
  get isHandlerReady(): boolean {
    return this.#weight === 0 && this.#settings.handlers.onMessage !== undefined && this.#hasFreeHandler();
  }

  get awaitsStream(): boolean {
    return this.#weight === 0 && this.consumer === 'streams' && this.#isConsumerReady();
  }

  callOnConnect(): void {
    try {
      this.#awaitResult(this.#settings.handlers.onConnect?.(this.#owner));
    } catch (error) {
      this.#owner.onHandlerError(error);
    }
  }

  /** Takes a range of a buffer that is about to be used again. */
  deliverRange(isText: boolean, block: Block, start: number, end: number): void {
    if (this.isHandlerReady) {
      const { borrowMessages, traffic } = this.#settings;
      const message = borrowMessages
        ? new ReceivedMessage(isText, block, start, end)
        : sharedSlab.copy(isText, block, start, end);
      traffic.messagesReceived++;
      this.#callOnMessage(message);
      if (borrowMessages) message.expire();
    } else if (this.#weight === 0 && this.#isConsumerReady()) {
      this.deliver(sharedSlab.copy(isText, block, start, end));
    } else {
      this.#slab ??= new Slab(MAX_PACKED_BYTES);
      this.deliver(this.#slab.copy(isText, block, start, end));
    }
  }

  deliver(message: ReceivedMessage): void {
    this.#settings.traffic.messagesReceived++;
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
    this.#source.wake();
  }

  discard(): void {
    this.#waiting = null;
    this.#slab = null;
    this.#weight = 0;
  }

  /** Hands on what the consumer is ready for, and finishes the connection when nothing is left. */
  advance(): void {
    while (this.#weight > 0 && this.#isConsumerReady()) {
      const message = this.#waiting?.shift() as ReceivedMessage;
      this.#weight -= weightOf(message);
      if (this.consumer === 'streams') this.deliverStream(IncomingStream.of(message.isText, message.bytes));
      else if (this.#puller !== null) this.#give(this.#puller, message);
      else this.#callOnMessage(message);
    }
    if (this.#weight === 0) this.discard();
    this.#source.countMemory();
    if (this.#weight < this.capacity / 2) this.#source.wake();
    if (this.#owner.state === 'closed') this.#finishWhenIdle();
  }

  #finishWhenIdle(): void {
    const isEmpty = this.#weight === 0 && this.#source.isStopped;
    if (isEmpty && this.#puller?.isWaiting) this.#puller.finish();
    if (this.#running > 0) this.#owner.onHandlersPending();
    if (this.#isFinished || this.#isHandingOver || this.#busy + this.#running > 0) return;
    if (!isEmpty && this.consumer !== 'none') return;
    this.#isFinished = true;
    this.#source.stopCounting();
    this.#owner.onFinished();
  }

  #give(puller: Puller, item: Message | MessageStream): void {
    this.#awaitHandOver();
    puller.give(item);
  }

  /** A pull gets its message through a promise, and may then ask for the next. `onDisconnect` waits for both. */
  #awaitHandOver(): void {
    if (this.#isHandingOver || this.#owner.state !== 'closed') return;
    this.#isHandingOver = true;
    nextTurn(() => {
      this.#isHandingOver = false;
      this.advance();
    });
  }

  #isConsumerReady(): boolean {
    return this.#puller !== null
      ? this.#puller.isWaiting
      : this.#hasFreeHandler() && this.consumer !== 'none';
  }

  #hasFreeHandler(): boolean {
    return this.#busy === 0 && this.#running < this.#settings.concurrency;
  }

  #callOnMessage(message: ReceivedMessage): void {
    try {
      const result = this.#settings.handlers.onMessage?.(this.#owner, message);
      if (result !== undefined && isThenable(result)) this.#awaitMessage(result);
    } catch (error) {
      this.#owner.onHandlerError(error);
    }
  }

  /** The next message waits for the stream as well, or slow pipes would pile up without bound. */
  #callOnStream(stream: IncomingStream): void {
    this.#busy++;
    stream.once('close', () => this.#release());
    try {
      const result = this.#settings.handlers.onStream?.(this.#owner, stream);
      if (isThenable(result)) this.#awaitResult(discardAfter(result, stream));
      else stream.discardWhenUnused(false);
    } catch (error) {
      stream.discardWhenUnused(true);
      this.#owner.onHandlerError(error);
    }
  }

  #awaitResult(result: unknown): void {
    if (!isThenable(result)) return;
    this.#busy++;
    this.#whenSettled(result, () => this.#release());
  }

  #awaitMessage(result: PromiseLike<unknown>): void {
    this.#running++;
    this.#whenSettled(result, () => {
      this.#running--;
      this.advance();
    });
  }

  #whenSettled(result: PromiseLike<unknown>, goOn: () => void): void {
    this.#settings.awaitHandler(result, goOn, (error) => {
      this.#owner.onHandlerError(error);
      goOn();
    });
  }

  #release(): void {
    this.#busy--;
    this.advance();
  }
}

function weightOf(message: ReceivedMessage): number {
  const length = ReceivedMessage.lengthOf(message);
  return length + (length > MAX_PACKED_BYTES ? 2 : 1) * MESSAGE_OVERHEAD;
}

async function discardAfter(result: PromiseLike<unknown>, stream: IncomingStream): Promise<void> {
  try {
    await result;
  } finally {
    stream.discardWhenUnused(true);
  }
}

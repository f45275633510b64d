import { ProtocolError } from '../../common/errors.js';
import { nextTick, nextTurn } from '../../common/event-loop.js';
import { type Deferred, defer } from '../../common/promises.js';
import type { Inflater } from '../../compression/inflater.js';
import { Block } from '../../io/blocks.js';
import { sharedReadBlock, type Transport } from '../../io/transport.js';
import { Opcode } from '../../protocol/frame.js';
import { type FrameHandler, FrameParser, isBetweenMessages } from '../../protocol/frame-parser.js';
import type { Settings } from '../settings.js';
import { Assembler, type AssemblerSettings, type MessageSink } from './assembler.js';
import type { Inbox, MessageSource } from './inbox.js';

/** Work is counted in bytes. After this much, other connections get a turn of the event loop. */
const TURN_BUDGET = 4 * 1024 * 1024;
const FRAME_COST = 512;
const INFLATION_COST = 8 * 1024;
const INFLATED_BYTE_COST = 4;

/** Slows a peer down, by pausing the receiver when the peer has spent its allowance. */
export interface Throttle {
  /** While this is true nothing is read. The throttle resumes reading when it no longer is. */
  readonly isPaused: boolean;
  /** How many of `byteCount` bytes may be read now. At least one. */
  allow(byteCount: number): number;
  spendBytes(byteCount: number): void;
  spendMessage(): void;
  cancel(): void;
}

export type ReceiverSettings = AssemblerSettings & Pick<Settings, 'isClient' | 'memory'>;
export type ReceiverSink = MessageSink & Pick<Inbox, 'isIdle' | 'isFull' | 'heldBytes'>;

export interface ReceiverOwner {
  /** May throw a ProtocolError. */
  onControlFrame(opcode: Opcode, payload: Buffer): void;
  onHandlerError(error: unknown, mustStop?: boolean): void;
  fail(error: ProtocolError): void;
  closedError(): Error;
}

/** Takes a connection's bytes to frames and on to the assembler, and decides when reading must wait. */
export class Receiver<Sink extends ReceiverSink = Inbox> implements FrameHandler, MessageSource {
  readonly inbox: Sink;
  throttle: Throttle | null = null;
  protected readonly parser: FrameParser;
  readonly #owner: ReceiverOwner;
  readonly #transport: Transport;
  readonly #settings: ReceiverSettings;
  readonly #assembler: Assembler;
  readonly #inflater: Inflater | null;
  #block: Block = sharedReadBlock;
  #isFinalFrame = false;
  #isCompressed = false;
  #work = 0;

  #isHeld: boolean;
  #isYielding = false;
  #isInflating = false;
  /** The inflation in progress waits on this while the inbox is full. */
  #inboxReady: Deferred<void> | null = null;
  #isWakeScheduled = false;
  #isStopped = false;
  /** What the memory budget knows of. -1 once it no longer counts. */
  #countedBytes = 0;

  constructor(
    owner: ReceiverOwner,
    transport: Transport,
    settings: ReceiverSettings,
    inflater: Inflater | null,
    createInbox: (source: MessageSource) => Sink,
  ) {
    this.inbox = createInbox(this);
    this.#owner = owner;
    this.#transport = transport;
    this.#settings = settings;
    this.parser = new FrameParser(this, {
      masked: !settings.isClient,
      compression: inflater !== null,
    });
    this.#assembler = new Assembler(this.inbox, this, settings);
    this.#inflater = inflater;
    this.#isHeld = transport.isPaused;
  }

  get isStopped(): boolean {
    return this.#isStopped;
  }

  get isIdle(): boolean {
    const hasWork = this.#isHeld || this.#isWakeScheduled || this.#countedBytes !== 0;
    return !hasWork && this.inbox.isIdle && isBetweenMessages(this.parser);
  }

  get heldBytes(): number {
    return Math.max(this.#countedBytes, 0);
  }

  /** Tells the memory budget what all the parts on the way in hold now. */
  countMemory(): void {
    if (this.#countedBytes === -1) return;
    const { memory } = this.#settings;
    const unfinished = this.#isStopped
      ? 0
      : this.#transport.heldBytes + this.#assembler.heldBytes + (this.#inflater?.heldBytes ?? 0);
    const growth = this.inbox.heldBytes + unfinished - this.#countedBytes;
    this.#countedBytes += growth;
    memory.bytes += growth;
    if (growth > 0) memory.enforce();
  }

  /** The server has let go of the connection, so what is left is the application's. */
  stopCounting(): void {
    this.#settings.memory.bytes -= this.heldBytes;
    this.#countedBytes = -1;
  }

  /** Goes on reading unless the inbox is full. Not for calls from inside a handler: see `wake`. */
  resume(): void {
    this.#isWakeScheduled = false;
    this.#review();
    this.countMemory();
    if (this.#isFull()) return;
    this.#inboxReady?.resolve();
    if (!this.#isHeld || this.#mustWait()) return;
    this.#isHeld = false;
    this.#transport.resume();
  }

  wake(): void {
    if (this.#isWakeScheduled || !(this.#isHeld || this.#assembler.isInMessage)) return;
    this.#isWakeScheduled = true;
    nextTick(resumeReceiver, this);
  }

  /** Discards all further input. The socket is still read, as closing it with unread bytes sends a reset. */
  stop(): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    this.parser.pause();
    this.throttle?.cancel();
    this.#assembler.cutShort(() => this.#owner.closedError());
    this.#inflater?.close();
    this.countMemory();
    this.wake();
  }

  onData(block: Block, start: number, end: number): number {
    if (this.#isStopped) return end;
    let stop = end;
    try {
      this.#block = block;
      const allowedEnd = this.throttle === null ? end : start + this.throttle.allow(end - start);
      stop = this.parser.push(block.bytes, start, allowedEnd);
      this.#afterChunk(stop - start);
    } catch (error) {
      this.#fail(error);
    }
    if (this.#isStopped) stop = end;
    else if (this.#mustWait()) this.#hold();
    else if (stop < end) this.yieldTurn();
    return stop;
  }

  onFrameStart(opcode: Opcode, length: number, fin: boolean, compressed: boolean): void {
    if (opcode !== Opcode.continuation) {
      this.#assembler.begin(opcode === Opcode.text);
      this.#isCompressed = compressed;
    }
    this.#isFinalFrame = fin;
    if (!this.#isCompressed) this.#assembler.announce(length, fin);
  }

  onPayload(_chunk: Buffer, start: number, end: number, remaining: number): void {
    const isLast = remaining === 0 && this.#isFinalFrame;
    if (this.#isCompressed) this.#takeCompressed(this.#inflater as Inflater, start, end, isLast);
    else this.#assembler.add(this.#block, start, end, isLast);
    this.#afterFrame(isLast);
  }

  onControlFrame(opcode: Opcode, payload: Buffer): void {
    this.#owner.onControlFrame(opcode, payload);
    this.#afterFrame(true);
  }

  /** Reads nothing more until the next turn of the event loop. */
  yieldTurn(): void {
    this.#work = 0;
    this.#isYielding = true;
    this.#hold();
    nextTurn(() => {
      this.#isYielding = false;
      this.resume();
    });
  }

  #afterFrame(endsMessage: boolean): void {
    if (endsMessage) this.throttle?.spendMessage();
    this.#work += FRAME_COST;
    if (this.#work >= TURN_BUDGET) this.yieldTurn();
    if (this.#mustWait()) this.parser.pause();
  }

  #afterChunk(byteCount: number): void {
    this.#settings.traffic.bytesReceived += byteCount;
    this.#work += byteCount;
    this.throttle?.spendBytes(byteCount);
    if (this.#assembler.isInMessage) this.#review();
    this.countMemory();
  }

  #review(): void {
    try {
      this.#assembler.review();
      const inflater = this.#inflater;
      // A short message is worth waiting for, to inflate it in one go, unless a stream wants it now.
      if (inflater?.hasInput && !this.#isInflating && (!inflater.isSmall || this.#assembler.isStreaming)) {
        this.#inflateInBackground(inflater, false);
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  #takeCompressed(inflater: Inflater, start: number, end: number, isLast: boolean): void {
    inflater.collect(this.#block, start, end);
    if (!isLast) return;
    const output = inflater.inflateSmall(this.#settings.maxMessageBytes);
    if (output === null) {
      this.#inflateInBackground(inflater, true);
    } else {
      this.#work += INFLATION_COST + output.end * INFLATED_BYTE_COST;
      this.#assembler.announce(output.end, true);
      this.#assembler.add(output, 0, output.end, true);
    }
  }

  async #inflateInBackground(inflater: Inflater, isLast: boolean): Promise<void> {
    this.#isInflating = true;
    this.#hold();
    try {
      for await (const output of inflater.inflateLarge(isLast)) {
        if (this.#isStopped) break;
        this.#assembler.announce(output.length, false);
        this.#assembler.add(new Block(output), 0, output.length, false);
        this.#assembler.review();
        this.countMemory();
        while (this.#isFull()) {
          this.#inboxReady = defer();
          await this.#inboxReady.promise;
          this.#inboxReady = null;
        }
      }
      if (isLast && !this.#isStopped) this.#assembler.add(sharedReadBlock, 0, 0, true);
    } catch (error) {
      this.#fail(error);
    }
    this.#isInflating = false;
    this.wake();
  }

  #isFull(): boolean {
    return (this.inbox.isFull || this.#assembler.isFull) && !this.#isStopped;
  }

  #mustWait(): boolean {
    const isBusy = this.#isYielding || this.#isInflating || this.throttle?.isPaused === true;
    return (isBusy && !this.#isStopped) || this.#isFull();
  }

  #hold(): void {
    this.#isHeld = true;
    this.#transport.pause();
  }

  #fail(error: unknown): void {
    if (error instanceof ProtocolError) this.#owner.fail(error);
    // Anything else comes from a listener on a message's stream, or is a failed allocation.
    else this.#owner.onHandlerError(error, true);
  }
}

function resumeReceiver(receiver: { resume(): void }): void {
  receiver.resume();
}

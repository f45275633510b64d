import { Queue } from '../../common/queue.js';
import { BACKLOG_BYTES, FrameWriter } from '../../connection/outgoing/frame-writer.js';
import { repeatedSends } from '../../connection/outgoing/repeated-sends.js';
import { callAtTurnEnd, type Flushable, isReply } from '../../io/flush-schedule.js';
import type { Transport } from '../../io/transport.js';
import { Opcode } from '../../protocol/frame.js';
import { group } from '../group.js';
import { type Payload, sizeOf } from './payload.js';
import type { WriteCallback } from './write-callback.js';

/** This much is written at once, so a loop that sends until `bufferedAmount` grows comes to an end. */
const BATCH_BYTES = 64 * 1024;

const SERVER = { ...group, isClient: false };
const CLIENT = { ...group, isClient: true };

/** The core's frame writer, on the core's schedule, with a callback for any frame. */
export class Writer extends FrameWriter implements Flushable {
  readonly owner: object;
  readonly isClient: boolean;
  #isDue = false;
  #writtenBytes = 0;
  #callbacks: Queue<WriteCallback> | null = null;
  #closeError: (() => Error) | null = null;

  constructor(owner: object, transport: Transport, isClient: boolean) {
    super(transport, isClient ? CLIENT : SERVER);
    this.owner = owner;
    this.isClient = isClient;
  }

  /** `commit` must follow this, and each other way to add frames. */
  addFrame(firstByte: number, payload: Payload): void {
    const isText = typeof payload === 'string';
    const gainsBySharing = isText || payload.length >= BACKLOG_BYTES || this.isBacklogged;
    const shared =
      gainsBySharing && !this.isClient && !isReply(this)
        ? repeatedSends.find(payload, this, group.memory, firstByte)
        : null;
    if (shared !== null) this.addBroadcast(shared);
    else this.add(firstByte, payload, sizeOf(payload));
  }

  /** The parts must make whole frames. */
  addEncoded(parts: readonly Uint8Array[]): void {
    let length = 0;
    for (const part of parts) length += part.length;
    if (length === 0) return;
    const block = this.reserve(length);
    for (const part of parts) {
      block.bytes.set(part, block.end);
      block.end += part.length;
    }
  }

  /** Schedules the write, and `callback` for when all that has been added is written. */
  commit(callback: WriteCallback | null): void {
    if (this.#closeError !== null) {
      this.abandon();
      callback?.settle(this.#closeError());
      return;
    }
    if (callback !== null) {
      callback.position = this.#writtenBytes + this.bufferedBytes;
      this.#callbacks ??= new Queue();
      this.#callbacks.push(callback);
    }
    if (this.bytes >= BATCH_BYTES) {
      this.flush();
    } else if (!this.#isDue) {
      this.#isDue = true;
      callAtTurnEnd(this);
    }
  }

  /** While a write is blocked. Only so many of these are kept. */
  addUrgentPong(payload: Buffer): void {
    const before = this.bufferedBytes;
    this.addControl(Opcode.pong, payload);
    // It jumps the queue, which is no progress for the callbacks that it passes.
    this.#writtenBytes -= this.bufferedBytes - before;
    this.commit(null);
  }

  onTurnEnd(): void {
    this.#isDue = false;
    this.flush();
  }

  flush(): void {
    while (!this.isBlocked && this.writeNext());
    const callbacks = this.#callbacks;
    while (callbacks?.first !== undefined && callbacks.first.position <= this.#writtenBytes) {
      callbacks.shift()?.settle(null);
    }
  }

  override finishWrite(): void {
    const before = this.bytes;
    super.finishWrite();
    this.#writtenBytes += before - this.bytes;
  }

  onWritten(): void {
    if (this.#closeError !== null) return;
    this.finishWrite();
    this.flush();
  }

  /** Nothing more will be written. */
  onClose(error: () => Error): void {
    this.#closeError = error;
    this.abandon();
    for (const callback of this.#callbacks?.toArray() ?? []) callback.settle(error());
    this.#callbacks = null;
  }
}

import { Buffer } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { FrameWriter } from '../../connection/outgoing/frame-writer.js';
import { repeatedSends } from '../../connection/outgoing/repeated-sends.js';
import { type Block, releaseBlock } from '../../io/blocks.js';
import { callAtTurnEnd, type Flushable, isReply } from '../../io/flush-schedule.js';
import { group } from '../group.js';
import type { SharedSocketTransport } from '../transport.js';
import { encodeFrameParts } from './frame-parts.js';
import { NO_BYTES, type Payload, sizeOf } from './payload.js';
import { isWrittenAsIs } from './socket-order.js';
import type { WriteCallback } from './write-callback.js';

/** This much is written at once, so a loop that sends until `bufferedAmount` grows comes to an end. */
const BATCH_BYTES = 64 * 1024;
/** From here on the application's bytes are written at once and not copied, so all recipients share them. */
const REFERENCE_BYTES = 16 * 1024;
/** The same for a peer that is behind. */
const BACKLOG_REFERENCE_BYTES = 512;

const SERVER = { ...group, isClient: false };
const CLIENT = { ...group, isClient: true };

/**
 * The core's frame writer, on the core's schedule. It holds frames only until the end of the turn. A backlog lies
 * in the socket, where programs look for it.
 */
export class Writer extends FrameWriter implements Flushable {
  readonly owner: object;
  readonly isClient: boolean;
  /** Given to the socket, and not written yet. */
  unconfirmedBytes = 0;
  readonly #transport: SharedSocketTransport;
  readonly #socket: Duplex;
  #isDue = false;
  #isFlushing = false;
  /** The application's own bytes, which go behind the frames. */
  #referenced: readonly Uint8Array[] | null = null;
  #callbacks: WriteCallback[] | null = null;

  constructor(owner: object, transport: SharedSocketTransport, isClient: boolean) {
    super(transport, isClient ? CLIENT : SERVER);
    this.owner = owner;
    this.isClient = isClient;
    this.#transport = transport;
    this.#socket = transport.socket;
  }

  /** `commit` must follow this, and each other way to add frames. */
  addFrame(firstByte: number, payload: Payload): void {
    if (this.isClient) {
      this.add(firstByte, payload, sizeOf(payload));
    } else if (typeof payload === 'string') {
      const shared = isReply(this) ? null : repeatedSends.find(payload, this, group.memory, firstByte);
      if (shared !== null) this.addBroadcast(shared);
      else this.add(firstByte, payload, Buffer.byteLength(payload));
    } else if (this.#isWorthReferring(payload.length)) {
      this.#referenced = encodeFrameParts(firstByte, payload, false, undefined);
    } else {
      this.add(firstByte, payload, payload.length);
    }
  }

  addEncoded(parts: readonly Uint8Array[]): void {
    const length = lengthOf(parts);
    if (this.#isWorthReferring(length)) {
      this.#referenced = parts;
    } else if (length > 0) {
      const block = this.reserve(length);
      for (const part of parts) {
        block.bytes.set(part, block.end);
        block.end += part.length;
      }
    }
  }

  /** Schedules the write, and `callback` for when all that has been added is written. */
  commit(callback: WriteCallback | null): void {
    if (callback !== null) {
      this.#callbacks ??= [];
      this.#callbacks.push(callback);
    }
    if (this.#referenced !== null || this.bytes >= BATCH_BYTES) this.flush();
    if (!this.#isDue && (this.bytes > 0 || this.#callbacks !== null)) {
      this.#isDue = true;
      callAtTurnEnd(this);
    }
  }

  onTurnEnd(): void {
    this.#isDue = false;
    this.flush();
  }

  /** An in-memory stream may call the application, which may send, before its `write` returns. */
  flush(): void {
    if (this.#isFlushing) return;
    this.#isFlushing = true;
    try {
      while (this.bytes > 0 || this.#referenced !== null || this.#callbacks !== null) this.#writeAll();
    } finally {
      this.#isFlushing = false;
    }
  }

  #isWorthReferring(length: number): boolean {
    if (length < BACKLOG_REFERENCE_BYTES || this.#isFlushing) return false;
    return length >= REFERENCE_BYTES || (this.unconfirmedBytes >= BATCH_BYTES && this.bytes === 0);
  }

  #writeAll(): void {
    const callbacks = this.#callbacks;
    const frames = this.take(Number.POSITIVE_INFINITY, false) ?? [];
    const data = this.#referenced === null ? frames : [frames, this.#referenced].flat();
    this.#callbacks = this.#referenced = null;
    const isAsIs = isWrittenAsIs(this.#socket);
    const direct = isAsIs && this.unconfirmedBytes === 0 ? this.#transport.writeDirectly(data) : null;
    if (direct === true) {
      this.releaseTaken();
      settleAll(callbacks, null);
      return;
    }
    const blocks: Block[] = [];
    const parts = [data].flat();
    // Any other stream may keep a buffer after its callback, when we use it again.
    const toWrite = !isAsIs ? [Buffer.concat(parts)] : direct === false ? [] : parts;
    this.releaseTaken(blocks);
    this.#writeToStream(toWrite, lengthOf(parts), (error) => {
      if (error === null) for (const block of blocks) releaseBlock(block);
      settleAll(callbacks, error);
    });
  }

  /** Without parts it only waits for what is under way. */
  #writeToStream(parts: Uint8Array[], length: number, onDone: (error: Error | null) => void): void {
    const socket = this.#socket;
    const mayEndAtOnce = parts.length > 0 && !this.#transport.defersWrites && isWrittenAsIs(socket);
    let isCounted = true;
    const callback = (error?: Error | null): void => {
      if (isCounted) this.unconfirmedBytes -= length;
      // Node reports a write that a destroy cut short as a success, and may still be reading its bytes.
      onDone(error ?? (isCounted && socket.destroyed && !socket.writableFinished ? destroyedError() : null));
    };
    this.unconfirmedBytes += length;
    if (parts.length > 1) socket.cork();
    for (let index = 0; index < parts.length - 1; index++) socket.write(parts[index]);
    socket.write(parts.at(-1) ?? NO_BYTES, callback);
    if (parts.length > 1) socket.uncork();
    if (mayEndAtOnce && socket.writableLength === 0) {
      isCounted = false;
      this.unconfirmedBytes -= length;
    }
  }
}

function lengthOf(parts: readonly Uint8Array[]): number {
  let length = 0;
  for (const part of parts) length += part.length;
  return length;
}

function settleAll(callbacks: WriteCallback[] | null, error: Error | null): void {
  if (callbacks !== null) for (const callback of callbacks) callback.settle(error);
}

/** As from a write to a destroyed stream. */
function destroyedError(): Error {
  const error = new Error('Cannot call write after a stream was destroyed');
  return Object.assign(error, { code: 'ERR_STREAM_DESTROYED' });
}

import { Buffer } from 'node:buffer';
import { isAnyArrayBuffer } from 'node:util/types';
import { invalidArgument } from '../../common/errors.js';
import { isThenable } from '../../common/promises.js';
import type { Deflater } from '../../compression/deflater.js';
import { keyOf } from '../../compression/zlib.js';
import { type Block, exactBlock, releaseBlock, takeBlock } from '../../io/blocks.js';
import { COMPRESSED, FIN, headerLength, Opcode, writeHeader } from '../../protocol/frame.js';
import { ReceivedMessage } from '../message.js';

/** A shorter frame is copied and never referred to, as its own block would cost more than twice its bytes. */
export const COPIED_BYTES = 512;

/** What an application can send, once views of all kinds are reduced to bytes. */
export type Payload = string | Uint8Array | ReceivedMessage;

export function toPayload(data: unknown): Payload {
  if (data instanceof ReceivedMessage || typeof data === 'string') return data;
  if (data instanceof Uint8Array && data.length > 0) return data;
  try {
    if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
    if (isAnyArrayBuffer(data)) return new Uint8Array(data);
  } catch {
    throw invalidArgument('These bytes cannot be sent, as their buffer has been transferred');
  }
  const advice = 'Pass other values through JSON.stringify';
  throw invalidArgument(`Only a string, bytes or a Message can be sent. ${advice}`);
}

export function firstByteOf(payload: Payload): number {
  const isText = payload instanceof ReceivedMessage ? payload.isText : typeof payload === 'string';
  return FIN | (isText ? Opcode.text : Opcode.binary);
}

export function lengthOf(payload: Payload): number {
  if (payload instanceof ReceivedMessage) return ReceivedMessage.lengthOf(payload);
  return typeof payload === 'string' ? Buffer.byteLength(payload) : payload.length;
}

export function bytesOf(payload: Payload): Uint8Array {
  if (payload instanceof ReceivedMessage) return ReceivedMessage.viewOf(payload);
  if (typeof payload !== 'string') return payload;
  // Not from Node's pool, which the application's own Buffers share.
  const bytes = Buffer.allocUnsafeSlow(Buffer.byteLength(payload));
  bytes.write(payload);
  return bytes;
}

/** A copy of a message that has to wait or that many connections share, framed as a server sends it. */
export class OutgoingMessage {
  readonly firstByte: number;
  readonly frame: Block;
  readonly payloadStart: number;
  readonly payloadLength: number;
  readonly isShared: boolean;
  /** Set by a queue that needs the frame after the broadcast has ended. */
  isQueued = false;
  /** A broadcast's compressed forms, by the settings that made them. */
  #deflated: Map<number, OutgoingMessage | Promise<OutgoingMessage>> | null = null;
  /** While a broadcast is being handed out: where backlogged recipients find a copy of the frame. */
  segment: Block | null = null;
  segmentStart = 0;
  /** The count of recipients, negative for a compressed form. Broadcasts with the same number
   * share segments, and a clash costs only memory. */
  audience: number;

  /** `endBroadcast` must follow. With one recipient, the frame outlasts it. */
  static shared(payload: Payload, recipientCount = 1): OutgoingMessage {
    return new OutgoingMessage(payload, firstByteOf(payload), recipientCount);
  }

  constructor(payload: Payload, firstByte: number = firstByteOf(payload), recipientCount = 0) {
    const length = lengthOf(payload);
    const frameLength = headerLength(length) + length;
    const frame =
      recipientCount > 1 && frameLength < COPIED_BYTES ? takeBlock(frameLength) : exactBlock(frameLength);
    this.isShared = recipientCount > 0;
    this.audience = recipientCount;
    this.firstByte = firstByte;
    this.frame = frame;
    this.payloadStart = writeHeader(frame.bytes, 0, firstByte, length);
    this.payloadLength = length;
    if (typeof payload === 'string') frame.bytes.write(payload, this.payloadStart);
    else if (payload instanceof ReceivedMessage) payload.copyTo(frame, this.payloadStart);
    else frame.bytes.set(payload, this.payloadStart);
    frame.end = frameLength;
  }

  /** Returns a promise if the payload is longer than `SYNC_INPUT_BYTES`. */
  compressedBy(deflater: Deflater): OutgoingMessage | Promise<OutgoingMessage> {
    if (!this.isShared) return this.#frameCompressed(deflater.compress(this.payload));
    deflater.remember(this);
    this.#deflated ??= new Map();
    const key = keyOf(deflater);
    const form = this.#deflated.get(key) ?? this.#frameCompressed(deflater.compressAlone(this.payload));
    this.#deflated.set(key, form);
    return form;
  }

  /** A recipient's queue may keep the message, and must not keep the segment with it. */
  endBroadcast(): void {
    this.segment = null;
    if (!this.isQueued) releaseBlock(this.frame);
    if (this.#deflated === null) return;
    for (const form of this.#deflated.values()) if (form instanceof OutgoingMessage) form.segment = null;
  }

  get payload(): Buffer {
    return this.frame.slice(this.payloadStart, this.frame.end);
  }

  #frameCompressed(output: Uint8Array | Promise<Uint8Array>): OutgoingMessage | Promise<OutgoingMessage> {
    if (isThenable(output)) return output.then((bytes) => this.#frameCompressed(bytes));
    return new OutgoingMessage(output, this.firstByte | COMPRESSED);
  }
}

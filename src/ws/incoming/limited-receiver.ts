import { constants } from 'node:buffer';
import type { Inflater } from '../../compression/inflater.js';
import { Receiver, type ReceiverOwner } from '../../connection/incoming/receiver.js';
import type { Block } from '../../io/blocks.js';
import type { Transport } from '../../io/transport.js';
import { Opcode } from '../../protocol/frame.js';
import { acceptPaddedLengths } from '../../protocol/frame-parser.js';
import type { BinaryType, ReadOptions } from '../api.js';
import { group } from '../group.js';
import { type Failure, messageTooLong, tooMany } from './failures.js';
import { MessageBuffers, type MessageListener } from './message-buffers.js';

export interface LimitedReceiverOwner extends ReceiverOwner, MessageListener {
  readonly binaryType: BinaryType;
  /** Must stop the receiver. */
  reject(failure: Failure): void;
}

/** The core's receiver, with ws's limits. */
export class LimitedReceiver extends Receiver<MessageBuffers> {
  /** Where the fragments of the current message end. Kept only for the binary type `fragments`. */
  fragmentEnds: number[] | null = null;
  readonly #owner: LimitedReceiverOwner;
  readonly #limits: { maxMessageBytes: number; maxStreamBytes: number };
  readonly #maxFragments: number;
  readonly #maxChunks: number;
  #payloadBytes = 0;
  #fragmentCount = 0;
  #chunkCount = 0;

  constructor(
    owner: LimitedReceiverOwner,
    transport: Transport,
    isServer: boolean,
    options: ReadOptions,
    inflater: Inflater | null,
  ) {
    const maxMessageBytes = toLimit(options.maxPayload);
    const settings = {
      isClient: !isServer,
      maxMessageBytes,
      maxStreamBytes: maxMessageBytes,
      borrowMessages: false,
      skipsUtf8Check: Boolean(options.skipUTF8Validation),
      memory: group.memory,
      traffic: group.traffic,
    };
    super(owner, transport, settings, inflater, () => new MessageBuffers(owner));
    acceptPaddedLengths(this.parser);
    this.#owner = owner;
    this.#limits = settings;
    this.#maxFragments = toLimit(options.maxFragments);
    this.#maxChunks = toLimit(options.maxBufferedChunks);
  }

  /** Programs reach it through `_receiver`, to change the limit of one connection after its login. */
  get _maxPayload(): number {
    const limit = this.#limits.maxMessageBytes;
    return limit === constants.MAX_LENGTH ? 0 : limit;
  }

  set _maxPayload(bytes: number) {
    this.#limits.maxMessageBytes = this.#limits.maxStreamBytes = toLimit(bytes);
  }

  override onData(block: Block, start: number, end: number): number {
    this.inbox.setRead(block, end);
    const stop = super.onData(block, start, end);
    this.inbox.setRead(null, 0);
    return stop;
  }

  override onFrameStart(opcode: Opcode, length: number, fin: boolean, compressed: boolean): void {
    if (opcode !== Opcode.continuation) {
      this.#payloadBytes = 0;
      this.#fragmentCount = 0;
      this.fragmentEnds = !fin && !compressed && this.#owner.binaryType === 'fragments' ? [] : null;
    }
    this.#chunkCount = 0;
    this.#payloadBytes += length;
    if (length > 0) this.fragmentEnds?.push(this.#payloadBytes);
    if (this.#payloadBytes > this.#limits.maxMessageBytes) this.#owner.reject(messageTooLong());
    else if (++this.#fragmentCount > this.#maxFragments) this.#owner.reject(tooMany('message fragments'));
    else super.onFrameStart(opcode, length, fin, compressed);
  }

  override onPayload(chunk: Buffer, start: number, end: number, remaining: number): void {
    if (++this.#chunkCount > this.#maxChunks) this.#owner.reject(tooMany('buffered chunks'));
    if (!this.isStopped) super.onPayload(chunk, start, end, remaining);
  }
}

/** A limit is cut to a 32-bit signed integer, and is none unless that is positive. */
function toLimit(option = 0): number {
  return (option | 0) > 0 ? option | 0 : constants.MAX_LENGTH;
}

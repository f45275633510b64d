import { type Blob, Buffer } from 'node:buffer';
import type { Duplex } from 'node:stream';
import { isThenable } from '../../common/promises.js';
import { Queue } from '../../common/queue.js';
import { type Deflater, type FragmentCompressor, withoutMarker } from '../../compression/deflater.js';
import { bytesOf, OutgoingMessage } from '../../connection/outgoing/outgoing-message.js';
import { repeatedSends } from '../../connection/outgoing/repeated-sends.js';
import { COMPRESSED, FIN, Opcode } from '../../protocol/frame.js';
import type { SendCallback, SendOptions } from '../api.js';
import { group } from '../group.js';
import { encodeFrameParts, type FrameOptions, type MaskGenerator } from './frame-parts.js';
import { isPayload, type Payload, sizeOf } from './payload.js';
import { scheduleStep } from './work-schedule.js';
import { WriteCallback } from './write-callback.js';
import type { Writer } from './writer.js';

/** In the place of a first byte: the data is a frame already. */
const ENCODED = -1;

interface WaitingFrame {
  data: Payload | Blob;
  readonly size: number;
  readonly firstByte: number;
  readonly compress: boolean;
  readonly mask: boolean;
  readonly callback: WriteCallback | null;
}

/** @internal */
export interface SenderParts {
  readonly socket: Duplex;
  readonly writer: Writer;
  readonly deflater: Deflater | null;
  readonly generateMask: MaskGenerator | undefined;
  /** A Blob could not be read, or zlib failed. Nothing behind it is sent. */
  readonly owner: { onSendFailed(error: Error): void };
}

/** Keeps a connection's frames in order, while some have to be read from a Blob or compressed first. */
export class Sender {
  /** Encodes a frame once, for `sendFrame` on any number of connections. */
  static frame(data: Payload, options: FrameOptions): Buffer[] {
    const firstByte = (options.fin ? FIN : 0) | (options.rsv1 ? COMPRESSED : 0) | options.opcode;
    return encodeFrameParts(firstByte, data, Boolean(options.mask), options.generateMask);
  }

  readonly #parts: SenderParts;
  readonly #writer: Writer;
  #waiting: Queue<WaitingFrame> | null = null;
  #waitingBytes = 0;
  #isBusy = false;
  #scheduledSteps = 0;
  #pendingPongs = 0;
  #isInMessage = false;
  #compressesMessage = false;
  #compressFragment: FragmentCompressor | null = null;

  /** @internal */
  constructor(parts: SenderParts) {
    this.#parts = parts;
    this.#writer = parts.writer;
  }

  /** @internal */
  get _socket(): Duplex {
    return this.#parts.socket;
  }

  /** @internal What only waits for the end of the turn counts as sent, as programs take this for a sign of a slow peer. */
  get bufferedBytes(): number {
    const { unconfirmedBytes, bufferedBytes } = this.#writer;
    return this.#waitingBytes + (unconfirmedBytes > 0 ? unconfirmedBytes + bufferedBytes : 0);
  }

  /** @internal */
  send(data: Payload | Blob, isBinary: boolean, options: SendOptions | undefined, callback: unknown): void {
    const fin = options?.fin ?? true;
    let firstByte = fin ? FIN : 0;
    if (!this.#isInMessage) {
      firstByte |= isBinary ? Opcode.binary : Opcode.text;
      const { deflater } = this.#parts;
      this.#compressesMessage =
        deflater !== null && Boolean(options?.compress ?? true) && deflater.wants(sizeOf(data), undefined);
    }
    this.#isInMessage = !fin;
    this.#add(firstByte, data, this.#compressesMessage, options?.mask, callback);
  }

  /** @internal */
  sendControl(opcode: Opcode, data: Payload | Blob, mask: boolean | undefined, callback: unknown): void {
    this.#add(FIN | opcode, data, false, mask, callback);
  }

  /** @internal Returns false, and sends nothing, if `limit` pongs are still being written. */
  answerPing(payload: Buffer, limit: number): boolean {
    if (limit > 0 && this.#pendingPongs + 1 > limit) return false;
    this.#pendingPongs++;
    const onWritten = new WriteCallback(() => this.#pendingPongs--);
    this.#write(FIN | Opcode.pong, payload, this.#writer.isClient, onWritten);
    // Pongs that waited for the end of the turn would count against a peer that does read.
    this.#writer.flush();
    return true;
  }

  /** Sends what `Sender.frame` returned. */
  sendFrame(parts: readonly (Uint8Array | string)[], callback?: SendCallback): void {
    const bytes = parts.every((part) => typeof part !== 'string') ? parts : parts.map(bytesOf);
    if (this.#waiting !== null) {
      this.#add(ENCODED, Buffer.concat(bytes), false, false, callback);
    } else {
      this.#writer.addEncoded(bytes);
      this.#writer.commit(WriteCallback.of(callback));
    }
  }

  /** @internal */
  step(): void {
    this.#scheduledSteps--;
    if (!this.#isBusy) this.#advance();
    if (this.#scheduledSteps === 0) this.#schedule();
  }

  #add(firstByte: number, data: Payload | Blob, compress: boolean, mask: unknown, done: unknown): void {
    const callback = WriteCallback.of(done);
    const masks = Boolean(mask ?? this.#writer.isClient);
    if (this.#waiting === null && !compress && isPayload(data)) {
      this.#write(firstByte, data, masks, callback);
      return;
    }
    const size = sizeOf(data);
    this.#waiting ??= new Queue();
    this.#waiting.push({ data, size, firstByte, compress, mask: masks, callback });
    this.#waitingBytes += size;
    this.#schedule();
  }

  #schedule(): void {
    if (this.#isBusy || this.#waiting === null) return;
    this.#scheduledSteps++;
    scheduleStep(this);
  }

  #write(firstByte: number, payload: Payload, mask: boolean, callback: WriteCallback | null): void {
    const writer = this.#writer;
    const { generateMask } = this.#parts;
    if (firstByte === ENCODED) writer.addEncoded([payload as Uint8Array]);
    else if (mask === writer.isClient && generateMask === undefined) writer.addFrame(firstByte, payload);
    else writer.addEncoded(encodeFrameParts(firstByte, payload, mask, generateMask));
    writer.commit(callback);
  }

  /** Sends the first waiting frame, or starts to prepare it. */
  #advance(): void {
    const frame = this.#waiting?.first;
    if (frame === undefined) return;
    const { data } = frame;
    if (!isPayload(data)) {
      const reading = (async () => new Uint8Array(await data.arrayBuffer()))();
      this.#await(reading, 'the blob was being read', (bytes) => {
        frame.data = bytes;
      });
    } else if (!this.#parts.socket.writable) {
      this.#dropWaiting(closedWhile('data was being compressed'));
    } else if (!frame.compress) {
      this.#finish(frame, frame.firstByte, data);
    } else {
      this.#sendCompressed(frame, data);
    }
  }

  #sendCompressed(frame: WaitingFrame, data: Payload): void {
    const isFirst = (frame.firstByte & ~FIN) !== Opcode.continuation;
    const finish = (output: Uint8Array | OutgoingMessage): void =>
      this.#finish(frame, isFirst ? frame.firstByte | COMPRESSED : frame.firstByte, output);
    const output = this.#compress(frame, data, isFirst);
    if (isThenable(output)) this.#await(output, 'data was being compressed', finish);
    else finish(output);
  }

  #compress(
    { firstByte, mask }: WaitingFrame,
    data: Payload,
    isFirst: boolean,
  ): Uint8Array | OutgoingMessage | Promise<Uint8Array | OutgoingMessage> {
    const deflater = this.#parts.deflater as Deflater;
    const isFinal = (firstByte & FIN) !== 0;
    if (isFirst && isFinal) {
      // With context takeover each recipient's copy is compressed against its own history, but encoded only once.
      const mayShare = !mask && !this.#writer.isClient && (!deflater.hasHistory || typeof data === 'string');
      const shared = mayShare ? repeatedSends.find(data, this, group.memory, firstByte) : null;
      if (shared !== null && !deflater.hasHistory) return shared.compressedBy(deflater);
      return deflater.compress(shared?.payload ?? bytesOf(data));
    }
    const compressFragment = this.#compressFragment ?? deflater.fragmentCompressor();
    this.#compressFragment = isFinal ? null : compressFragment;
    const output = compressFragment(bytesOf(data));
    if (!isFinal) return output;
    return isThenable(output) ? output.then(withoutMarker) : withoutMarker(output);
  }

  #finish(frame: WaitingFrame, firstByte: number, output: Payload | OutgoingMessage): void {
    this.#waiting?.shift();
    this.#waitingBytes -= frame.size;
    if (this.#waiting?.length === 0) this.#waiting = null;
    if (output instanceof OutgoingMessage) {
      this.#writer.addFramed(output);
      this.#writer.commit(frame.callback);
    } else if (frame.compress && frame.mask === this.#writer.isClient && !this.#parts.generateMask) {
      // zlib's output is on loan, so it must be copied.
      this.#writer.add(firstByte, output, sizeOf(output));
      this.#writer.commit(frame.callback);
    } else {
      this.#write(firstByte, frame.compress ? Buffer.from(output) : output, frame.mask, frame.callback);
    }
  }

  #await<Value>(work: Promise<Value>, activity: string, use: (value: Value) => void): void {
    this.#isBusy = true;
    work.then(
      (value) => {
        this.#isBusy = false;
        if (this.#parts.socket.writable) use(value);
        else this.#dropWaiting(closedWhile(activity));
        this.#schedule();
      },
      (error: Error) => {
        this.#isBusy = false;
        this.#dropWaiting(error);
        this.#parts.owner.onSendFailed(error);
      },
    );
  }

  #dropWaiting(error: Error): void {
    for (const { callback } of this.#waiting?.toArray() ?? []) callback?.settle(error);
    this.#waiting = null;
    this.#waitingBytes = 0;
  }
}

function closedWhile(activity: string): Error {
  return new Error(`The socket was closed while ${activity}`);
}

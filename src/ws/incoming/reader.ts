import { Blob, isUtf8 } from 'node:buffer';
import type { ProtocolError } from '../../common/errors.js';
import { throwUncaught } from '../../common/event-loop.js';
import type { Inflater } from '../../compression/inflater.js';
import type { Transport } from '../../io/transport.js';
import { CloseCode, isValidCloseCode } from '../../protocol/close.js';
import { Opcode } from '../../protocol/frame.js';
import type { BinaryType, RawData, ReadOptions } from '../api.js';
import { type Failure, invalidCloseCode, invalidControlLength, invalidUtf8, translate } from './failures.js';
import { LimitedReceiver, type LimitedReceiverOwner } from './limited-receiver.js';

/** Nothing follows `onCloseFrame` or `onFailure`. What any of these throws becomes an uncaught exception. */
export interface ReaderListener {
  readonly binaryType: BinaryType;
  onMessage(data: RawData, isBinary: boolean): void;
  onPing(payload: Buffer): void;
  onPong(payload: Buffer): void;
  onCloseFrame(code: number, reason: Buffer): void;
  onFailure(failure: Failure): void;
}

/** Turns what the receiver finds into ws's events and kinds of data. */
export class Reader implements LimitedReceiverOwner {
  readonly receiver: LimitedReceiver;
  readonly #listener: ReaderListener;
  readonly #checksUtf8: boolean;
  readonly #yieldsAfterEvents: boolean;

  constructor(
    listener: ReaderListener,
    transport: Transport,
    isServer: boolean,
    options: ReadOptions,
    inflater: Inflater | null,
  ) {
    this.receiver = new LimitedReceiver(this, transport, isServer, options, inflater);
    this.#listener = listener;
    this.#checksUtf8 = !options.skipUTF8Validation;
    this.#yieldsAfterEvents = options.allowSynchronousEvents === false;
  }

  get binaryType(): BinaryType {
    return this.#listener.binaryType;
  }

  onMessage(bytes: Buffer, isText: boolean): void {
    try {
      this.#listener.onMessage(isText ? bytes : this.#toBinaryType(bytes), !isText);
    } catch (error) {
      this.#rethrow(error);
    }
    if (this.#yieldsAfterEvents) this.receiver.yieldTurn();
  }

  onControlFrame(opcode: Opcode, payload: Buffer): void {
    try {
      if (opcode === Opcode.close) this.#onCloseFrame(payload);
      else if (opcode === Opcode.ping) this.#listener.onPing(payload);
      else this.#listener.onPong(payload);
    } catch (error) {
      this.#rethrow(error);
    }
    if (this.#yieldsAfterEvents) this.receiver.yieldTurn();
  }

  fail(error: ProtocolError): void {
    this.reject(translate(error));
  }

  /** No listener's error gets here, so it is an allocation that failed. */
  onHandlerError(error: unknown): void {
    this.reject({ error: error as Error, closeCode: CloseCode.internalError });
  }

  closedError(): Error {
    return new Error('The WebSocket is closed');
  }

  reject(failure: Failure): void {
    if (this.receiver.isStopped) return;
    this.receiver.stop();
    try {
      this.#listener.onFailure(failure);
    } catch (error) {
      this.#rethrow(error);
    }
  }

  #onCloseFrame(payload: Buffer): void {
    const code = payload.length < 2 ? CloseCode.noCode : payload.readUInt16BE();
    const reason = payload.subarray(2);
    if (payload.length === 1) {
      this.reject(invalidControlLength(1));
    } else if (payload.length > 0 && !isValidCloseCode(code)) {
      this.reject(invalidCloseCode(code));
    } else if (this.#checksUtf8 && !isUtf8(reason)) {
      this.reject(invalidUtf8());
    } else {
      this.receiver.stop();
      this.#listener.onCloseFrame(code, reason);
    }
  }

  /** From outside the parser, which goes on where it was if the process lives on. */
  #rethrow(error: unknown): void {
    throwUncaught(error);
    this.receiver.yieldTurn();
  }

  #toBinaryType(bytes: Buffer): RawData {
    switch (this.#listener.binaryType) {
      case 'arraybuffer':
        return (bytes.length === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes))
          .buffer as ArrayBuffer;
      case 'blob':
        return new Blob([bytes]) as unknown as RawData;
      case 'fragments': {
        const ends = this.receiver.fragmentEnds ?? (bytes.length > 0 ? [bytes.length] : []);
        return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
      }
      default:
        return bytes;
    }
  }
}

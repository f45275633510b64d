import type { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { type Duplex, finished } from 'node:stream';
import { nextTick } from '../common/event-loop.js';
import { Timer } from '../common/timer.js';
import type { Block } from '../io/blocks.js';
import { beginRead, endRead, flushAtExit } from '../io/flush-schedule.js';
import type { TransportListener } from '../io/transport.js';
import { CloseCode } from '../protocol/close.js';
import { Opcode } from '../protocol/frame.js';
import {
  type BinaryType,
  CLOSED,
  CLOSING,
  CONNECTING,
  OPEN,
  type RawData,
  type ReadyState,
  SOCKET_DEFAULTS,
  type SocketOptions,
} from './api.js';
import { deflaterFor, type Extensions, inflaterFor } from './handshake/permessage-deflate.js';
import type { Failure } from './incoming/failures.js';
import { Reader, type ReaderListener } from './incoming/reader.js';
import { closePayload, NO_BYTES, sizeOf, toPayload } from './outgoing/payload.js';
import { Sender } from './outgoing/sender.js';
import { keepSocketOrder } from './outgoing/socket-order.js';
import { WriteCallback } from './outgoing/write-callback.js';
import { Writer } from './outgoing/writer.js';
import { SharedSocketTransport } from './transport.js';

const STATE_NAMES = ['CONNECTING', 'OPEN', 'CLOSING', 'CLOSED'];
const NO_EXTENSIONS: Extensions = Object.freeze({});

/** The state behind a `WebSocket`, and its life from the handshake's end to the `close` event. */
export class Connection implements TransportListener, ReaderListener {
  readyState: ReadyState = CONNECTING;
  binaryType: BinaryType = 'nodebuffer';
  protocol = '';
  url: string | undefined = undefined;
  extensions: Extensions = NO_EXTENSIONS;
  isServer = true;
  /** Set by a client while it connects. */
  abortHandshake: (() => void) | null = null;
  transport: SharedSocketTransport | null = null;
  sender: Sender | null = null;
  readonly #emitter: EventEmitter;
  readonly #autoPong: boolean;
  readonly #closeTimeout: number;
  #options: SocketOptions = SOCKET_DEFAULTS;
  #reader: Reader | null = null;
  #writer: Writer | null = null;
  #refusedBytes = 0;
  #deadline: Timer | null = null;
  #isCloseSent = false;
  #received: { code: number; reason: Buffer } | null = null;
  #hasFailed = false;
  #hasInputEnded = false;

  constructor(emitter: EventEmitter, options: SocketOptions | undefined) {
    this.#emitter = emitter;
    this.#autoPong = options?.autoPong ?? SOCKET_DEFAULTS.autoPong;
    this.#closeTimeout = options?.closeTimeout ?? SOCKET_DEFAULTS.closeTimeout;
  }

  get bufferedAmount(): number {
    return this.#refusedBytes + (this.sender?.bufferedBytes ?? 0);
  }

  get wasClean(): boolean {
    return this.#isCloseSent && this.#received !== null;
  }

  /** Made on first use. Only once it is open. */
  get reader(): Reader {
    return this.#reader ?? this.#startReader();
  }

  open(socket: Duplex, head: Buffer, options: SocketOptions): void {
    const { setTimeout, setNoDelay, timeout } = socket as Partial<Socket>;
    if (timeout) setTimeout?.call(socket, 0);
    setNoDelay?.call(socket);
    if (head.length > 0) socket.unshift(head);
    const transport = new SharedSocketTransport(socket, true);
    const writer = new Writer(this, transport, !this.isServer);
    const deflater = deflaterFor(this.extensions, this.isServer);
    transport.listener = this;
    keepSocketOrder(socket, writer);
    this.transport = transport;
    this.#options = options;
    this.#writer = writer;
    this.sender = new Sender({ socket, writer, deflater, generateMask: options.generateMask, owner: this });
    // So that what awaits `open` can listen before the first message comes.
    if (options.allowSynchronousEvents === false) this.reader.receiver.yieldTurn();
    flushAtExit();
    this.abortHandshake = null;
    this.readyState = OPEN;
    this.#emitter.emit('open');
  }

  /** For a send in any state but OPEN. */
  refuse(data: unknown, callback: unknown): void {
    const { readyState } = this;
    const error = (): Error =>
      new Error(`WebSocket is not open: readyState ${readyState} (${STATE_NAMES[readyState]})`);
    if (readyState === CONNECTING) throw error();
    this.#refusedBytes += sizeOf(toPayload(data));
    WriteCallback.of(callback)?.settle(error());
  }

  close(code?: number, reason?: string | Uint8Array): void {
    if (this.readyState === CONNECTING) this.abortHandshake?.();
    if (this.readyState !== OPEN) return;
    const payload = closePayload(code, reason);
    this.readyState = CLOSING;
    this.sender?.sendControl(Opcode.close, payload, undefined, (error: Error | null) => {
      this.#isCloseSent = error === null;
      this.#endIfDone();
    });
    this.#writer?.flush();
    this.#startDeadline();
  }

  terminate(): void {
    if (this.readyState === CONNECTING) this.abortHandshake?.();
    if (this.readyState === CLOSED || this.transport === null) return;
    this.readyState = CLOSING;
    this.#writer?.flush();
    this.transport.destroy();
  }

  /** The handshake has failed. */
  abort(error: Error): void {
    this.readyState = CLOSING;
    this.#emitError(error);
    this.#emitClose();
  }

  onData(block: Block, start: number, end: number): number {
    beginRead(this);
    const stop = this.reader.receiver.onData(block, start, end);
    endRead();
    return stop;
  }

  onMessage(data: RawData, isBinary: boolean): void {
    this.#emitter.emit('message', data, isBinary);
  }

  onPing(payload: Buffer): void {
    if (this.#autoPong && this.readyState === OPEN) {
      const isAnswered = this.sender?.answerPing(payload, this.#options.maxPendingAutoPongs ?? 0);
      if (!isAnswered) this.terminate();
    }
    this.#emitter.emit('ping', payload);
  }

  onPong(payload: Buffer): void {
    this.#emitter.emit('pong', payload);
  }

  onCloseFrame(code: number, reason: Buffer): void {
    this.#received = { code, reason };
    this.#closeInReturn(code === CloseCode.noCode ? undefined : code, reason);
  }

  onFailure({ error, closeCode }: Failure): void {
    const isFirst = !this.#hasFailed;
    this.#hasFailed = true;
    this.#closeInReturn(closeCode, NO_BYTES);
    if (isFirst) this.#emitter.emit('error', error);
  }

  onSendFailed(error: Error): void {
    if (this.readyState === CLOSED) return;
    this.readyState = CLOSING;
    this.#startDeadline();
    this.#end();
    // Outside the promise, where an error without a listener would count as a rejection.
    nextTick(() => this.#emitError(error));
  }

  onWritten(): void {}

  onPeerEnd(): void {}

  onInputEnd(): void {
    this.#hasInputEnded = true;
    this.readyState = CLOSING;
    this.#reader?.receiver.stop();
    if (this.transport?.isClosed) {
      nextTick(() => this.#emitClose());
    } else {
      this.#end();
      if (this.#writer?.unconfirmedBytes) this.#startDeadline();
    }
  }

  /** The `close` event waits for the messages that are still to be parsed, and for the callbacks of the sends. */
  onClose(): void {
    this.readyState = CLOSING;
    this.#deadline?.clear();
    this.#writer?.flush();
    if (this.#hasInputEnded) nextTick(() => this.#emitClose());
  }

  #startReader(): Reader {
    const { isServer } = this;
    const transport = this.transport as SharedSocketTransport;
    this.#reader = new Reader(
      this,
      transport,
      isServer,
      this.#options,
      inflaterFor(this.extensions, isServer),
    );
    return this.#reader;
  }

  /** No more frames are read, but the peer's FIN must be. */
  #closeInReturn(code: number | undefined, reason: Buffer): void {
    this.transport?.readToEnd();
    this.close(code, reason);
    this.#endIfDone();
  }

  #endIfDone(): void {
    if (this.#isCloseSent && (this.#received !== null || this.#hasFailed)) this.#end();
  }

  /** Sends a FIN behind all that is framed. */
  #end(): void {
    const transport = this.transport as SharedSocketTransport;
    const { socket } = transport;
    if (!socket.writable) return;
    this.#writer?.flush();
    // Not every stream closes by itself once both its sides have ended.
    if (!(socket instanceof Socket)) finished(socket, () => socket.destroy());
    transport.end();
  }

  #startDeadline(): void {
    const transport = this.transport as SharedSocketTransport;
    if (!transport.isClosed) this.#deadline ??= new Timer(() => transport.destroy(), this.#closeTimeout);
  }

  #emitError(error: Error): void {
    if (this.#hasFailed || this.readyState === CLOSED) return;
    this.#hasFailed = true;
    this.#emitter.emit('error', error);
  }

  #emitClose(): void {
    this.readyState = CLOSED;
    this.#emitter.emit(
      'close',
      this.#received?.code ?? CloseCode.abnormal,
      this.#received?.reason ?? NO_BYTES,
    );
  }
}

import type { Socket } from 'node:net';
import { sharedReadBuffer } from '../../protocol/mask.js';
import type { SocketTransport } from '../socket-transport.js';
import { decryptedBlock } from '../transport.js';
import {
  handleOf,
  type Request,
  type StreamBinding,
  type StreamHandle,
  streamBinding,
  systemError,
} from './stream-binding.js';

/** A write that the kernel takes at once leaves its request unused, so one serves until a write has to wait. */
let spareRequest: Request | null = null;

/**
 * Reads and writes past a socket's stream, which saves a fresh buffer for each read and a request for each write.
 * Unlike `HandleTransport` it leaves the socket usable: the stream still gets the end and the errors, and all the
 * traffic while other code pauses it, listens to it, writes to it or has set a timeout on it.
 */
export class DirectIo {
  readonly #transport: SocketTransport;
  readonly #socket: Socket;
  readonly #handle: StreamHandle;
  readonly #binding: StreamBinding;
  readonly #isTls: boolean;

  /** Null where the handle cannot be used. */
  static start(transport: SocketTransport): DirectIo | null {
    const binding = streamBinding();
    const handle = handleOf(transport.socket);
    const isUsable = binding !== null && typeof handle?.onread === 'function';
    return isUsable ? new DirectIo(transport, handle, binding) : null;
  }

  private constructor(transport: SocketTransport, handle: StreamHandle, binding: StreamBinding) {
    this.#transport = transport;
    this.#socket = transport.socket as Socket;
    this.#handle = handle;
    this.#binding = binding;
    this.#isTls = 'encrypted' in this.#socket;
    const toStream = handle.onread;
    handle.onread = () => this.#onRead(toStream);
    handle.useUserBuffer(this.#readBuffer);
  }

  /** Node aborts the process if a TLS handle gets a write while it has one, so TLS stays with the stream. */
  get canWrite(): boolean {
    const socket = this.#socket;
    const isQuiet = socket.writable && socket.writableLength === 0 && socket.writableCorked === 0;
    return isQuiet && !this.#isTls && !socket.timeout;
  }

  /** Returns false if the bytes are not out yet. What the stream is given meanwhile goes behind them. */
  write(data: Uint8Array): boolean {
    const { WriteWrap, streamBaseState, kLastWriteWasAsync } = this.#binding;
    const request = spareRequest ?? new WriteWrap();
    const status = this.#handle.writeBuffer(request, data);
    const isDone = status === 0 && streamBaseState[kLastWriteWasAsync] === 0;
    spareRequest = isDone ? request : null;
    if (status !== 0) this.#afterWrite(status);
    else if (!isDone) this.#awaitWrite(request, data);
    return isDone;
  }

  get #readBuffer(): Buffer {
    return this.#isTls ? decryptedBlock.bytes : sharedReadBuffer;
  }

  #onRead(toStream: StreamHandle['onread']): void {
    const socket = this.#socket;
    const length = this.#binding.streamBaseState[this.#binding.kReadBytesOrError];
    const isFlowing = socket.readableFlowing === true && socket.readableLength === 0 && !socket.destroyed;
    if (length <= 0) {
      toStream.call(this.#handle);
    } else if (!isFlowing || socket.timeout || !this.#transport.isOnlyReader) {
      toStream.call(this.#handle, new Uint8Array(this.#readBuffer.subarray(0, length)).buffer);
    } else if (this.#isTls) {
      this.#transport.receiveCopy(decryptedBlock, length);
    } else {
      this.#transport.receiveShared(length);
    }
  }

  #awaitWrite(request: Request, data: Uint8Array): void {
    request.handle = this.#handle;
    request.buffer = data;
    request.oncomplete = (status) => this.#afterWrite(status);
  }

  #afterWrite(status: number): void {
    if (status < 0) this.#socket.destroy(systemError(status, 'write'));
  }
}

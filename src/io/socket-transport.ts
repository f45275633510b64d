import { connect, type NetConnectOpts, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { sharedReadBuffer } from '../protocol/mask.js';
import { decryptedBlock, Transport } from './transport.js';

const OWNER = Symbol('transport');
const NO_BYTES = Buffer.alloc(0);

type OwnedSocket = Duplex & { [OWNER]: SocketTransport };

/** A transport on Node's public API: a TCP, Unix or TLS socket, or any other Duplex. */
export class SocketTransport extends Transport {
  readonly socket: Duplex;
  error: Error | undefined = undefined;
  #afterWrite: ((error?: Error | null) => void) | null = null;

  static owns(socket: Duplex): boolean {
    return OWNER in socket;
  }

  /** Dials, and reads straight into the shared buffer. */
  static connect(options: NetConnectOpts): SocketTransport {
    const callback = (length: number): boolean => {
      transport.receiveShared(length);
      return true;
    };
    const transport = new SocketTransport(
      connect({ ...options, onread: { buffer: sharedReadBuffer, callback } }),
    );
    return transport;
  }

  /** Dials with TLS, and reads without a fresh buffer for each record. */
  static connectTls(options: ConnectionOptions): SocketTransport {
    const callback = (length: number): boolean => {
      transport.receiveCopy(decryptedBlock, length);
      return true;
    };
    const withOnread = { ...options, onread: { buffer: decryptedBlock.bytes, callback } };
    const transport = new SocketTransport(connectTls(withOnread).setNoDelay(true));
    return transport;
  }

  constructor(socket: Duplex, keepsPause = false) {
    super();
    this.socket = socket;
    this.defersWrites = !writesToKernel(socket) || 'encrypted' in socket;
    (socket as OwnedSocket)[OWNER] = this;
    // A FIN must not stop us from answering what came before it.
    socket.allowHalfOpen = true;
    socket.on('data', onData).on('end', onEnd).on('error', onError).on('close', onClose);
    if (socket.isPaused() && !keepsPause) socket.resume();
  }

  get remoteAddress(): string | undefined {
    return (this.socket as Socket).remoteAddress;
  }

  get isOnlyReader(): boolean {
    return this.socket.listenerCount('data') === 1 && this.socket.listenerCount('data', onData) === 1;
  }

  write(data: Uint8Array | Uint8Array[]): boolean {
    const { socket } = this;
    if (!socket.writable) return false;
    if (!writesToKernel(socket)) {
      // An in-memory stream may keep the buffer after its callback, when we use it again.
      socket.write(Buffer.concat(Array.isArray(data) ? data : [data]), this.#callback());
    } else if (!this.defersWrites) {
      // Without a callback, a write that finishes at once costs no tick.
      this.#writeAll(data, undefined);
      if (socket.writableLength === 0) return socket.writable;
      socket.write(NO_BYTES, this.#callback());
    } else {
      this.#writeAll(data, this.#callback());
    }
    return false;
  }

  end(): void {
    if (this.socket.writable) this.socket.end();
  }

  destroy(): void {
    this.socket.destroy();
  }

  /** Gives the socket back, to be wrapped in TLS. */
  detach(): Duplex {
    return this.socket.off('data', onData).off('end', onEnd).off('close', onClose);
  }

  protected startReading(): void {
    this.socket.resume();
  }

  protected stopReading(): void {
    this.socket.pause();
  }

  #writeAll(data: Uint8Array | Uint8Array[], callback: ((error?: Error | null) => void) | undefined): void {
    const { socket } = this;
    if (!Array.isArray(data)) {
      socket.write(data, callback);
      return;
    }
    socket.cork();
    for (let index = 0; index < data.length; index++) {
      socket.write(data[index], index === data.length - 1 ? callback : undefined);
    }
    socket.uncork();
  }

  #callback(): (error?: Error | null) => void {
    this.#afterWrite ??= (error) => {
      // Node reports a write that a destroy cut short as a success.
      const wasCut = this.socket.destroyed && !this.socket.writableFinished;
      if (!error && !wasCut) this.listener.onWritten();
    };
    return this.#afterWrite;
  }
}

/** Mocks and tunnels often extend Socket, and write in their own way. */
function writesToKernel(socket: Duplex): boolean {
  return socket._write === Socket.prototype._write && socket.write === Socket.prototype.write;
}

// Shared by all sockets, so that a connection costs no closures.

function onData(this: OwnedSocket, chunk: Buffer): void {
  this[OWNER].receiveChunk(chunk);
}

function onEnd(this: OwnedSocket): void {
  this[OWNER].receiveEnd();
}

function onError(this: OwnedSocket, error: Error): void {
  this[OWNER].error ??= error;
  this.destroy();
}

function onClose(this: OwnedSocket): void {
  this[OWNER].receiveClose(this[OWNER].error);
}

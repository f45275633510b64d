import type { Server, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { hasMethods } from '../../common/options.js';
import { sharedReadBuffer } from '../../protocol/mask.js';
import { decryptedBlock, Transport } from '../transport.js';
import {
  handleOf,
  type Request,
  type StreamBinding,
  type StreamHandle,
  streamBinding,
  systemError,
} from './stream-binding.js';

const UV_EOF = -4095;
const OWNER = Symbol('transport');

type Data = Uint8Array | Uint8Array[] | string;
type OwnedHandle = StreamHandle & { [OWNER]: HandleTransport };

interface ListeningHandle extends Pick<StreamHandle, 'setNoDelay'> {
  onconnection(status: number, handle: StreamHandle): void;
}

/** `close` waits for the count to reach 0, and so does a cluster worker before it disconnects. */
interface CountingServer {
  _handle?: ListeningHandle;
  _connections: number;
  _emitCloseIfDrained(): void;
}

/** Used again, as adding its fields to a new object costs as much as the system call. */
const peer: { address?: string } = {};
let binding: StreamBinding;
/** A write that the kernel takes at once leaves its request unused, so one serves until a write has to wait. */
let spareRequest: Request | null = null;

/** A TCP, Unix or TLS socket without Node's streams: no allocation for a read, and no tick for a write. */
export class HandleTransport extends Transport {
  readonly #handle: StreamHandle;
  /** The socket that the handle was borrowed from, which has to do the closing. */
  readonly #lender: Socket | null;
  /** The server that accepted the handle, if it was not borrowed. */
  readonly #server: CountingServer | null;
  readonly #isTls: boolean;
  #state: 'open' | 'ending' | 'ended' | 'destroyed' = 'open';
  #isWriting = false;
  #isInsideWrite = false;
  #error: Error | undefined = undefined;

  /** Makes a listening server hand its new connections to `accept`, if it can, instead of emitting sockets. */
  static intercept(server: Server, accept: (transport: Transport) => void): void {
    const counting = server as unknown as CountingServer;
    const listening = counting._handle;
    const emitSocket = listening?.onconnection;
    if (!loadBinding() || listening === undefined || typeof emitSocket !== 'function') return;
    if (!Number.isInteger(counting._connections) || !hasMethods(server, '_emitCloseIfDrained')) return;
    // On Linux, accepted sockets inherit this, which saves each a system call.
    const isInherited = process.platform === 'linux' && listening.setNoDelay?.(true) === 0;
    listening.onconnection = (status, handle) => {
      if (status !== 0) return emitSocket.call(listening, status, handle);
      if (!isInherited) handle.setNoDelay?.(true);
      counting._connections++;
      accept(new HandleTransport(handle, null, counting));
    };
  }

  /** Takes over a connected socket that has nothing left to read or write in JavaScript. */
  static borrow(socket: Duplex): HandleTransport | null {
    const handle = handleOf(socket);
    if (handle === null || !loadBinding()) return null;
    // Node's stream keeps a FIN that it has read, and tells nobody until it is read from.
    const hasEnded = (socket as { _readableState?: { ended?: boolean } })._readableState?.ended !== false;
    // An empty write has no length, and is under way all the same.
    const isWriting =
      (socket as { _writableState?: { writing?: boolean } })._writableState?.writing !== false;
    if (hasEnded || isWriting || socket.readableLength > 0 || socket.writableLength > 0) return null;
    return new HandleTransport(handle, socket as Socket, null);
  }

  private constructor(handle: StreamHandle, lender: Socket | null, server: CountingServer | null) {
    super();
    this.#handle = handle;
    this.#lender = lender;
    this.#server = server;
    (handle as OwnedHandle)[OWNER] = this;
    handle.onread = onRead;
    this.#isTls = lender !== null && 'encrypted' in lender;
    this.defersWrites = this.#isTls;
    handle.useUserBuffer(this.#isTls ? decryptedBlock.bytes : sharedReadBuffer);
    if (lender !== null) this.#watch(lender);
    this.startReading();
  }

  get remoteAddress(): string | undefined {
    peer.address = undefined;
    if (this.#isUsable()) this.#handle.getpeername?.(peer);
    return peer.address;
  }

  write(data: Data): boolean {
    if (this.#state !== 'open' || !this.#isUsable()) return false;
    if (this.#isTls) return this.#writeTls(data);
    const request = spareRequest ?? new binding.WriteWrap();
    const status = this.#startWrite(request, data);
    const isDone = status === 0 && binding.streamBaseState[binding.kLastWriteWasAsync] === 0;
    spareRequest = isDone ? request : null;
    if (isDone) return true;

    this.#awaitWrite(request, data);
    this.#check(status, 'write');
    return false;
  }

  override writeLatin1(text: string): boolean {
    return this.#isTls ? super.writeLatin1(text) : this.write(text);
  }

  end(): void {
    if (this.#state !== 'open' || !this.#isUsable()) return;
    this.#state = 'ending';
    // Closing sends the FIN just as well, but not TLS's close_notify.
    if (this.hasPeerEnded && !this.#isWriting && !this.#isTls) {
      this.destroy();
      return;
    }
    const request = new binding.ShutdownWrap();
    request.handle = this.#handle;
    request.oncomplete = onShutDown;
    this.#check(this.#handle.shutdown(request), 'shutdown');
  }

  destroy(): void {
    if (this.#state === 'destroyed') return;
    this.#state = 'destroyed';
    if (this.#lender === null) this.#handle.close(onClosed);
    else this.#lender.destroy();
  }

  afterRead(length: number): void {
    if (length > 0) {
      // TLS goes on with what it had read before a destroy.
      if (!this.#isUsable()) return;
      if (this.#isTls) this.receiveCopy(decryptedBlock, length);
      else this.receiveShared(length);
    } else if (length === UV_EOF) {
      this.receiveEnd();
      if (this.#state === 'ended') this.destroy();
    } else {
      this.#check(length, 'read');
    }
  }

  afterWrite(status: number): void {
    this.#isWriting = false;
    if (this.#check(status, 'write') && !this.#isInsideWrite) this.listener.onWritten();
  }

  /** A failure means that the peer has gone, which the next read or the deadline will tell. */
  afterShutdown(): void {
    if (this.#state === 'ending') this.#state = 'ended';
    if (this.hasPeerEnded) this.destroy();
  }

  afterClose(): void {
    if (this.#server !== null) {
      this.#server._connections--;
      this.#server._emitCloseIfDrained();
    }
    this.receiveClose(this.#error);
  }

  protected startReading(): void {
    if (this.#isUsable() && !this.hasPeerEnded) this.#check(this.#handle.readStart(), 'read');
  }

  protected stopReading(): void {
    if (this.#isUsable()) this.#handle.readStop();
  }

  /** TLS never reports a write as done at once, but may call back before the call has returned. */
  #writeTls(data: Data): boolean {
    const request = new binding.WriteWrap();
    this.#awaitWrite(request, data);
    this.#isInsideWrite = true;
    const status = this.#startWrite(request, data);
    this.#isInsideWrite = false;
    return this.#check(status, 'write') && !this.#isWriting && this.#isUsable();
  }

  #startWrite(request: Request, data: Data): number {
    const handle = this.#handle;
    if (typeof data === 'string') return handle.writeLatin1String(request, data);
    return Array.isArray(data) ? handle.writev(request, data, true) : handle.writeBuffer(request, data);
  }

  #awaitWrite(request: Request, data: Data): void {
    request.handle = this.#handle;
    request.buffer = data;
    request.oncomplete = onWritten;
    this.#isWriting = true;
  }

  #watch(lender: Socket): void {
    // While this flag is set, the socket never starts a read of its own.
    this.#handle.reading = true;
    this.#handle.readStop();
    if (this.#isTls) Object.assign(lender, { _write: refuseWrite, _writev: null });
    lender.on('error', (error) => {
      this.#error ??= error;
      this.destroy();
    });
    lender.on('close', () => this.afterClose());
  }

  #isUsable(): boolean {
    return this.#state !== 'destroyed' && this.#lender?.destroyed !== true;
  }

  /** Returns false, and closes, if `status` is an error. */
  #check(status: number, syscall: string): boolean {
    if (status >= 0) return true;
    if (this.#isUsable()) this.#error = systemError(status, syscall);
    this.destroy();
    return false;
  }
}

// Shared by all handles, so that a connection costs no closures.

function onRead(this: StreamHandle): void {
  ownerOf(this).afterRead(binding.streamBaseState[binding.kReadBytesOrError]);
}

function onWritten(this: Request, status: number): void {
  ownerOf(this.handle).afterWrite(status);
}

function onShutDown(this: Request): void {
  ownerOf(this.handle).afterShutdown();
}

function onClosed(this: StreamHandle): void {
  ownerOf(this).afterClose();
}

/**
 * Node aborts the process if a TLS handle gets a write while it has one. A peer can bring that about: node:https
 * still writes its response to a request that was pipelined before the upgrade.
 */
function refuseWrite(chunk: Uint8Array | string, _encoding: string, done: (error?: Error) => void): void {
  done(chunk.length > 0 ? new Error('Other code wrote to the socket after its upgrade') : undefined);
}

function ownerOf(handle: StreamHandle): HandleTransport {
  return (handle as OwnedHandle)[OWNER];
}

function loadBinding(): boolean {
  const found = streamBinding();
  if (found !== null) binding = found;
  return found !== null;
}

// What lies under a net.Socket: libuv's stream handles, as Node's C++ exposes them.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { getSystemErrorName } from 'node:util';
import { withoutStack } from '../../common/errors.js';
import { hasMethods } from '../../common/options.js';
import { mayUseInternals } from './policy.js';

export interface Request {
  oncomplete: (this: Request, status: number) => void;
  handle: StreamHandle;
  /** Keeps the bytes alive while the kernel has not taken them. */
  buffer?: unknown;
}

/** The methods that return a number return 0 or a negative error code. */
export interface StreamHandle {
  /** Without a user buffer, it is given the bytes. */
  onread: (this: StreamHandle, bytes?: ArrayBuffer) => void;
  reading: boolean;
  useUserBuffer(buffer: Uint8Array): void;
  readStart(): number;
  readStop(): number;
  writeBuffer(request: Request, data: Uint8Array): number;
  writeLatin1String(request: Request, text: string): number;
  writev(request: Request, chunks: Uint8Array[], areAllBuffers: true): number;
  shutdown(request: Request): number;
  close(callback?: (this: StreamHandle) => void): void;
  /** A pipe has neither of these. */
  setNoDelay?(enable: boolean): number;
  getpeername?(result: { address?: string }): number;
}

export interface StreamBinding {
  readonly WriteWrap: new () => Request;
  readonly ShutdownWrap: new () => Request;
  /** The results of the latest read or write, at the two indexes below. */
  readonly streamBaseState: Int32Array;
  readonly kReadBytesOrError: number;
  readonly kLastWriteWasAsync: number;
}

const HANDLE_METHODS = [
  'useUserBuffer',
  'readStart',
  'readStop',
  'writeBuffer',
  'writeLatin1String',
  'writev',
  'shutdown',
  'close',
];

let probed: StreamBinding | null | undefined;

/** Null where the handles cannot be used. */
export function streamBinding(): StreamBinding | null {
  if (probed === undefined) probed = mayUseInternals() ? probe() : null;
  return probed;
}

/** Null unless it is a connected TCP or Unix socket, with or without TLS. */
export function handleOf(socket: Duplex): StreamHandle | null {
  if (!(socket instanceof Socket) || socket.connecting || socket.destroyed) return null;
  const handle = (socket as { _handle?: StreamHandle & { _parent?: object } })._handle;
  const lowest = 'encrypted' in socket ? handle?._parent : handle;
  const isKnown =
    /^(?:TCP|Pipe)$/.test(lowest?.constructor.name ?? '') && hasMethods(handle, ...HANDLE_METHODS);
  return isKnown ? (handle as StreamHandle) : null;
}

/** Shaped like the errors of a net.Socket. */
export function systemError(errno: number, syscall: string): Error {
  const code = getSystemErrorName(errno);
  return Object.assign(
    withoutStack(() => new Error(`${syscall} ${code}`)),
    { errno, code, syscall },
  );
}

function probe(): StreamBinding | null {
  const { binding } = process as unknown as { binding?(name: string): Record<string, unknown> };
  // Under --pending-deprecation it is wrapped, and would print a warning.
  if (binding?.name !== 'binding') return null;
  try {
    const { WriteWrap, ShutdownWrap, streamBaseState, kReadBytesOrError, kLastWriteWasAsync } = binding(
      'stream_wrap',
    ) as unknown as StreamBinding;
    const { TCP, constants } = binding('tcp_wrap') as {
      TCP: new (type: number) => StreamHandle;
      constants: { SOCKET: number };
    };
    const isKnown =
      hasMethods({ WriteWrap, ShutdownWrap }, 'WriteWrap', 'ShutdownWrap') &&
      hasMethods(TCP.prototype, ...HANDLE_METHODS) &&
      [kReadBytesOrError, kLastWriteWasAsync, constants.SOCKET].every(Number.isInteger) &&
      streamBaseState instanceof Int32Array;
    if (!isKnown) return null;

    // A write to a handle that has no socket yet must fail at once, and say so in the way that we expect.
    const handle = new TCP(constants.SOCKET);
    const status = handle.writeBuffer(new WriteWrap(), new Uint8Array(1));
    handle.close();
    if (typeof status !== 'number' || status >= 0) return null;
    return { WriteWrap, ShutdownWrap, streamBaseState, kReadBytesOrError, kLastWriteWasAsync };
  } catch {
    // The permission model forbids process.binding.
    return null;
  }
}

// The types of finwire/ws that name no class, and the defaults that both ends share.
import type { ClientRequestArgs, IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import type { ZlibOptions } from 'node:zlib';

export const CONNECTING = 0;
export const OPEN = 1;
export const CLOSING = 2;
export const CLOSED = 3;
export type ReadyState = typeof CONNECTING | typeof OPEN | typeof CLOSING | typeof CLOSED;

export const BINARY_TYPES = ['nodebuffer', 'arraybuffer', 'fragments', 'blob'] as const;
export type BinaryType = (typeof BINARY_TYPES)[number];

/** A received message. With the binary type `blob`, a binary one is a Blob instead. */
export type RawData = Buffer | ArrayBuffer | Buffer[];
/** The `data` of a `MessageEvent`. */
export type Data = string | RawData;
export type Sendable = string | number | ArrayBufferView | ArrayBufferLike | Blob | readonly unknown[];
export type SendCallback = (error?: Error | null) => void;

export interface SendOptions {
  /** Default: true for all but strings and numbers. */
  binary?: boolean;
  compress?: boolean;
  /** False leaves the message open for further fragments. */
  fin?: boolean;
  mask?: boolean;
}

export interface PerMessageDeflateOptions {
  serverNoContextTakeover?: boolean;
  clientNoContextTakeover?: boolean;
  serverMaxWindowBits?: number | boolean;
  clientMaxWindowBits?: number | boolean;
  /** Only `level` is used. */
  zlibDeflateOptions?: ZlibOptions;
  /** Not used. */
  zlibInflateOptions?: ZlibOptions;
  /** Without context takeover, a shorter message is not compressed. Default: 1024. */
  threshold?: number;
  /** Not used. */
  concurrencyLimit?: number;
}

/** A limit of 0 is none. */
export interface ReadOptions {
  allowSynchronousEvents?: boolean;
  maxBufferedChunks?: number;
  maxFragments?: number;
  maxPayload?: number;
  skipUTF8Validation?: boolean;
}

export interface SocketOptions extends ReadOptions {
  autoPong?: boolean;
  closeTimeout?: number;
  generateMask?(mask: Buffer): void;
  /** A ping that finds this many automatic pongs unwritten ends the connection. 0 is no limit. Default: 60. */
  maxPendingAutoPongs?: number;
}

export interface DialOptions
  extends SocketOptions,
    ClientRequestArgs,
    Omit<ConnectionOptions, keyof ClientRequestArgs> {
  followRedirects?: boolean;
  handshakeTimeout?: number;
  maxRedirects?: number;
  origin?: string;
  perMessageDeflate?: boolean | PerMessageDeflateOptions;
  protocolVersion?: number;
}

export interface ClientInfo {
  origin: string;
  secure: boolean;
  req: IncomingMessage;
}

export type Verdict = (
  result: boolean,
  code?: number,
  message?: string,
  headers?: OutgoingHttpHeaders,
) => void;

export const SOCKET_DEFAULTS = {
  allowSynchronousEvents: true,
  autoPong: true,
  closeTimeout: 30_000,
  maxBufferedChunks: 256 * 1024,
  maxFragments: 16 * 1024,
  maxPayload: 100 * 1024 * 1024,
  maxPendingAutoPongs: 60,
  skipUTF8Validation: false,
} satisfies SocketOptions;

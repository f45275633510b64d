/// <reference lib="esnext.disposable" preserve="true" />

// What the clients over a standard WebSocket share: `connect` in a browser, and the RPC client.
import { invalidArgument, quote, UsageError, WebSocketError, wrapError } from './errors.js';
import { isStringList, type Rule } from './rules.js';
import { type HandshakeLimits, limitHandshake } from './waiting.js';

/** The same two marks as a connection in Node has by default. */
export const HIGH_WATER_BYTES: number = 256 * 1024;
export const MAX_BUFFERED_BYTES: number = 64 * 1024 * 1024;
/** A standard WebSocket has no event for an empty buffer. */
const DRAIN_POLL_MS = 10;
/** The poll is no deadline, so a test's fake timers must not stop it. */
const { setTimeout: setRealTimeout } = globalThis.process?.getBuiltinModule?.('node:timers') ?? globalThis;
/** How many `await`s may lie between a call and the code that uses its result. */
const YIELD_MICROTASKS = 256;

export interface StandardSocket {
  readonly url: string;
  readonly protocol: string;
  readonly extensions: string;
  readonly readyState: number;
  readonly bufferedAmount: number;
  binaryType: string;
  send(data: string | Uint8Array): void;
  close(code?: number, reason?: string): void;
  addEventListener(type: 'open' | 'message' | 'error' | 'close', listener: (event: unknown) => void): void;
}

export interface SocketOptions extends HandshakeLimits {
  readonly protocols?: string | readonly string[];
}

export const PROTOCOLS: Rule = [
  'a string or a list of strings',
  (value) => typeof value === 'string' || isStringList(value),
];

/** Dials with the global `WebSocket`. `adopt` gets the socket while it connects, so that it misses no event. */
export function openSocket<Owner>(
  url: string | URL,
  options: SocketOptions,
  adopt: (socket: StandardSocket) => Owner,
): Promise<Owner> {
  let socket: StandardSocket | undefined;
  return limitHandshake<Owner>(options, 'the server', (resolve, reject) => {
    socket = createSocket(url, options.protocols);
    const owner = adopt(socket);
    const fail = (event: unknown): void => reject(failureOf(event, true));
    socket.addEventListener('error', fail);
    socket.addEventListener('close', fail);
    socket.addEventListener('open', () => resolve(owner));
  }).catch((error: unknown) => {
    socket?.close();
    throw error;
  });
}

function createSocket(url: string | URL, protocols: SocketOptions['protocols'] = []): StandardSocket {
  const { WebSocket } = globalThis as {
    WebSocket?: new (url: string | URL, protocols: SocketOptions['protocols']) => StandardSocket;
  };
  if (WebSocket === undefined) throw new UsageError('ERR_INVALID_STATE', 'There is no global WebSocket');
  try {
    return new WebSocket(url, protocols);
  } catch (cause) {
    // The cause stays out, as it quotes the URL. In one that may be malformed, a password has no certain end.
    const text = String(url);
    const shown = text.includes('@') ? 'this URL' : quote(text.split(/[?#]/)[0]);
    const advice = 'It takes distinct protocols, and a URL without a fragment. An https: page needs wss:';
    throw invalidArgument(`A WebSocket to ${shown} cannot be made (${(cause as Error).name}). ${advice}`);
  }
}

/** Browsers keep the cause to themselves. One that quotes a URL with a query or a password is left out. */
export function failureOf(event: unknown, isConnecting: boolean): WebSocketError {
  const cause = (event as { error?: Error } | undefined)?.error;
  const code = isConnecting ? 'ERR_CONNECT_FAILED' : 'ERR_CONNECTION_LOST';
  const message = isConnecting ? 'The WebSocket could not connect' : 'The WebSocket failed';
  const isSafe = cause && !/:\/\/.*[?@]/s.test(cause.message ?? cause);
  return isSafe ? wrapError(code, message, cause) : new WebSocketError(code, message);
}

let nextPoll: Promise<void> | undefined;

/** Resolves when it is time to look at `bufferedAmount` again. All callers share one timer. */
export function drainPoll(): Promise<void> {
  nextPoll ??= new Promise((resolve) => setRealTimeout(resolve, DRAIN_POLL_MS)).then(() => {
    nextPoll = undefined;
  });
  return nextPoll;
}

/**
 * Resolves after the code that awaits what has just been settled. No kind of task is there in every browser and test
 * environment, and is safe from fake timers too.
 */
export async function yieldToCallers(): Promise<void> {
  for (let count = 0; count < YIELD_MICROTASKS; count++) await undefined;
}

/** Makes `await using` call `close()`. Where a browser lacks the symbol, bundlers put the registered one in its place. */
export function closeOnDispose(prototype: { close(): unknown; [Symbol.asyncDispose]: unknown }): void {
  const key: typeof Symbol.asyncDispose = Symbol.asyncDispose ?? Symbol.for('Symbol.asyncDispose');
  prototype[key] = async function (this: typeof prototype) {
    await this.close();
  };
}

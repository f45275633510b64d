// Turns options into the settings that all connections of a route or a client share.

import { constants } from 'node:buffer';
import { createHandlerAwaiter, type HandlerAwaiter } from '../common/awaited-handlers.js';
import { invalidArgument } from '../common/errors.js';
import {
  allowing,
  BOOLEAN,
  DURATION,
  FUNCTION,
  hasMethods,
  invalidOption,
  isObject,
  isStringList,
  LIMIT,
  nested,
  type Rule,
  type Rules,
  readOptions,
  STRING,
  wholeNumber,
} from '../common/options.js';
import { MemoryBudget } from '../io/memory-budget.js';
import { MAX_WINDOW_BITS } from '../protocol/deflate-negotiation.js';
import { isToken } from '../protocol/header-values.js';
import type {
  CompressionOptions,
  Connection,
  ConnectionHandlers,
  ConnectionOptions,
  HeartbeatOptions,
  Logger,
  SendOptions,
  SendStreamOptions,
} from './api.js';

const MiB = 1024 * 1024;
const DEFAULT_HEARTBEAT_MS = 30_000;
export const DEFAULT_CLOSE_TIMEOUT_MS = 5000;
export const DEFAULT_HANDSHAKE_TIMEOUT_MS = 10_000;
export const DEFAULT_MAX_HEADER_BYTES = 32 * 1024;

/** Running totals, shared by the connections of a server. Bytes are those of frames, as on the wire. */
class Traffic {
  messagesReceived = 0;
  messagesSent = 0;
  bytesReceived = 0;
  bytesSent = 0;
}

/** What all the connections of a server have in common. A client has its own. */
export interface ConnectionGroup {
  readonly traffic: Traffic;
  readonly memory: MemoryBudget;
  readonly awaitHandler: HandlerAwaiter;
}

export function createGroup(memory: MemoryBudget = new MemoryBudget()): ConnectionGroup {
  return { traffic: new Traffic(), memory, awaitHandler: createHandlerAwaiter() };
}

export interface Settings extends ConnectionGroup {
  readonly isClient: boolean;
  readonly handlers: ConnectionHandlers<Connection>;
  readonly maxMessageBytes: number;
  readonly maxStreamBytes: number;
  readonly maxBufferedBytes: number;
  /** From here on `send` asks the caller to wait. */
  readonly highWaterBytes: number;
  readonly concurrency: number;
  readonly closeTimeoutMs: number;
  readonly pingTimeoutMs: number;
  readonly heartbeat: Required<HeartbeatOptions> | null;
  readonly compression: Required<CompressionOptions> | null;
  readonly borrowMessages: boolean;
  readonly logger: Logger | undefined;
}

export const handlerRules: Rules<ConnectionHandlers<never>> = {
  onConnect: FUNCTION,
  onMessage: FUNCTION,
  onStream: FUNCTION,
  onDisconnect: FUNCTION,
  onPing: FUNCTION,
  onPong: FUNCTION,
  onError: FUNCTION,
};

export const connectionRules: Rules<ConnectionOptions> = {
  maxMessageBytes: LIMIT,
  maxBufferedBytes: LIMIT,
  concurrency: LIMIT,
  closeTimeoutMs: DURATION,
  heartbeat: allowing([true, false], nested<HeartbeatOptions>({ intervalMs: DURATION, timeoutMs: DURATION })),
  compression: allowing(
    [true, false],
    nested<CompressionOptions>({
      level: wholeNumber(0, 9),
      threshold: wholeNumber(0, Number.MAX_SAFE_INTEGER),
      contextTakeover: BOOLEAN,
      windowBits: wholeNumber(8, MAX_WINDOW_BITS),
    }),
  ),
  borrowMessages: BOOLEAN,
  logger: [
    'an object with debug, info, warn and error methods',
    (value) => isObject(value) && hasMethods(value, 'debug', 'info', 'warn', 'error'),
  ],
};

export const headerBytesRule: Rule = wholeNumber(128, 16 * MiB);
export const protocolsRule: Rule = [
  'a list of distinct tokens, without spaces, commas or line breaks',
  (value) => isStringList(value) && value.every(isToken) && new Set(value).size === value.length,
];

/** `options` must have passed the rules above. */
export function resolveSettings(
  role: 'server' | 'client',
  options: ConnectionOptions & ConnectionHandlers<never>,
  group: ConnectionGroup = createGroup(),
): Settings {
  const isClient = role === 'client';
  const { onConnect, onMessage, onStream, onDisconnect, onPing, onPong, onError } = options;
  if (onMessage && onStream) throw invalidOption('A connection has one consumer: set onMessage or onStream');

  const heartbeat = resolveHeartbeat(options.heartbeat ?? true);
  const maxBufferedBytes = options.maxBufferedBytes ?? 64 * MiB;
  return {
    isClient,
    handlers: {
      onConnect,
      onMessage,
      onStream,
      onDisconnect,
      onPing,
      onPong,
      onError,
    } as Settings['handlers'],
    maxMessageBytes: Math.min(options.maxMessageBytes ?? (isClient ? 128 : 16) * MiB, constants.MAX_LENGTH),
    maxStreamBytes: options.maxMessageBytes ?? Number.POSITIVE_INFINITY,
    maxBufferedBytes,
    highWaterBytes: Math.min(MiB / 4, Math.ceil(maxBufferedBytes / 2)),
    concurrency: options.concurrency ?? 1,
    closeTimeoutMs: options.closeTimeoutMs ?? DEFAULT_CLOSE_TIMEOUT_MS,
    pingTimeoutMs: heartbeat?.timeoutMs ?? DEFAULT_HEARTBEAT_MS,
    heartbeat,
    compression: resolveCompression(options.compression ?? isClient, isClient),
    borrowMessages: options.borrowMessages ?? false,
    logger: options.logger,
    ...group,
  };
}

function resolveHeartbeat(option: boolean | HeartbeatOptions): Settings['heartbeat'] {
  if (option === false) return null;
  const { intervalMs = DEFAULT_HEARTBEAT_MS, timeoutMs = DEFAULT_HEARTBEAT_MS } =
    option === true ? {} : option;
  return { intervalMs, timeoutMs };
}

function resolveCompression(
  option: boolean | CompressionOptions,
  isClient: boolean,
): Settings['compression'] {
  if (option === false) return null;
  const given = option === true ? {} : option;
  const { level = 1, threshold = 1024, contextTakeover = isClient, windowBits = MAX_WINDOW_BITS } = given;
  return { level, threshold, contextTakeover, windowBits };
}

// A send's options are checked too, so that one from another library, such as `binary`, is not silently ignored.

export const sendRules: Rules<SendOptions> = { compress: BOOLEAN, replaceKey: STRING };
const streamRules: Rules<SendStreamOptions> = { text: BOOLEAN, compress: BOOLEAN };

export function readSendOptions(options: unknown): SendOptions {
  if (!isObject(options)) {
    throw invalidArgument(
      'The second argument of send must be an object of options. To wait for a send, use drain()',
    );
  }
  return readOptions(options, sendRules);
}

export function readStreamOptions(options: unknown): SendStreamOptions {
  if (!isObject(options))
    throw invalidArgument('The second argument of sendStream must be an object of options');
  return readOptions(options, streamRules);
}

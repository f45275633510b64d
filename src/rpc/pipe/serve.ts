/// <reference lib="esnext.disposable" preserve="true" />

import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { createServer } from 'node:net';
import { invalidArgument } from '../../common/errors.js';
import {
  allowing,
  applyRule,
  type Check,
  DURATION,
  hasMethods,
  invalidOption,
  nested,
  type Rules,
  readOptions,
  TIMEOUT,
} from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import { asSocketPath, bindOverStale, listenError } from '../../common/socket-file.js';
import { Timer } from '../../common/timer.js';
import { WebSocketError, WebSocketServer } from '../../index.js';
import { jsonRpc } from '../dialects/json-rpc.js';
import type { RpcHandlers, RpcHooks, ServeOptions } from '../server/api.js';
import { serveRules } from '../server/options.js';
import { PipeAdapter, UPGRADE_REQUEST } from './adapter.js';
import { MAX_MESSAGE_BYTES } from './framing.js';

export interface PipeOptions extends Omit<ServeOptions, 'dialect'> {
  /** A Unix socket, or a Windows pipe such as `\\.\pipe\name`. */
  path: string;
  /** Sends `ping` every `intervalMs`, and drops a client that is silent for `timeoutMs`. Defaults: 30 s and 5 minutes. */
  heartbeat?: { intervalMs?: number; timeoutMs?: number } | false;
}

export interface Pipe {
  readonly path: string;
  /** Closes the clients, waits for their calls, and removes the socket's file. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** An abstract socket has no permissions, so anyone could connect. */
const PIPE_PATH: Check = [
  'the path of a socket or a pipe',
  (value) => typeof value === 'string' && /^[^\0]+$/.test(value),
];

const MAX_PATH_BYTES = { linux: 107, win32: Number.POSITIVE_INFINITY }[process.platform as string] ?? 103;

const { dialect: _, ...sharedRules } = serveRules;
const rules: Rules<PipeOptions> = {
  ...sharedRules,
  path: PIPE_PATH,
  heartbeat: allowing([false], nested({ intervalMs: DURATION, timeoutMs: TIMEOUT })),
};

/** Serves JSON-RPC on a length-prefixed pipe that only its owner can open. */
export async function servePipe(
  router: { handlers(options: ServeOptions): RpcHandlers<never> },
  given: PipeOptions,
): Promise<Pipe> {
  if (!hasMethods(router, 'handlers')) throw invalidArgument('servePipe takes a router and { path }');
  const { path: name, heartbeat = {}, hooks, ...options } = readOptions(given, rules);
  const path = asSocketPath(applyRule(PIPE_PATH, name, 'path') as string);
  // Node would listen on the first part of it, and leave that socket behind.
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw invalidOption(`The path of a socket may have ${MAX_PATH_BYTES} bytes`);
  const { intervalMs = 30_000, timeoutMs = 300_000 } = heartbeat || {};
  // It would drop the clients that answer every ping.
  if (timeoutMs <= intervalMs) {
    throw invalidOption(`heartbeat.timeoutMs (${timeoutMs}) must be above intervalMs (${intervalMs})`);
  }
  // A session that is there but undefined gets the router's warning.
  const session = 'session' in given && { session: options.session };
  const handlers = router.handlers({ ...options, ...session, hooks: withLengthCheck(hooks) });
  const server = new WebSocketServer({ ...(handlers as RpcHandlers), heartbeat: false });
  const adapters = new Set<PipeAdapter>();
  const listener = createServer({ allowHalfOpen: true }, (socket) => {
    const adapter = new PipeAdapter(socket);
    adapters.add(adapter.on('close', () => adapters.delete(adapter)));
    server.handleUpgrade(UPGRADE_REQUEST, adapter);
  });
  try {
    await bindOverStale(
      path,
      async () => void (await once(listener.listen({ path, exclusive: true }), 'listening')),
    );
    if (process.platform !== 'win32') chmodSync(path, 0o600);
  } catch (error) {
    listener.close(ignore);
    throw listenError(path, error);
  }
  // It goes on after a failed accept.
  listener.on('error', ignore);

  let timer: Timer | undefined;
  const beat = (): void => {
    timer = new Timer(beat, intervalMs).unref();
    for (const adapter of adapters) if (adapter.silentMs() >= timeoutMs) adapter.destroy();
    server.broadcast(jsonRpc.encodeNotification('ping', { timestamp: Date.now() }), {
      replaceKey: 'pipe ping',
    });
  };
  if (heartbeat) beat();

  const close = (): Promise<void> => {
    timer?.clear();
    listener.close(ignore);
    return server.close();
  };
  return { path, close, [Symbol.asyncDispose]: close };
}

/** A reply that is too long for the pipe fails its call alone. */
function withLengthCheck(hooks: RpcHooks = {}): RpcHooks {
  return {
    ...hooks,
    beforeSend(connection, reply) {
      const result = hooks.beforeSend?.(connection, reply);
      if (Buffer.byteLength(typeof result === 'string' ? result : reply) <= MAX_MESSAGE_BYTES) return result;
      throw new WebSocketError('ERR_MESSAGE_TOO_BIG', 'A reply on a pipe may have 10 MiB');
    },
  };
}

// One interface for ioredis and node-redis. Each connection is a duplicate of the user's client, which is never used itself.

import type { Writable } from 'node:stream';
import { invalidArgument } from '../errors.js';
import { isObject } from '../options.js';
import { ignore } from '../promises.js';
import type { Attempt, Dial, Session } from './redialer.js';
import { type Call, roleCheckOf } from './redis-server.js';

/**
 * A client of ioredis or of node-redis, for one Redis or a Redis Cluster, connected or not. It stays the caller's to
 * use and to close.
 */
export interface RedisClient {
  duplicate(...args: never[]): unknown;
}

type Argument = string | Buffer;
export type OnMessage = (message: Buffer) => void;

export interface RedisSession extends Session {
  readonly call: Call;
  subscribe(channels: string[]): Promise<unknown>;
  unsubscribe(channels: string[]): Promise<unknown>;
}

export interface RedisSource {
  /** The client's own `keyPrefix`, or ''. */
  readonly keyPrefix: string;
  readonly database: number;
  /** For one connection and those that replace it. With `onMessage`, it is for subscriptions. */
  dialer(timeoutMs: number, onMessage?: OnMessage): Dial<RedisSession>;
}

interface CommonClient<Client> {
  readonly options?: {
    keyPrefix?: unknown;
    db?: unknown;
    database?: unknown;
    socket?: object;
    sentinels?: readonly unknown[] | null;
    sentinelCommandTimeout?: number;
  };
  duplicate(overrides: object): Client;
  connect(): Promise<unknown>;
  disconnect(): unknown;
  /** Takes the place of `disconnect` in node-redis, from version 5. */
  destroy?(): void;
  ping(): Promise<unknown>;
  on(event: string, listener: (first: unknown, message: Buffer) => void): unknown;
  unsubscribe(channels: string[]): Promise<unknown>;
}

export interface IoRedis extends CommonClient<IoRedis> {
  readonly stream?: Writable;
  call(command: string, args: readonly Argument[]): Promise<unknown>;
  subscribe(channels: string[]): Promise<unknown>;
}

export interface NodeRedis extends CommonClient<NodeRedis> {
  sendCommand(args: readonly Argument[]): Promise<unknown>;
  subscribe(channels: string[], listener: OnMessage, asBuffers: true): Promise<unknown>;
  sSubscribe(channels: string[], listener: OnMessage, asBuffers: true): Promise<unknown>;
  sUnsubscribe(channels: string[]): Promise<unknown>;
}

/** `owner` names the call in errors. */
export function redisSourceOf(owner: string, client: unknown): RedisSource {
  const canDuplicate = isObject(client) && typeof client.duplicate === 'function';
  const isIoRedis = canDuplicate && client.isCluster === false;
  const isNodeRedis = canDuplicate && typeof client.isPubSubActive === 'boolean';
  if (!isIoRedis && !isNodeRedis) {
    const accepted = 'ioredis 5.0 or later (new Redis) or node-redis 4.6 or later (createClient)';
    throw invalidArgument(
      `${owner} takes a client from ${accepted}, or one for Redis Cluster from version 6 of either, and none for a pool or createSentinel`,
    );
  }
  const original = client as unknown as IoRedis & NodeRedis;
  const { keyPrefix, db, database } = original.options ?? {};
  return {
    keyPrefix: String(keyPrefix ?? ''),
    database: Number(db ?? database ?? 0),
    dialer(timeoutMs, onMessage) {
      let failures = 0;
      return async (attempt) => {
        const failAll = trackAttempt(original, attempt);
        // A client may read on for a moment after it was told to stop.
        const deliver: OnMessage = (message) => attempt.signal.aborted || onMessage?.(message);
        // Counted as a failure until it has succeeded.
        const earlierFailures = failures++;
        const session = await (isIoRedis
          ? dialIoRedis(original, attempt, sentinelOptions(original, timeoutMs, earlierFailures), (copy) => {
              copy.on('messageBuffer', (_channel, message) => deliver(message));
              return {
                subscribe: (channels) => copy.subscribe(channels),
                unsubscribe: (channels) => copy.unsubscribe(channels),
              };
            })
          : dialNodeRedis(original, attempt, deliver));
        const checked = await onPrimary(session, failAll, onMessage !== undefined);
        failures--;
        return checked;
      };
    },
  };
}

/**
 * After a failover the address leads to a new primary, while open connections stay with what is now a replica.
 * That takes what is published, and keeps it from the primary's subscribers. So each ping asks for the role.
 */
async function onPrimary(
  session: RedisSession,
  failAll: (cause: unknown) => void,
  isSubscriber: boolean,
): Promise<RedisSession> {
  const findProblem = roleCheckOf(session.call);
  // An open socket proves little: Redis may want a password, be loading, or deny this account its pings.
  await session.ping();
  const problem = await findProblem();
  if (problem !== undefined) throw new Error(problem);
  // Once subscribed, it may send nothing but pings in RESP2.
  if (isSubscriber) return session;
  return {
    ...session,
    async ping() {
      const [, problem] = await Promise.all([session.ping(), findProblem()]);
      if (problem !== undefined) failAll(problem);
    },
    call: (command, args) =>
      session.call(command, args).catch((error: unknown) => {
        if (/\bREADONLY\b/.test(String(error))) failAll(error);
        throw error;
      }),
  };
}

/** The duplicates of each of the users' clients. */
const attemptsByClient = new WeakMap<object, Set<Attempt>>();

/** Returns a function that ends them all. */
function trackAttempt(original: object, attempt: Attempt): (cause: unknown) => void {
  const attempts = attemptsByClient.get(original) ?? new Set();
  attemptsByClient.set(original, attempts.add(attempt));
  attempt.signal.addEventListener('abort', () => attempts.delete(attempt));
  return (cause) => {
    for (const each of [...attempts]) each.fail(cause);
  };
}

/**
 * ioredis would wait for one silent Sentinel until our dial is given up, so each gets a share of the time. After a
 * failure the next goes first, as one that is cut off from the others names the old primary.
 */
function sentinelOptions({ options }: IoRedis, timeoutMs: number, earlierFailures: number): object {
  if (!options?.sentinels?.length) return {};
  const { sentinels, sentinelCommandTimeout } = options;
  const first = earlierFailures % sentinels.length;
  const shareMs = Math.ceil(timeoutMs / (sentinels.length + 1));
  return {
    sentinels: [...sentinels.slice(first), ...sentinels.slice(0, first)],
    // It runs from before the Sentinel's socket is open.
    sentinelCommandTimeout: Math.min(sentinelCommandTimeout || shareMs, shareMs),
    sentinelRetryStrategy: null,
  };
}

/** `listen` sets up plain or sharded Pub/Sub, before the client connects. */
export async function dialIoRedis(
  original: IoRedis,
  attempt: Attempt,
  overrides: object,
  listen: (client: IoRedis) => Pick<RedisSession, 'subscribe' | 'unsubscribe'>,
): Promise<RedisSession> {
  const client = original.duplicate({
    ...overrides,
    lazyConnect: true,
    retryStrategy: null,
    reconnectOnError: null,
    enableOfflineQueue: false,
    enableAutoPipelining: false,
    enableReadyCheck: false,
    disconnectTimeout: 0,
    keyPrefix: '',
  });
  const subscriptions = listen(client);
  await connect(client, attempt, () => client.connect());
  return {
    ...subscriptions,
    ping: () => client.ping(),
    call(command, args) {
      corkForThisTick(client.stream);
      return client.call(command, args);
    },
  };
}

/** ioredis writes each command by itself, and its own pipelining waits for one batch's answers before the next. */
function corkForThisTick(socket: Writable | undefined): void {
  if (socket === undefined || socket.writableCorked > 0) return;
  socket.cork();
  // Sooner than the next tick, which a process that exits after `await server.close()` never sees.
  Promise.resolve().then(() => socket.uncork());
}

export function nodeRedisOverrides(socket: object | undefined): Record<string, unknown> {
  return {
    socket: { ...socket, reconnectStrategy: false, socketTimeout: undefined },
    disableOfflineQueue: true,
    commandsQueueMaxLength: undefined,
    clientSideCache: undefined,
    legacyMode: false,
    commandOptions: { timeout: undefined },
  };
}

async function dialNodeRedis(
  original: NodeRedis,
  attempt: Attempt,
  onMessage: OnMessage,
): Promise<RedisSession> {
  const client = original.duplicate(nodeRedisOverrides(original.options?.socket));
  await connect(client, attempt, () => client.connect());
  return {
    ping: () => client.ping(),
    call: (command, args) => client.sendCommand([command, ...args]),
    subscribe: (channels) => client.subscribe(channels, onMessage, true),
    unsubscribe: (channels) => client.unsubscribe(channels),
  };
}

export async function connect(
  client: CommonClient<unknown>,
  { signal, fail }: Attempt,
  open: () => Promise<unknown>,
): Promise<void> {
  const destroy = (): unknown => (client.destroy ? client.destroy() : client.disconnect());
  // Some versions throw or reject if the connection has gone already.
  const release = (): unknown => (async () => destroy())().catch(ignore);
  client.on('error', fail);
  client.on('end', () => fail('the connection closed'));
  // And some go on to open a socket that they were still dialling.
  client.on('connect', () => signal.aborted && release());
  signal.addEventListener('abort', release);
  await open();
}

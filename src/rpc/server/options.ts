// The rules for the router's options.

import { invalidArgument } from '../../common/errors.js';
import {
  ANYTHING,
  allowing,
  BOOLEAN,
  type Check,
  FUNCTION,
  hasMethods,
  invalidOption,
  keepThis,
  LIMIT,
  nested,
  OBJECT,
  objectOr,
  type Rules,
  readOptions,
  STRING,
  TIMEOUT,
} from '../../common/options.js';
import { command } from '../dialects/command.js';
import type { Dialect } from '../dialects/dialect.js';
import { checked } from '../dialects/dialect.js';
import { jsonRpc } from '../dialects/json-rpc.js';
import { target } from '../dialects/target.js';
import type { Schema } from '../schema.js';
import type {
  MethodOptions,
  NotifyOptions,
  RouterOptions,
  RpcHooks,
  RpcLimits,
  ServeOptions,
  SubscriptionOptions,
} from './api.js';

const DIALECTS = new Map<unknown, Dialect>([
  ['json-rpc', jsonRpc],
  ['target', target],
  ['command', command],
]);
const SESSION_RATE = { callsPerSecond: 20, burst: 60 };

export const SCHEMA: Check = [
  'a Standard Schema, as zod and valibot make them',
  (value) => hasMethods((value as Schema | null)?.['~standard'], 'validate'),
];

export const routerRules: Rules<RouterOptions> = {
  services: ANYTHING,
  onError: FUNCTION,
  info: nested({ title: STRING, version: STRING, description: STRING }),
};

export const subscriptionRules: Rules<SubscriptionOptions> = {
  params: SCHEMA,
  result: SCHEMA,
  description: STRING,
  session: BOOLEAN,
  authorize: FUNCTION,
  maxPayloadBytes: LIMIT,
  timeoutMs: TIMEOUT,
};

export const methodRules: Rules<MethodOptions> = {
  ...subscriptionRules,
  notifications: BOOLEAN,
  serial: BOOLEAN,
  broadcast: keepThis([
    "'all', 'others' or a function",
    (value) => value === 'all' || value === 'others' || typeof value === 'function',
  ]),
  replace: BOOLEAN,
};

export const notifyRules: Rules<NotifyOptions> = {
  to: keepThis([
    'a connection or a function',
    (value) => typeof value === 'function' || hasMethods(value, 'send'),
  ]),
  replace: BOOLEAN,
};

export const replyNotifyRules: Rules<Pick<NotifyOptions, 'replace'>> = { replace: BOOLEAN };

const rateRule = nested(
  {
    callsPerSecond: ['a positive number', (value) => Number.isFinite(value) && (value as number) > 0],
    burst: LIMIT,
  },
  'callsPerSecond',
);

/** A dialect and a token source are kept as they are: they have state of their own, and are called by name. */
export const serveRules: Rules<ServeOptions> = {
  dialect: [
    "'json-rpc', 'target', 'command' or a Dialect",
    (value) =>
      DIALECTS.has(value) || hasMethods(value, 'decode', 'encodeResult', 'encodeError', 'encodeNotification'),
  ],
  session: allowing([false], (value, name) => {
    if (hasMethods(value, 'current')) return value;
    // The value is not shown, as it may be the token.
    throw invalidOption(`${name} must be a TokenFile, an object with current(), or false`);
  }),
  handshakeResult: OBJECT,
  limits: nested<RpcLimits>({
    maxConcurrentCalls: LIMIT,
    maxAbandonedCalls: LIMIT,
    maxSubscriptions: LIMIT,
    maxBatchLength: LIMIT,
    maxDepth: LIMIT,
    maxPayloadBytes: LIMIT,
    timeoutMs: TIMEOUT,
    handshakeTimeoutMs: TIMEOUT,
    rateLimit: objectOr(rateRule, ['false, or an object with callsPerSecond', (value) => value === false]),
  }),
  hooks: nested<RpcHooks>({ beforeParse: FUNCTION, beforeSend: FUNCTION, afterSend: FUNCTION }),
  discover: BOOLEAN,
};

export function readServeOptions(given: ServeOptions): ServeOptions {
  const options = readOptions(given, serveRules);
  // As an instance of a class, it would pass for options that have no session.
  if (options.session === undefined && hasMethods(given, 'current')) {
    throw invalidOption('handlers takes a token source as { session }');
  }
  return options;
}

export function checkNotifyName(name: unknown): void {
  if (typeof name !== 'string' || name === '') throw invalidArgument("notify takes a method's name first");
}

/** The dialect and the limits of one `handlers()`, with their defaults. */
export interface RouteConfig extends Required<RpcLimits> {
  readonly dialect: Dialect;
}

export function resolveConfig({ dialect = 'json-rpc', session, limits = {} }: ServeOptions): RouteConfig {
  return {
    dialect: DIALECTS.get(dialect) ?? checked(dialect as Dialect),
    maxAbandonedCalls: limits.maxAbandonedCalls ?? 1024,
    maxConcurrentCalls: limits.maxConcurrentCalls ?? 64,
    maxSubscriptions: limits.maxSubscriptions ?? 100,
    maxBatchLength: limits.maxBatchLength ?? 100,
    maxDepth: limits.maxDepth ?? 64,
    maxPayloadBytes: limits.maxPayloadBytes ?? Number.POSITIVE_INFINITY,
    timeoutMs: limits.timeoutMs ?? Number.POSITIVE_INFINITY,
    handshakeTimeoutMs: session ? (limits.handshakeTimeoutMs ?? 10_000) : Number.POSITIVE_INFINITY,
    rateLimit: limits.rateLimit ?? (session ? SESSION_RATE : false),
  };
}

// The rules for a client's options.
import {
  ANYTHING,
  allowing,
  applyRule,
  type Check,
  DURATION,
  FUNCTION,
  isObject,
  LIMIT,
  nested,
  type Rule,
  type Rules,
  SECRET,
  SIGNAL,
  STRING,
  wholeNumber,
} from '../common/options.js';
import { isThenable } from '../common/promises.js';
import { connectionRules, handlerRules, headerBytesRule, protocolsRule } from '../connection/settings.js';
import type {
  BackoffOptions,
  ConnectOptions,
  Credentials,
  DialOptions,
  FreshOptions,
  ProxyOptions,
  ReconnectOptions,
} from './api.js';
import { isUsername } from './target.js';
import { tlsRule } from './tls-options.js';

const aUrl: Check = ['a URL', (value) => typeof value === 'string' || value instanceof URL];
const namedValues: Check = [
  'an object or a Map',
  (value) => typeof value === 'object' && value !== null && !isThenable(value),
];

const credentials = nested<Credentials>(
  {
    username: ['a string without a colon or control characters', isUsername],
    password: SECRET,
    scheme: ["'basic' or 'digest'", (value) => value === 'basic' || value === 'digest'],
  },
  'username',
  'password',
);
const proxyOptions = nested<ProxyOptions>(
  { url: aUrl, auth: credentials, headers: namedValues, tls: tlsRule },
  'url',
);
const aProxy: Rule = (value, name) =>
  applyRule(isObject(value) && !(value instanceof URL) ? proxyOptions : aUrl, value, name);

export const dialRules: Rules<DialOptions> = {
  protocols: protocolsRule,
  headers: namedValues,
  origin: STRING,
  cookies: namedValues,
  auth: credentials,
  tls: tlsRule,
  proxy: aProxy,
  socketPath: ['a path', (value) => typeof value === 'string' && value !== ''],
  maxRedirects: wholeNumber(0, 100),
  handshakeTimeoutMs: DURATION,
  maxHeaderBytes: headerBytesRule,
};

export const connectRules: Rules<ConnectOptions> = {
  ...handlerRules,
  ...connectionRules,
  ...dialRules,
  signal: SIGNAL,
  data: ANYTHING,
};

export const freshRules: Rules<FreshOptions> = { url: aUrl, ...dialRules };

export const reconnectRules: Rules<ReconnectOptions> = {
  ...connectRules,
  beforeConnect: FUNCTION,
  backoff: nested<BackoffOptions>({
    initialDelayMs: DURATION,
    maxDelayMs: DURATION,
    resetAfterMs: DURATION,
  }),
  maxRetries: allowing([0], LIMIT),
  shouldRetry: FUNCTION,
  onRetry: FUNCTION,
  maxQueuedBytes: LIMIT,
};

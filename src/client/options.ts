// The rules for a client's options.
import { isIP } from 'node:net';
import {
  ANYTHING,
  allowing,
  applyRule,
  BOOLEAN,
  type Check,
  DURATION,
  FUNCTION,
  isObject,
  LIMIT,
  MAX_DELAY_MS,
  nested,
  type Rule,
  type Rules,
  SECRET,
  SIGNAL,
  STRING,
  wholeNumber,
} from '../common/options.js';
import { isThenable } from '../common/promises.js';
import { retryRules } from '../common/retry.js';
import { connectionRules, handlerRules, headerBytesRule, protocolsRule } from '../connection/settings.js';
import type {
  ConnectOptions,
  Credentials,
  DialOptions,
  FreshOptions,
  ProxyOptions,
  ReconnectOptions,
} from './api.js';
import { lookupRule } from './dialing/http2/session-key.js';
import { isUrl, isUsername } from './dialing/target.js';
import { tlsRule } from './dialing/tls-options.js';
import { HEARTBEAT } from './heartbeat-rule.js';

const aUrl: Rule = (value, name) =>
  isUrl(value) ? value.href : applyRule(['a URL', STRING[1]], value, name);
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
  applyRule(isObject(value) && !isUrl(value) ? proxyOptions : aUrl, value, name);

const dialRules: Rules<DialOptions> = {
  protocols: (value, name) => applyRule(protocolsRule, typeof value === 'string' ? [value] : value, name),
  headers: namedValues,
  origin: (value, name) => applyRule(STRING, isUrl(value) ? value.origin : value, name),
  cookies: namedValues,
  auth: credentials,
  tls: tlsRule,
  http2: BOOLEAN,
  proxy: aProxy,
  socketPath: ['a path', (value) => typeof value === 'string' && value !== ''],
  lookup: lookupRule,
  family: allowing([0, 'IPv4', 'IPv6'], ['4, 6 or 0', (value) => value === 4 || value === 6]),
  localAddress: ['an IP address', (value) => typeof value === 'string' && isIP(value) !== 0],
  autoSelectFamily: BOOLEAN,
  autoSelectFamilyAttemptTimeout: wholeNumber(1, MAX_DELAY_MS),
  maxRedirects: wholeNumber(0, 100),
  handshakeTimeoutMs: DURATION,
  maxHeaderBytes: headerBytesRule,
};

export const connectRules: Rules<ConnectOptions> = {
  ...handlerRules,
  ...connectionRules,
  ...dialRules,
  heartbeat: HEARTBEAT,
  signal: SIGNAL,
  data: ANYTHING,
};

export const freshRules: Rules<FreshOptions> = { url: aUrl, ...dialRules };

export const reconnectRules: Rules<ReconnectOptions> = {
  ...connectRules,
  beforeConnect: FUNCTION,
  ...retryRules,
  maxQueuedBytes: LIMIT,
};

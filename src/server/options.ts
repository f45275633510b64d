// The rules for a server's options.
import {
  ANYTHING,
  allowing,
  applyRule,
  BOOLEAN,
  type Check,
  DURATION,
  FUNCTION,
  isObject,
  isStringList,
  keepThis,
  LIMIT,
  nested,
  OBJECT,
  objectOr,
  type Rule,
  type Rules,
  wholeNumber,
} from '../common/options.js';
import {
  connectionRules,
  handlerRules,
  headerBytesRule,
  protocolsRule,
  sendRules,
} from '../connection/settings.js';
import { isToken } from '../protocol/header-values.js';
import type {
  BandwidthOptions,
  BasicAuthOptions,
  BroadcastOptions,
  DigestAuthOptions,
  ListenOptions,
  RateLimitOptions,
  RouteOptions,
  ServerOptions,
  TrustProxyOptions,
} from './api.js';

const aRate: Check = [
  'a positive number',
  (value) => typeof value === 'number' && value > 0 && Number.isFinite(value),
];
const someProxies: Check = ["a list of addresses, CIDR ranges, 'loopback' or 'unix'", isStringList];

const authRules: Rules<Omit<BasicAuthOptions, 'verify'>> = {
  scheme: ["'basic' or 'digest'", (value) => value === 'basic' || value === 'digest'],
  realm: ['printable ASCII', (value) => typeof value === 'string' && /^[ -~]*$/.test(value)],
  users: keepThis([
    'passwords by user name, or a function',
    (value) =>
      typeof value === 'function' ||
      (isObject(value) && isStringList(value instanceof Map ? [...value.values()] : Object.values(value))),
  ]),
};
const someAlgorithms: Check = [
  "a list of 'SHA-256' or 'MD5'",
  (value) =>
    isStringList(value) && value.length > 0 && value.every((each) => ['SHA-256', 'MD5'].includes(each)),
];
const basicAuth = nested<BasicAuthOptions>({ ...authRules, verify: FUNCTION }, 'scheme');
const digestAuth = nested<DigestAuthOptions>(
  { ...authRules, algorithms: someAlgorithms, nonceLifetimeMs: DURATION },
  'users',
);
const proxyOptions = nested<TrustProxyOptions>(
  {
    proxies: someProxies,
    header: ['a header name', (value) => typeof value === 'string' && isToken(value)],
  },
  'proxies',
);

/** `false` lets a route turn off what it would inherit. */
function rateOr(other: Rule): Rule {
  return allowing([false], objectOr(other, aRate));
}

export const routeRules: Rules<RouteOptions> = {
  ...handlerRules,
  guard: allowing([false], FUNCTION),
  onUpgrade: FUNCTION,
  ...connectionRules,
  protocols: (value, name) => applyRule(protocolsRule, typeof value === 'string' ? [value] : value, name),
  origins: keepThis([
    "'*', a list of origins or a function",
    (value) => value === '*' || isStringList(value) || typeof value === 'function',
  ]),
  auth: allowing([false], (value, name) =>
    applyRule(isObject(value) && value.scheme === 'digest' ? digestAuth : basicAuth, value, name),
  ),
  rateLimit: rateOr(
    nested<RateLimitOptions>(
      { messagesPerSecond: aRate, burst: wholeNumber(1, Number.MAX_SAFE_INTEGER) },
      'messagesPerSecond',
    ),
  ),
  bandwidth: rateOr(nested<BandwidthOptions>({ perConnection: aRate, perRoute: aRate })),
};

export const serverRules: Rules<ServerOptions> = {
  ...routeRules,
  maxHeaderBytes: headerBytesRule,
  handshakeTimeoutMs: DURATION,
  maxConnections: LIMIT,
  maxConnectionsPerIp: LIMIT,
  maxMemoryBytes: LIMIT,
  trustProxy: objectOr(proxyOptions, someProxies),
  healthPath: ['a path such as /health', (value) => typeof value === 'string' && /^\/[^?#\s]*$/.test(value)],
};

export const closeRules: Rules<{ timeoutMs?: number }> = { timeoutMs: allowing([0], DURATION) };

/** `except` is checked as it is read, since an iterator can be read only once. */
export const broadcastRules: Rules<BroadcastOptions> = { except: ANYTHING, ...sendRules };

/** Node 20 silently truncates a longer path, and listens where no client looks. */
const MAX_SOCKET_PATH_BYTES = process.platform === 'win32' ? 256 : process.platform === 'linux' ? 107 : 103;

function isFilledString(value: unknown): value is string {
  return typeof value === 'string' && value !== '';
}

export const listenRules: Rules<ListenOptions> = {
  // Digits alone: to `Number`, an empty variable is port 0.
  port: (value, name) => {
    const isDigits = typeof value === 'string' && /^\d+$/.test(value);
    return applyRule(wholeNumber(0, 65535), isDigits ? Number(value) : value, name);
  },
  // An empty one, as from an unset variable, would open every interface.
  host: ['a host name or an address', isFilledString],
  path: [
    `a path of 1 to ${MAX_SOCKET_PATH_BYTES} bytes`,
    (value) => isFilledString(value) && Buffer.byteLength(value) <= MAX_SOCKET_PATH_BYTES,
  ],
  mode: wholeNumber(0, 0o777),
  backlog: wholeNumber(1, 2 ** 31 - 1),
  tls: OBJECT,
  proxyProtocol: BOOLEAN,
  reusePort: BOOLEAN,
};

/** What a route takes from the server, overridden by its own options. Guards add up instead. */
export function inheritOptions(server: ServerOptions, route: RouteOptions): RouteOptions {
  const isInherited = (name: string): boolean =>
    name in routeRules && name !== 'guard' && !isOwnHandler(name);
  return { ...Object.fromEntries(Object.entries(server).filter(([name]) => isInherited(name))), ...route };
}

export function hasOwnHandlers(options: ServerOptions): boolean {
  return Object.entries(options).some(([name, value]) => isOwnHandler(name) && value);
}

function isOwnHandler(name: string): boolean {
  return /^on[A-Z]/.test(name) && name !== 'onError';
}

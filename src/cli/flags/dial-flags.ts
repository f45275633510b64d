// The flags of every command that connects to a server.
import { isUsername } from '../../client/dialing/target.js';
import type { ConnectionOptions, Credentials, DialOptions, ProxyOptions } from '../../index.js';
import { isFieldValue, isToken, trimBlanks } from '../../protocol/header-values.js';
import { usageFailure } from '../exit.js';
import { type Flags, forbidTogether, requireFor, type ValueKind, type Values } from './parse.js';
import { identityFlags, readAuthorities, readIdentity } from './tls-flags.js';
import { UserFile } from './user-files.js';
import { aCount, aFile, aProtocol, aSize, aSocketPath, aTimeout, someText } from './values.js';

export const URL_HINT = 'A URL starts with ws:// or wss://. See finwire --help.';

const aHeader: ValueKind<[name: string, value: string]> = {
  placeholder: 'header',
  expected: '"Name: value", without line breaks or other control characters',
  isSecret: true,
  parse(text) {
    const colon = text.indexOf(':');
    const name = text.slice(0, Math.max(colon, 0));
    // A head is written as Latin-1, so this sends the bytes that were typed, as curl does.
    const value = Buffer.from(trimBlanks(text, colon + 1)).toString('latin1');
    return isToken(name) && isFieldValue(value) ? [name, value] : undefined;
  },
};

/** Goes out as typed, so that one copied from a browser is not escaped twice. */
const aCookie: ValueKind<[name: string, value: string]> = {
  placeholder: 'cookie',
  expected: '"name=value", without line breaks or other control characters',
  isSecret: true,
  parse: (text) => (isToken(/^([^=]*)=/.exec(text)?.[1] ?? '') ? aHeader.parse(`Cookie:${text}`) : undefined),
};

const aScheme: ValueKind<'basic' | 'digest'> = {
  placeholder: 'scheme',
  expected: '"basic" or "digest"',
  parse: (text) => (['basic', 'digest'] as const).find((scheme) => scheme === text.toLowerCase()),
};

export interface User {
  readonly username: string;
  readonly password: string | undefined;
}

const aUser: ValueKind<User> = {
  placeholder: 'name',
  expected: 'a user name without control characters',
  isSecret: true,
  parse(text) {
    const [username] = text.split(':', 1);
    const password = text === username ? undefined : text.slice(username.length + 1);
    return text !== '' && isUsername(username) ? { username, password } : undefined;
  },
};

export const dialFlags = {
  protocol: { value: aProtocol, repeats: true, help: 'Offer this subprotocol' },
  header: { short: 'H', value: aHeader, repeats: true, help: 'Send "Name: value" in the handshake' },
  origin: { value: someText('origin', 'an origin, such as https://example.com'), help: 'Send this Origin' },
  cookie: { value: aCookie, repeats: true, help: 'Send "name=value" as a cookie' },
  user: { short: 'u', value: aUser, help: 'Log in as this user, with Basic or Digest' },
  'password-file': { value: aFile, help: 'Holds the password; default: $FINWIRE_PASSWORD' },
  'auth-scheme': { value: aScheme, help: '"basic" (sent up front) or "digest"; default: as asked' },
  proxy: {
    value: someText('url', 'a URL or "env"'),
    help: 'An HTTP(S) or SOCKS5 proxy, or "env" for $HTTPS_PROXY etc.',
  },
  'proxy-user': { value: aUser, help: 'Log in to the proxy as this user' },
  'proxy-password-file': { value: aFile, help: 'Holds that password; default: $FINWIRE_PROXY_PASSWORD' },
  'proxy-auth-scheme': { value: aScheme, help: 'As --auth-scheme, for the proxy' },
  'proxy-header': { value: aHeader, repeats: true, help: 'Send "Name: value" to the proxy' },
  'proxy-ca': { value: aFile, repeats: true, help: 'Trust only these authorities for the proxy' },
  http2: { help: 'Connect over HTTP/2, with no fallback to HTTP/1.1' },
  'max-redirects': { value: aCount('a number', 100), help: 'Follow this many redirects; default: 0' },
  'unix-socket': { value: aSocketPath, help: "Dial this socket instead of the URL's host" },
  'connect-timeout': { value: aTimeout, help: 'Limit for dialling and the handshake; default: 10s' },
  ca: { value: aFile, repeats: true, help: 'Trust only these authorities' },
  insecure: { short: 'k', help: "Do not verify the server's certificate" },
  ...identityFlags,
  'no-compression': { help: 'Do not offer permessage-deflate' },
  'max-message-size': { value: aSize, help: 'Longest message to accept; default: 128MiB' },
} satisfies Flags;

export function readDialOptions(flags: Values<typeof dialFlags>): DialOptions & ConnectionOptions {
  forbidTogether(flags, 'insecure', 'ca');
  forbidTogether(flags, 'proxy', 'unix-socket');
  requireFor(flags, 'user', 'password-file', 'auth-scheme');
  return {
    protocols: flags.protocol && [...new Set(flags.protocol)],
    headers: [...(flags.header ?? []), ...(flags.cookie ?? [])],
    auth: flags.user && credentialsOf('', flags.user, flags['password-file'], flags['auth-scheme']),
    http2: flags.http2,
    proxy: readProxy(flags),
    maxRedirects: flags['max-redirects'],
    origin: flags.origin,
    socketPath: flags['unix-socket'],
    handshakeTimeoutMs: flags['connect-timeout'],
    tls: {
      ...readIdentity(flags),
      ...(flags.ca && { ca: readAuthorities('ca', flags.ca) }),
      ...(flags.insecure && { rejectUnauthorized: false }),
    },
    compression: !flags['no-compression'],
    maxMessageBytes: flags['max-message-size'],
  };
}

function readProxy(flags: Values<typeof dialFlags>): ProxyOptions | undefined {
  requireFor(flags, 'proxy', 'proxy-user', 'proxy-header', 'proxy-ca');
  requireFor(flags, 'proxy-user', 'proxy-password-file', 'proxy-auth-scheme');
  const { proxy: url, 'proxy-user': user, 'proxy-ca': authorities } = flags;
  if (url === undefined) return undefined;
  return {
    url,
    auth: user && credentialsOf('proxy-', user, flags['proxy-password-file'], flags['proxy-auth-scheme']),
    headers: flags['proxy-header'],
    tls: authorities && { ca: readAuthorities('proxy-ca', authorities) },
  };
}

function credentialsOf(
  prefix: '' | 'proxy-',
  user: User,
  path: string | undefined,
  scheme: Credentials['scheme'],
): Credentials {
  const fileFlag = `${prefix}password-file`;
  const variable = prefix === '' ? 'FINWIRE_PASSWORD' : 'FINWIRE_PROXY_PASSWORD';
  if (path !== undefined && user.password !== undefined) {
    throw usageFailure(`Give the password in --${prefix}user or in --${fileFlag}, not both`);
  }
  const password =
    path === undefined ? (user.password ?? process.env[variable]) : new UserFile(fileFlag, path).firstLine();
  if (password === undefined) {
    throw usageFailure(`--${prefix}user needs a password`, `Put it in --${fileFlag}, or in ${variable}.`);
  }
  return { username: user.username, password, scheme };
}

/** No error repeats an operand that could be a URL, as it may hold a password or a token. */
export function requireUrl(operand: string | undefined, hint = URL_HINT): string {
  if (operand === undefined) throw usageFailure('The URL is missing', hint);
  if (pipePathOf(operand) !== undefined) {
    throw usageFailure(
      'Only finwire call and finwire rpc reach a pipe',
      'For a WebSocket, use --unix-socket.',
    );
  }
  if (!operand.includes('://')) throw usageFailure('The URL has no scheme', hint);
  return operand;
}

/** The rest of `pipe:PATH`, as it is. */
export function pipePathOf(operand: string): string | undefined {
  return /^pipe:(.*)/is.exec(operand)?.[1];
}

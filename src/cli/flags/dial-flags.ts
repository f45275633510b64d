// The flags of every command that connects to a server.
import type { ConnectionOptions, DialOptions } from '../../index.js';
import { usageFailure } from '../exit.js';
import { loginFlags, proxyFlags, readLogin, readProxy } from './access-flags.js';
import { type Flags, forbidTogether, type Values } from './parse.js';
import { identityFlags, readAuthorities, readIdentity } from './tls-flags.js';
import {
  aCookie,
  aCount,
  aFile,
  aHeader,
  aProtocol,
  aSize,
  aSocketPath,
  aTimeout,
  someText,
} from './values.js';

export const URL_HINT = 'A URL starts with ws:// or wss://. See finwire --help.';

export const dialFlags = {
  protocol: { value: aProtocol, repeats: true, help: 'Offer this subprotocol' },
  header: { short: 'H', value: aHeader, repeats: true, help: 'Send "Name: value" in the handshake' },
  origin: { value: someText('origin', 'an origin, such as https://example.com'), help: 'Send this Origin' },
  cookie: { value: aCookie, repeats: true, help: 'Send "name=value" as a cookie' },
  ...loginFlags,
  ...proxyFlags,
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
  return {
    protocols: flags.protocol && [...new Set(flags.protocol)],
    headers: [...(flags.header ?? []), ...(flags.cookie ?? [])],
    auth: readLogin(flags),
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

/** No error repeats an operand that could be a URL, as it may hold a password or a token. */
export function requireUrl(operand: string | undefined): string {
  if (operand === undefined) throw usageFailure('The URL is missing', URL_HINT);
  if (!operand.includes('://')) throw usageFailure('The URL has no scheme', URL_HINT);
  return operand;
}

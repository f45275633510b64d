// The flags for logging in to a server, and for getting to it through a proxy.
import { isUsername } from '../../client/dialing/target.js';
import type { Credentials, ProxyOptions } from '../../index.js';
import { usageFailure } from '../exit.js';
import { type Flags, requireFor, type ValueKind, type Values } from './parse.js';
import { readAuthorities } from './tls-flags.js';
import { UserFile } from './user-files.js';
import { aFile, aHeader, aScheme, someText } from './values.js';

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

export const loginFlags = {
  user: { short: 'u', value: aUser, help: 'Log in as this user, with Basic or Digest' },
  'password-file': { value: aFile, help: 'Holds the password; default: $FINWIRE_PASSWORD' },
  'auth-scheme': { value: aScheme, help: '"basic" (sent up front) or "digest"; default: as asked' },
} satisfies Flags;

export const proxyFlags = {
  proxy: {
    value: someText('url', 'a URL or "env"'),
    help: 'An HTTP or HTTPS proxy, or "env" for $HTTPS_PROXY etc.',
  },
  'proxy-user': { value: aUser, help: 'Log in to the proxy as this user' },
  'proxy-password-file': { value: aFile, help: 'Holds that password; default: $FINWIRE_PROXY_PASSWORD' },
  'proxy-auth-scheme': { value: aScheme, help: 'As --auth-scheme, for the proxy' },
  'proxy-header': { value: aHeader, repeats: true, help: 'Send "Name: value" to the proxy' },
  'proxy-ca': { value: aFile, repeats: true, help: 'Trust only these authorities for the proxy' },
} satisfies Flags;

export function readLogin(flags: Values<typeof loginFlags>): Credentials | undefined {
  requireFor(flags, 'user', 'password-file', 'auth-scheme');
  return flags.user && credentialsOf('', flags.user, flags['password-file'], flags['auth-scheme']);
}

export function readProxy(flags: Values<typeof proxyFlags>): ProxyOptions | undefined {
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

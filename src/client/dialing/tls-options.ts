// The tls option: what it may hold, what Node gets, and what to change when TLS fails.
import { isIP } from 'node:net';
import type { ConnectionOptions, PeerCertificate } from 'node:tls';
import {
  applyRule,
  BOOLEAN,
  FUNCTION,
  flattenOptions,
  invalidOption,
  OBJECT,
  type Rule,
  SECRET,
} from '../../common/options.js';
import type { ClientTlsOptions } from '../api.js';

const setBy =
  (source: string): Rule =>
  (_value, name) => {
    throw invalidOption(`${name} cannot be set. Use ${source}`);
  };

/** Node checks the others. These it would obey, quote in an error, or refuse only after it has dialled. */
const RULES: Readonly<Record<string, Rule>> = {
  host: setBy('the URL'),
  port: setBy('the URL'),
  path: setBy('socketPath'),
  socket: setBy('the URL, socketPath or proxy'),
  timeout: setBy('handshakeTimeoutMs'),
  servername: ['a host name, never an IP address', (value) => typeof value === 'string' && isIP(value) === 0],
  session: ['a Buffer', ArrayBuffer.isView],
  passphrase: SECRET,
  rejectUnauthorized: BOOLEAN,
  checkServerIdentity: FUNCTION,
};

export const tlsRule: Rule = (options, name) => {
  const copy = flattenOptions(applyRule(OBJECT, options, name) as Record<string, unknown>);
  for (const [key, rule] of Object.entries(RULES)) {
    if (copy[key] !== undefined) applyRule(rule, copy[key], `${name}.${key}`);
  }
  return copy;
};

export function tlsOptionsFor(hostname: string, tls: ClientTlsOptions = {}): ConnectionOptions {
  // RFC 6066, section 3: the server name is never an IP address, and has no trailing dot.
  const servername = isIP(hostname) === 0 ? hostname.replace(/\.$/, '') : undefined;
  const options: ConnectionOptions = { ALPNProtocols: ['http/1.1'], servername, ...tls, host: hostname };
  const { checkServerIdentity } = tls;
  if (checkServerIdentity !== undefined) {
    // Node lets an exception here end the process, and it is the peer who chooses the certificate.
    options.checkServerIdentity = (name: string, certificate: PeerCertificate) => {
      try {
        return checkServerIdentity(name, certificate);
      } catch (error) {
        return (error || new Error('tls.checkServerIdentity threw')) as Error;
      }
    };
  }
  return options;
}

/** Returns '' unless an option or the URL is the likely cure. */
export function adviceOnTls(error: NodeJS.ErrnoException | undefined, option: string): string {
  const code = String(error?.code);
  if (/SELF_SIGNED_CERT|UNABLE_TO_VERIFY_LEAF|UNABLE_TO_GET_ISSUER/.test(code))
    return `to trust a private CA, set ${option}.ca`;
  if (code.endsWith('CERTIFICATE_REQUIRED')) return `it wants ${option}.cert and ${option}.key`;
  // The code is EPROTO when a write meets the fault first, so only the message tells.
  return /wrong version number|packet length too long/.test(String(error?.message))
    ? 'it does not speak TLS'
    : '';
}

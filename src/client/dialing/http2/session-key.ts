// Which dials may share an HTTP/2 session: those that would have opened the very same socket.
import { hash } from 'node:crypto';
import { applyRule, FUNCTION, type Rule } from '../../../common/options.js';
import type { DialOptions } from '../../api.js';
import type { Destination, ProxyDestination } from '../destination.js';

/** Reading options binds each function anew, so this leads back to the application's own. */
const givenLookups = new WeakMap<object, object>();
const identities = new WeakMap<object, number>();
let nextIdentity = 0;

export const lookupRule: Rule = (value, name, holder) => {
  const bound = applyRule(FUNCTION, value, name, holder) as object;
  // A method of a class may answer differently for each instance.
  if (isPlain(holder)) givenLookups.set(bound, givenLookups.get(value as object) ?? (value as object));
  return bound;
};

/** A hash, so that it keeps no private key or password. */
export function sessionKey(
  server: Destination,
  proxy: ProxyDestination | null,
  options: DialOptions,
): string {
  const { lookup } = options;
  const parts = [
    endOf(server),
    proxy && [endOf(proxy), proxy.kind, proxy.credentials, proxy.headers.format('')],
    lookup && (givenLookups.get(lookup) ?? lookup),
    options.socketPath,
    options.localAddress,
    options.family,
    options.maxHeaderBytes,
    process.env.NODE_TLS_REJECT_UNAUTHORIZED,
  ];
  return hash('sha256', describe(parts), 'base64');
}

function endOf({ target, tls = {} }: Destination): unknown[] {
  return [target.authority, target.isSecure && tls];
}

/**
 * Data goes by its content, and anything else by its identity. A function in `tls` is bound for each dial and so
 * equals no other: a dial with its own check of the certificate always sees one.
 */
function describe(value: unknown): string {
  if (Object(value) !== value) return typeof value === 'string' ? JSON.stringify(value) : String(value);
  if (Array.isArray(value)) return `[${value.map(describe).join()}]`;
  if (ArrayBuffer.isView(value)) return `<${hash('sha256', value as Uint8Array, 'base64')}>`;
  const object = value as Record<string, unknown>;
  if (isPlain(object)) {
    const names = Object.getOwnPropertyNames(object).sort();
    return `{${names.map((name) => describe([name, object[name]])).join()}}`;
  }
  if (!identities.has(object)) identities.set(object, nextIdentity++);
  return `#${identities.get(object)}`;
}

function isPlain(value: unknown): boolean {
  return Object.getPrototypeOf(value) === Object.prototype;
}

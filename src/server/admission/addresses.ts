// IP addresses, as peers and proxies spell them.
import { isIP, SocketAddress } from 'node:net';

/** A socket that listens on both families reports an IPv4 peer as `::ffff:a.b.c.d`. */
export function unmapAddress(address: string | undefined): string | undefined {
  return address?.startsWith('::ffff:') && address.includes('.') ? address.slice(7) : address;
}

/** Reads an address that may have brackets or a port, and returns its one canonical spelling. */
export function parseAddress(text: string): string | undefined {
  const address = /^\[(.+)\](?::[\w.-]+)?$/.exec(text)?.[1] ?? /^([\d.]+):[\w.-]+$/.exec(text)?.[1] ?? text;
  const family = isIP(address);
  if (family !== 6) return family === 4 ? address : undefined;
  return unmapAddress(new SocketAddress({ address: address.split('%')[0], family: 'ipv6' }).address);
}

/** What counts as one peer: an IPv4 address, or the /64 that every IPv6 subscriber gets. */
export function networkOf(address: string): string {
  if (!address.includes(':')) return address;
  const [left, right] = address.split('::').map((part) => (part === '' ? [] : part.split(':')));
  const zeros = right === undefined ? [] : new Array<string>(8 - left.length - right.length).fill('0');
  return [...left, ...zeros, ...(right ?? [])].slice(0, 4).join(':');
}

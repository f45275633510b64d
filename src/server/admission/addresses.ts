// IP addresses, as peers and proxies spell them, and the limit on sockets for each.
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

/** Counts the sockets of each peer, for `maxConnectionsPerIp`. */
export class IpLimiter {
  readonly #limit: number;
  readonly #counts = new Map<string, number>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Returns the key to release later, or null if the peer is at the limit. */
  acquire(address: string): string | null {
    const key = networkOf(address);
    const count = this.#counts.get(key) ?? 0;
    if (count >= this.#limit) return null;
    this.#counts.set(key, count + 1);
    return key;
  }

  release(key: string | null): void {
    if (key === null) return;
    const count = this.#counts.get(key) ?? 0;
    if (count > 1) this.#counts.set(key, count - 1);
    else this.#counts.delete(key);
  }
}

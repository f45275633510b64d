// The client's side of SOCKS5 (RFC 1928), with a name and a password (RFC 1929).
import { isIPv4, isIPv6 } from 'node:net';

const VERSION = 5;
const LOGIN_VERSION = 1;
const CONNECT = 1;
const Method = { none: 0, password: 2, unacceptable: 0xff } as const;
const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const;

/** For a host name, a user name or a password. */
export const MAX_FIELD_BYTES = 255;

/** By reply code, from 1. Each has the status that an HTTP proxy would give, which decides about retries. */
const FAILURES: readonly (readonly [status: number, reason: string])[] = [
  [502, 'it had a general failure'],
  [403, 'its rules do not allow the connection'],
  [502, 'the network is unreachable'],
  [502, 'the host is unreachable'],
  [502, 'the connection was refused'],
  [504, 'the TTL expired'],
  [501, 'it does not support CONNECT'],
  [501, 'it does not support this type of address'],
];

interface Login {
  readonly username: string;
  readonly password: string;
}

/** `status` is 0 for an answer that breaks the protocol. */
export interface SocksFailure {
  readonly status: number;
  readonly reason: string;
}

/** Bytes to send, the end in failure, or the open tunnel. */
export type SocksStep = Buffer | SocksFailure | 'open';

/** Takes the proxy's replies a byte at a time, so that what follows the last one stays unread. */
export class SocksHandshake {
  readonly greeting: Buffer;
  readonly #request: Buffer;
  readonly #login: Login | undefined;
  #awaited: 'method' | 'login' | 'tunnel' = 'method';
  #reply: number[] = [];

  /** `host` is an address or a name. No field may be longer than `MAX_FIELD_BYTES`. */
  constructor(host: string, port: number, login: Login | undefined) {
    const methods = login ? [Method.none, Method.password] : [Method.none];
    this.greeting = Buffer.from([VERSION, methods.length, ...methods]);
    this.#request = Buffer.from([VERSION, CONNECT, 0, ...formatAddress(host), ...twoBytes(port)]);
    this.#login = login;
  }

  /** Returns null until a reply is whole. Takes no more after a failure or 'open'. */
  push(byte: number): SocksStep | null {
    this.#reply.push(byte);
    const step = this.#read(this.#reply);
    if (step !== null) this.#reply = [];
    return step;
  }

  #read(reply: readonly number[]): SocksStep | null {
    const [version, code] = reply;
    // Some proxies answer a login with the version of SOCKS itself.
    if (version !== VERSION && !(this.#awaited === 'login' && version === LOGIN_VERSION)) {
      return { status: 0, reason: 'it does not speak SOCKS5' };
    }
    if (reply.length < 2) return null;
    if (this.#awaited === 'method') return this.#useMethod(code);
    if (this.#awaited === 'tunnel') return readTunnelReply(reply);
    return code === 0 ? this.#askForTunnel() : { status: 407, reason: 'the name or password is wrong' };
  }

  #useMethod(method: number): SocksStep {
    const login = this.#login;
    if (method === Method.none) return this.#askForTunnel();
    if (method === Method.password && login) {
      this.#awaited = 'login';
      return Buffer.from([LOGIN_VERSION, ...withLength(login.username), ...withLength(login.password)]);
    }
    if (method === Method.password || method === Method.unacceptable) {
      return { status: 407, reason: login ? 'it takes no name and password' : 'it wants a login' };
    }
    return { status: 0, reason: `it chose the login method ${method}, which was not offered` };
  }

  #askForTunnel(): Buffer {
    this.#awaited = 'tunnel';
    return this.#request;
  }
}

function readTunnelReply(reply: readonly number[]): SocksStep | null {
  const [, code, , type, nameLength] = reply;
  // At once, as some proxies hang up without the rest.
  if (code !== 0) {
    const [status, reason] = FAILURES[code - 1] ?? [502, 'it failed'];
    return { status, reason: `${reason} (reply ${code})` };
  }
  if (reply.length < 5) return null;
  const lengths: Record<number, number | undefined> = {
    [AddressType.ipv4]: 4,
    [AddressType.name]: 1 + nameLength,
    [AddressType.ipv6]: 16,
  };
  const addressLength = lengths[type];
  if (addressLength === undefined) return { status: 0, reason: `its reply has the address type ${type}` };
  return reply.length === 4 + addressLength + 2 ? 'open' : null;
}

function formatAddress(host: string): number[] {
  if (isIPv4(host)) return [AddressType.ipv4, ...host.split('.').map(Number)];
  if (!isIPv6(host)) return [AddressType.name, ...withLength(host)];
  // The URL parser turns a dotted tail into groups.
  const [head, tail = []] = new URL(`ws://[${host}]`).hostname
    .slice(1, -1)
    .split('::')
    .map((part) => part.match(/\w+/g) ?? []);
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return [AddressType.ipv6, ...groups.flatMap((group) => twoBytes(Number.parseInt(group, 16)))];
}

function withLength(text: string): number[] {
  const bytes = Buffer.from(text);
  return [bytes.length, ...bytes];
}

function twoBytes(value: number): number[] {
  return [value >> 8, value & 0xff];
}

import { BlockList, isIP } from 'node:net';
import { quote } from '../../common/errors.js';
import { invalidOption } from '../../common/options.js';
import { redactUrl } from '../../connection/request.js';
import { parseParameter, splitList, trimBlanks } from '../../protocol/header-values.js';
import type { RequestHeaders } from '../../protocol/http-head.js';
import type { TrustProxyOptions } from '../api.js';
import { parseAddress } from './addresses.js';

/** Finds a client's address behind proxies. It reads one header only, as a proxy passes on the others unchecked. */
export class TrustedProxies {
  readonly #ranges = new BlockList();
  readonly #header: string;
  readonly #trustsUnix: boolean;

  constructor(option: readonly string[] | TrustProxyOptions) {
    const { proxies, header = 'x-forwarded-for' } = 'proxies' in option ? option : { proxies: option };
    this.#header = header.toLowerCase();
    this.#trustsUnix = proxies.includes('unix');
    for (const entry of proxies) {
      if (entry === 'unix') continue;
      for (const range of entry === 'loopback' ? ['127.0.0.0/8', '::1'] : [entry]) this.#addRange(range);
    }
  }

  /** `undefined` stands for the peer of a Unix socket. */
  includes(address: string | undefined): boolean {
    if (address === undefined) return this.#trustsUnix;
    return this.#ranges.check(address, address.includes(':') ? 'ipv6' : 'ipv4');
  }

  /** Each proxy appends its peer's address, so the first untrusted one from the right is the client. */
  clientAddress(peer: string | undefined, headers: RequestHeaders): string | undefined {
    let client = peer;
    for (const hop of hopsFromRight(headers[this.#header] ?? '')) {
      if (!this.includes(client)) break;
      const address = parseAddress(this.#header === 'forwarded' ? parameterOf(hop, 'for') : hop);
      if (address === undefined) break;
      client = address;
    }
    return client;
  }

  /** The host that the client asked for, or ''. It serves the origin check alone, and no page can set headers. */
  forwardedHost(peer: string | undefined, headers: RequestHeaders): string {
    if (!this.includes(peer)) return '';
    const isStandard = this.#header === 'forwarded';
    const [first = ''] = splitList(headers[isStandard ? 'forwarded' : 'x-forwarded-host'] ?? '');
    return isStandard ? parameterOf(first, 'host') : first;
  }

  #addRange(range: string): void {
    const [, address = '', prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
    const family = isIP(address);
    const maxBits = family === 4 ? 32 : 128;
    const bits = prefix === undefined ? maxBits : Number(prefix);
    if (family === 0 || bits > maxBits) {
      throw invalidOption(
        `trustProxy has ${quote(redactUrl(range))}, which is not an IP address or a CIDR range`,
      );
    }
    this.#ranges.addSubnet(address, bits, family === 4 ? 'ipv4' : 'ipv6');
  }
}

/**
 * From the right, as a client could open a quote that swallows what a proxy appended. Quotes still count, as a
 * proxy puts the client's own Host header between them.
 */
function* hopsFromRight(list: string): Generator<string> {
  let end = list.length;
  let inQuotes = false;
  for (let at = end - 1; at >= -1; at--) {
    if (list[at] === '"') {
      inQuotes = !inQuotes || list[at - 1] === '\\';
    } else if (at === -1 || (list[at] === ',' && !inQuotes)) {
      yield trimBlanks(list, at + 1, end);
      end = at;
    }
  }
}

/** RFC 7239, section 4: a parameter occurs at most once in an element. */
function parameterOf(element: string, name: string): string {
  const found = splitList(element, ';')
    .map(parseParameter)
    .filter((parameter) => parameter?.name === name);
  return found.length === 1 ? (found[0]?.value ?? '') : '';
}

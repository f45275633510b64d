// Reads the header of HAProxy's PROXY protocol, versions 1 and 2, with which a load balancer names its client.
// Faults are HttpErrors, as in the HTTP head that follows it.

import { isIP } from 'node:net';
import { HttpError } from '../common/errors.js';

const V1_SIGNATURE = Buffer.from('PROXY ');
const V1_MAX_BYTES = 107;
const V1_TCP = /^PROXY TCP([46]) ([\da-fA-F:.]+) ([\da-fA-F:.]+) (0|[1-9]\d*) (0|[1-9]\d*)\r\n$/;
const V1_UNKNOWN = /^PROXY UNKNOWN(?: [^\n]*)?\r\n$/;
const LF = 10;

const V2_SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
/** The signature, the version and command, the family and protocol, and the length of the rest. */
const V2_FIXED_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
const Family = { unspecified: 0, ipv4: 1, ipv6: 2, unix: 3 } as const;
/** Both addresses and both ports, by family. */
const ADDRESS_BYTES = [0, 12, 36, 216];
const TLV_CRC32C = 0x03;

export interface ProxyHeader {
  /** The client's IP address. There is none for a health check, or for a client that came by another protocol. */
  readonly address: string | undefined;
}

/** Collects one header from chunks of any size. The format bounds it, at 64 KiB and 15 bytes. */
export class ProxyHeaderReader {
  /** Set once it is whole. */
  header: ProxyHeader | null = null;
  #bytes = Buffer.allocUnsafe(V1_MAX_BYTES);
  #length = 0;

  /** Returns the offset of the first byte that is not part of the header. */
  push(chunk: Buffer, start: number, end: number): number {
    let at = start;
    while (at < end && this.header === null) {
      if (this.#length === this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * this.#length);
      this.#bytes[this.#length++] = chunk[at++];
      this.header = this.#parse();
    }
    return at;
  }

  #parse(): ProxyHeader | null {
    const bytes = this.#bytes;
    const length = this.#length;
    const signature = bytes[0] === V1_SIGNATURE[0] ? V1_SIGNATURE : V2_SIGNATURE;
    if (length <= signature.length) {
      // At the first wrong byte, so that a balancer that sends no header need not wait for a timeout.
      if (bytes[length - 1] !== signature[length - 1]) throw invalid('is missing. Have the proxy send one');
      return null;
    }
    if (signature === V2_SIGNATURE) {
      const isWhole = length >= V2_FIXED_BYTES && length === V2_FIXED_BYTES + bytes.readUInt16BE(14);
      return isWhole ? parseBinary(bytes.subarray(0, length)) : null;
    }
    if (bytes[length - 1] === LF) return parseLine(bytes.toString('latin1', 0, length));
    if (length === V1_MAX_BYTES) throw invalid(`does not end within ${V1_MAX_BYTES} bytes`);
    return null;
  }
}

function parseLine(line: string): ProxyHeader {
  if (V1_UNKNOWN.test(line)) return { address: undefined };
  const [, family, source = '', destination = '', ...ports] = V1_TCP.exec(line) ?? [];
  const areAddresses = isIP(source) === Number(family) && isIP(destination) === Number(family);
  if (!areAddresses || ports.some((port) => Number(port) > 0xffff)) throw invalid('is not a valid line');
  return { address: source };
}

function parseBinary(bytes: Buffer): ProxyHeader {
  if (bytes[12] === V2_LOCAL) return { address: undefined };
  if (bytes[12] !== V2_PROXY) throw invalid('has an unknown version or command');
  const family = bytes[13] >> 4;
  const protocol = bytes[13] & 0x0f;
  if (family > Family.unix || protocol > 2) throw invalid('has an unknown address family or protocol');
  if (family === Family.unspecified || protocol === 0) return { address: undefined };
  const tlvStart = V2_FIXED_BYTES + ADDRESS_BYTES[family];
  if (bytes.length < tlvStart) throw invalid('is too short for its addresses');
  checkTlvs(bytes, tlvStart);
  if (family === Family.unix) return { address: undefined };
  if (family === Family.ipv4) return { address: bytes.subarray(16, 20).join('.') };
  return { address: bytes.toString('hex', 16, 32).replace(/.{4}(?!$)/g, '$&:') };
}

/** Each is a type, a length of two bytes and a value. All but the checksum are skipped. */
function checkTlvs(bytes: Buffer, start: number): void {
  let isChecked = false;
  for (let at = start; at < bytes.length; ) {
    const valueStart = at + 3;
    const end = valueStart > bytes.length ? valueStart : valueStart + bytes.readUInt16BE(at + 1);
    if (end > bytes.length) throw invalid('ends inside a TLV');
    // Only the first, as thousands would fit, and each costs a pass over the whole header.
    if (bytes[at] === TLV_CRC32C && !isChecked) {
      const given = end - valueStart === 4 ? bytes.readUInt32BE(valueStart) : null;
      if (given !== crc32c(bytes.fill(0, valueStart, end))) throw invalid('has a wrong checksum');
      isChecked = true;
    }
    at = end;
  }
}

function crc32c(bytes: Buffer): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

function invalid(fault: string): HttpError {
  return new HttpError(400, { body: `The PROXY protocol header ${fault}` });
}

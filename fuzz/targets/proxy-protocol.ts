import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import fc from 'fast-check';
import { HttpError } from '../../src/index.js';
import { ProxyHeaderReader } from '../../src/protocol/proxy-protocol.js';
import { parseAddress } from '../../src/server/admission/addresses.js';
import { assertSame } from '../assertions.js';
import { rarely } from '../generators/choices.js';
import { cut, cuts } from '../generators/cuts.js';
import { mutate, mutations } from '../generators/mutations.js';
import { attempt, defineTarget } from '../target.js';

const SIGNATURE = Buffer.from('0d0a0d0a000d0a515549540a', 'hex');
const CHECKSUM_TYPE = 3;

const bytesOf = (length: number) => fc.uint8Array({ minLength: length, maxLength: length });
const tlv = fc.tuple(
  fc.nat(255).filter((type) => type !== CHECKSUM_TYPE),
  fc.uint8Array({ maxLength: 300, size: 'max' }),
);

export const proxyProtocol = defineTarget({
  name: 'proxy-protocol',
  summary: "A PROXY protocol header: the client's address, and where the header ends",
  input: fc.record({
    version: fc.constantFrom(1, 2),
    isHealthCheck: rarely,
    source: fc.oneof(bytesOf(4), bytesOf(16)),
    port: fc.nat(0xffff),
    tlvs: fc.array(tlv, { maxLength: 4 }),
    mutations,
    cuts,
  }),
  check({ version, isHealthCheck, source, port, tlvs, mutations, cuts }) {
    const isV4 = source.length === 4;
    const address = isV4 ? source.join('.') : Buffer.from(source).toString('hex').match(/.{4}/g)?.join(':');
    const family = isHealthCheck ? 'UNKNOWN' : isV4 ? 'TCP4' : 'TCP6';
    const line = `PROXY ${family} ${address} ${isV4 ? '10.0.0.1' : '::1'} ${port} 443\r\n`;
    const body = Buffer.concat([
      source,
      Buffer.alloc(source.length, 1),
      uint16(port),
      uint16(443),
      ...tlvs.flatMap(([type, value]) => [Buffer.of(type), uint16(value.length), value]),
    ]);
    const kind = Buffer.of(isHealthCheck ? 0x20 : 0x21, isV4 ? 0x11 : 0x21);
    const header =
      version === 1 ? Buffer.from(line) : Buffer.concat([SIGNATURE, kind, uint16(body.length), body]);
    const bytes = mutate(Buffer.concat([header, Buffer.from('GET / HTTP/1.1\r\n\r\n')]), mutations);
    const [whole, inPieces] = [[], cuts].map((lengths) =>
      attempt(HttpError, () => read(cut(bytes, lengths))),
    );
    assertSame(inPieces, whole, 'Cutting the input changed the header');

    if (mutations.length === 0) {
      const expected = { address: isHealthCheck ? undefined : address, length: header.length };
      assertSame(whole, expected, 'The header is not the one that was sent');
    }
    if (whole instanceof HttpError) return 'refused';
    if (whole === null) return 'unfinished';
    if (whole.address === undefined) return 'no address';
    assert(isIP(parseAddress(whole.address) ?? ''), `${whole.address} is not an address`);
    return 'accepted';
  },
});

function uint16(value: number): Buffer {
  return Buffer.of(value >> 8, value & 0xff);
}

function read(chunks: Buffer[]) {
  const reader = new ProxyHeaderReader();
  let length = 0;
  for (const chunk of chunks) {
    length += reader.push(chunk, 0, chunk.length);
    // The library reads every chunk into the same buffer.
    chunk.fill(0);
    if (reader.header !== null) return { address: reader.header.address, length };
  }
  return null;
}

// Writes frames without the library's encoder, so that the two cannot share a mistake.
import { constants, deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { mostly, rarely } from './choices.js';
import { cut, cuts } from './cuts.js';
import { bytesOf, type Payload, payload } from './payloads.js';

export const FirstByte = { text: 0x81, binary: 0x82, close: 0x88, ping: 0x89, pong: 0x8a } as const;

export interface PeerMessage {
  readonly payload: Payload;
  readonly fragments: readonly number[];
  /** Has no effect unless compression was agreed. */
  readonly compress: boolean;
  readonly pingInside: boolean;
}

export const peerMessage: fc.Arbitrary<PeerMessage> = fc.record({
  payload,
  fragments: fc.oneof(fc.constant([]), cuts),
  compress: fc.boolean(),
  pingInside: rarely,
});

interface StrayFrame {
  readonly firstByte: number;
  readonly length: number;
}

/** Any opcode and flags, also where they do not belong. */
const strayFrame: fc.Arbitrary<StrayFrame> = fc.record({
  firstByte: fc.oneof(
    fc.constantFrom(0x00, 0x01, 0x09, 0x80, 0xc9, ...Object.values(FirstByte)),
    fc.nat(255),
  ),
  length: fc.constantFrom(0, 1, 2, 125, 126),
});

export const items = fc.array(mostly(peerMessage, strayFrame), { maxLength: 6 });

export const closeCode: fc.Arbitrary<number> = mostly(
  fc.constant(1000),
  fc.constantFrom(999, 1003, 1004, 1006, 1014, 1015, 2999, 4999, 5000),
);

export interface Compression {
  readonly contextTakeover: boolean;
  readonly windowBits: number;
}

export const compression: fc.Arbitrary<Compression> = fc.record({
  contextTakeover: fc.boolean(),
  windowBits: mostly(fc.constant(15), fc.integer({ min: 9, max: 14 })),
});

export class FrameEncoder {
  readonly #isMasked: boolean;
  readonly #compression: Compression | false;
  #window = Buffer.alloc(0);
  #key = 0;

  constructor(isMasked: boolean, compression: Compression | false) {
    this.#isMasked = isMasked;
    this.#compression = compression;
  }

  frame(firstByte: number, body: Uint8Array, declaredLength = body.length): Buffer {
    const header = Buffer.alloc(declaredLength < 126 ? 2 : declaredLength < 65_536 ? 4 : 10);
    header[0] = firstByte;
    header[1] = header.length === 2 ? declaredLength : header.length === 4 ? 126 : 127;
    if (header.length === 4) header.writeUInt16BE(declaredLength, 2);
    if (header.length === 10) header.writeBigUInt64BE(BigInt(declaredLength), 2);
    if (!this.#isMasked) return Buffer.concat([header, body]);

    header[1] |= 0x80;
    const key = Buffer.alloc(4);
    key.writeInt32BE(Math.imul(this.#key++, 0x9e37_79b1));
    const frame = Buffer.concat([header, key, body]);
    for (let at = 0; at < body.length; at++) frame[header.length + 4 + at] ^= key[at & 3];
    return frame;
  }

  close(code: number): Buffer {
    return this.frame(FirstByte.close, Buffer.of(code >> 8, code, ...Buffer.from('adiós')));
  }

  message(message: PeerMessage, bytes = bytesOf(message.payload)): Buffer {
    const isCompressed = message.compress && this.#compression !== false;
    const start = (message.payload.kind === 'text' ? 1 : 2) | (isCompressed ? 0x40 : 0);
    const pieces = cut(isCompressed ? this.#deflate(bytes) : bytes, message.fragments);
    const frames = pieces.map((piece, index) =>
      this.frame((index === 0 ? start : 0) | (index === pieces.length - 1 ? 0x80 : 0), piece),
    );
    if (message.pingInside)
      frames.splice(frames.length >> 1, 0, this.frame(FirstByte.ping, Buffer.from('hi')));
    return Buffer.concat(frames);
  }

  /** The items, and then a Close frame. A stray frame never passes for compressed. */
  conversation(items: readonly (PeerMessage | StrayFrame)[], closeCode: number): Buffer {
    const frames = items.map((item) =>
      'payload' in item
        ? this.message(item)
        : this.frame(item.firstByte & (this.#compression ? 0xbf : 0xff), Buffer.alloc(item.length, 'x')),
    );
    return Buffer.concat([...frames, this.close(closeCode)]);
  }

  #deflate(bytes: Buffer): Buffer {
    const { contextTakeover, windowBits } = this.#compression as Compression;
    const dictionary = this.#window.length > 0 ? this.#window : undefined;
    if (contextTakeover) this.#window = Buffer.concat([this.#window, bytes]).subarray(-(2 ** windowBits));
    const options = { dictionary, windowBits, level: 1, finishFlush: constants.Z_SYNC_FLUSH };
    return deflateRawSync(bytes, options).subarray(0, -4);
  }
}

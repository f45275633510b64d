// The bytes that the load sends and expects, all built before the clock starts.
import { createRequire } from 'node:module';
import { constants, deflateRawSync } from 'node:zlib';
import type { Content, Shape } from '../control.js';

export const FIN = 0x80;
export const COMPRESSED = 0x40;
export const MASKED = 0x80;
export const OPCODE = { continuation: 0, text: 1, binary: 2, close: 8, ping: 9, pong: 10 } as const;
export const DEFLATE_TAIL = Buffer.from([0, 0, 0xff, 0xff]);
const DEFLATE_WINDOW_BYTES = 32 * 1024;
const MASK_KEY = Buffer.from([0x5b, 0xc1, 0x2e, 0x97]);

export const applyMask: (bytes: Buffer, key: Buffer) => void = createRequire(import.meta.url)(
  'bufferutil',
).unmask;

export interface Script {
  /** What must come back, in turn. All have the same length. */
  readonly payloads: readonly Buffer[];
  /** Whether a message may go on after its payload. */
  readonly isOpenEnded?: boolean;
  /** With context takeover: for each payload, the bytes that came before it. */
  readonly dictionaries?: readonly Buffer[];
  /** The first byte of a message, without FIN. */
  readonly kind: number;
  readonly window: number;
  /** What goes out for `window` messages to come back, in turn. */
  readonly batches: readonly Buffer[];
  /** The answers as a server usually sends them: unmasked, and a frame each. The reader corrects compressed ones. */
  usualEcho: Buffer;
}

/** Seeded, so that every peer gets the same bytes. */
function randomIntegers(seed: number): (below: number) => number {
  let state = seed;
  return (below) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * below);
  };
}

/** JSON.stringify spells it the same way, so bytes can be compared. Its names are not all ASCII. */
function makeDocument(bytes: number, seed: number): Buffer {
  const random = randomIntegers(seed);
  const rows: object[] = [];
  const encode = (padding: string) => Buffer.from(JSON.stringify({ rows, padding }));
  while (encode('').length <= bytes) rows.push({ id: random(100_000), name: `café ${random(1000)}` });
  rows.pop();
  return encode('.'.repeat(bytes - encode('').length));
}

function makePayload(content: Content, bytes: number, seed: number): Buffer {
  if (content === 'document') return makeDocument(bytes, seed);
  const random = randomIntegers(seed);
  const payload = Buffer.alloc(bytes, ' ');
  if (content === 'binary') {
    for (let at = 0; at < bytes; at++) payload[at] = random(256);
  } else if (content === 'event') {
    for (let at = payload.write('42["m","'); at < bytes; at++) payload[at] = 0x61 + random(26);
    payload.write('"]', bytes - 2);
  } else if (content === 'cjk') {
    for (let at = 0; at + 3 <= bytes; ) at += payload.write(String.fromCharCode(0x4e00 + random(0x5000)), at);
  } else {
    for (let at = 0; at < bytes; ) {
      const reading = {
        sensor: random(50_000),
        state: random(2) ? 'on' : 'off',
        value: random(100_000) / 100,
      };
      at += payload.write(`${JSON.stringify(reading)},`, at);
    }
  }
  return payload;
}

export function encodeFrame(firstByte: number, body: Buffer, isMasked: boolean): Buffer {
  const { length } = body;
  const header = Buffer.alloc(length < 126 ? 2 : length < 65536 ? 4 : 10);
  header[0] = firstByte;
  header[1] = (isMasked ? MASKED : 0) | (length < 126 ? length : length < 65536 ? 126 : 127);
  if (header.length === 4) header.writeUInt16BE(length, 2);
  if (header.length === 10) header.writeUInt32BE(length, 6);
  if (!isMasked) return Buffer.concat([header, body]);
  const frame = Buffer.concat([header, MASK_KEY, body]);
  applyMask(frame.subarray(frame.length - length), MASK_KEY);
  return frame;
}

export function repeat(message: Buffer, times: number): Buffer {
  return Buffer.alloc(message.length * times, message);
}

function encodeMessage(kind: number, body: Buffer, fragments: number, isMasked: boolean): Buffer {
  const startOf = (index: number) => Math.floor((body.length * index) / fragments);
  const frames = Array.from({ length: fragments }, (_, index) => {
    const firstByte = (index === 0 ? kind : OPCODE.continuation) | (index === fragments - 1 ? FIN : 0);
    return encodeFrame(firstByte, body.subarray(startOf(index), startOf(index + 1)), isMasked);
  });
  return Buffer.concat(frames);
}

/** Each call has its own id and result. Both servers answer in order and spell a reply alike, so bytes can be compared. */
function makeCalls({ method, bytes, window = 1 }: Shape, seed: number): Script {
  const random = randomIntegers(seed);
  const exchanges = Array.from({ length: window }, (_, index) => {
    // These ranges keep the number of digits the same.
    const [id, price, quantity] = [10_000 * seed + index, 100 + random(100), 10 + random(40)];
    const item = String.fromCharCode(...Array.from({ length: bytes }, () => 0x61 + random(26)));
    return [
      { jsonrpc: '2.0', method, params: { item, price, quantity }, id },
      { jsonrpc: '2.0', result: { item, total: price * quantity }, id },
    ].map((message) => Buffer.from(JSON.stringify(message)));
  });
  return {
    payloads: exchanges.map(([, reply]) => reply),
    kind: OPCODE.text,
    window,
    batches: [Buffer.concat(exchanges.map(([call]) => encodeFrame(FIN | OPCODE.text, call, true)))],
    usualEcho: Buffer.concat(exchanges.map(([, reply]) => encodeFrame(FIN | OPCODE.text, reply, false))),
  };
}

function deflate(payload: Buffer, dictionary?: Buffer): Buffer {
  const options = { finishFlush: constants.Z_SYNC_FLUSH, dictionary };
  return deflateRawSync(payload, options).subarray(0, -DEFLATE_TAIL.length);
}

/**
 * With context takeover, a repeated message shrinks to one back-reference. So these differ, and come round again
 * only when they have left the window. One is in flight at a time.
 */
function makeTakeoverEchoes({ bytes, role }: Shape, seed: number): Script {
  const count = Math.ceil((2 * DEFLATE_WINDOW_BYTES) / bytes);
  const text = makePayload('json', count * bytes, seed);
  const starts = Array.from({ length: count }, (_, index) => index * bytes);
  const payloads = starts.map((start) => text.subarray(start, start + bytes));
  const kind = OPCODE.text | COMPRESSED;
  const twice = repeat(text, 2);
  return {
    payloads,
    dictionaries: starts.map((start) =>
      twice.subarray(0, text.length + start).subarray(-DEFLATE_WINDOW_BYTES),
    ),
    kind,
    window: 1,
    // None refers back beyond the first, so the same frames serve for every cycle.
    batches: starts.map((start, index) => {
      const body = deflate(payloads[index], text.subarray(0, start).subarray(-DEFLATE_WINDOW_BYTES));
      return encodeFrame(FIN | kind, body, role !== 'client');
    }),
    usualEcho: encodeFrame(FIN | kind, deflate(payloads[0]), false),
  };
}

export function makeScript(shape: Shape, seed: number): Script {
  if (shape.content === 'takeover') return makeTakeoverEchoes(shape, seed);
  return shape.method ? makeCalls(shape, seed) : makeEchoes(shape, seed);
}

function makeEchoes(
  { pattern, content, bytes, window = 1, fragments = 1, role }: Shape,
  seed: number,
): Script {
  const payload = makePayload(content, bytes, seed);
  const isCompressed = content === 'deflate';
  const kind = (content === 'binary' ? OPCODE.binary : OPCODE.text) | (isCompressed ? COMPRESSED : 0);
  const body = isCompressed ? deflate(payload) : payload;
  // With connection state recovery, Socket.IO adds an argument before an event's closing bracket.
  const isOpenEnded = content === 'event';
  return {
    payloads: [isOpenEnded ? payload.subarray(0, -1) : payload],
    isOpenEnded,
    kind,
    window,
    batches: [
      repeat(encodeMessage(kind, body, fragments, role !== 'client'), pattern === 'chat' ? 1 : window),
    ],
    usualEcho: repeat(encodeFrame(FIN | kind, body, false), window),
  };
}

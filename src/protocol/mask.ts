// Masking (RFC 6455, 5.3). A key is an int32 whose low byte applies first.
import { MASK_WASM_BASE64 } from './mask-wasm.js';

const PAGE_BYTES = 64 * 1024;
const READ_BUFFER_BYTES = 256 * 1024;
/** Small enough to stay in the first-level cache between the copy in and the copy out. */
const WORK_AREA_BYTES = 32 * 1024;
/** Below this, copying through the SIMD memory costs more than it saves. */
const SIMD_COPY_MIN_BYTES = 128;

type MaskRange = (start: number, end: number, key: number) => void;

interface WebAssemblyApi {
  Memory: new (limits: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: { mask: MaskRange } };
}

function loadSimd(): { memory: ArrayBuffer; maskRange: MaskRange } | undefined {
  try {
    const { Memory, Module, Instance } = (globalThis as unknown as { WebAssembly: WebAssemblyApi })
      .WebAssembly;
    const pages = Math.ceil((READ_BUFFER_BYTES + WORK_AREA_BYTES) / PAGE_BYTES);
    const memory = new Memory({ initial: pages, maximum: pages });
    const { exports } = new Instance(new Module(Buffer.from(MASK_WASM_BASE64, 'base64')), {
      env: { memory },
    });
    return { memory: memory.buffer, maskRange: exports.mask };
  } catch {
    // No WebAssembly (--jitless), no SIMD, or no address space for its memory.
    return undefined;
  }
}

const simd = loadSimd();
const maskRange = simd?.maskRange;
const workArea = simd ? new Uint8Array(simd.memory, READ_BUFFER_BYTES, WORK_AREA_BYTES) : new Uint8Array(0);

export const hasSimd: boolean = simd !== undefined;

/** Lies in the SIMD memory, so that what is read into it is unmasked without a copy. */
export const sharedReadBuffer: Buffer = simd
  ? Buffer.from(simd.memory, 0, READ_BUFFER_BYTES)
  : Buffer.allocUnsafeSlow(READ_BUFFER_BYTES);

const sharedMemory = sharedReadBuffer.buffer;

/** The key that applies after `byteCount` bytes. */
export function advanceKey(key: number, byteCount: number): number {
  const bits = (byteCount & 3) << 3;
  return bits === 0 ? key : (key >>> bits) | (key << (32 - bits));
}

export function maskInPlace(bytes: Uint8Array, start: number, end: number, key: number): void {
  if (bytes === sharedReadBuffer && maskRange !== undefined) maskRange(start, end, key);
  else maskInto(bytes, start, end, bytes, start, key);
}

/** Writes `source[start, end)`, masked, to `target` from `at` on. */
export function maskInto(
  source: Uint8Array,
  start: number,
  end: number,
  target: Uint8Array,
  at: number,
  key: number,
): void {
  if (end - start < SIMD_COPY_MIN_BYTES || maskRange === undefined) {
    maskWithoutSimd(source, start, end, target, at, key);
    return;
  }
  for (let from = start; from < end; from += WORK_AREA_BYTES) {
    const length = Math.min(WORK_AREA_BYTES, end - from);
    workArea.set(length === source.length ? source : viewOf(source, from, length));
    maskRange(READ_BUFFER_BYTES, READ_BUFFER_BYTES + length, key);
    target.set(length === WORK_AREA_BYTES ? workArea : workArea.subarray(0, length), at + from - start);
  }
}

export function maskWithoutSimd(
  source: Uint8Array,
  start: number,
  end: number,
  target: Uint8Array,
  at: number,
  key: number,
): void {
  let from = start;
  let to = at;
  for (; from + 4 <= end; from += 4, to += 4) {
    target[to] = source[from] ^ key;
    target[to + 1] = source[from + 1] ^ (key >> 8);
    target[to + 2] = source[from + 2] ^ (key >> 16);
    target[to + 3] = source[from + 3] ^ (key >> 24);
  }
  for (let rest = key; from < end; rest >>= 8) target[to++] = source[from++] ^ rest;
}

/** Cheaper than `Buffer#subarray`, which goes through a subclass's constructor. */
export function viewOf(bytes: Uint8Array, start: number, length: number): Uint8Array {
  if (bytes === sharedReadBuffer) return new Uint8Array(sharedMemory, start, length);
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, length);
}

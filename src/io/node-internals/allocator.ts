// A message that the application may keep needs a fresh buffer. The garbage collector frees these in batches, glibc
// gives each batch back to the kernel, and the next one pays a page fault for every 4 KiB: three quarters of the
// cost of a large message. glibc keeps twice the size of the largest block that it has seen freed, up to 32 MiB
// (mallopt(3), M_MMAP_THRESHOLD). So one such block, never touched, ends the faults.
import { mayUseInternals } from './policy.js';

const LARGEST_COUNTED_BYTES = 32 * 1024 * 1024 - 64 * 1024;
/** A process that moves less than this has nothing to gain, and keeps its heap small. */
const BUSY_BYTES = 64 * 1024 * 1024;

let bytesToGo = BUSY_BYTES;

export function noteFreshBuffer(byteCount: number): void {
  if (bytesToGo <= 0) return;
  bytesToGo -= byteCount;
  if (bytesToGo <= 0 && process.platform === 'linux' && mayUseInternals()) {
    Buffer.allocUnsafeSlow(LARGEST_COUNTED_BYTES);
  }
}

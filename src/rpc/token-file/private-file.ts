// Reads and writes a small file that must be its owner's alone, and that no reader may see half written.
import { randomUUID } from 'node:crypto';
import {
  chmodSync,
  closeSync,
  constants,
  existsSync,
  fchmodSync,
  fstatSync,
  fsyncSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  type Stats,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { Refusal } from './refusal.js';

const MAX_BYTES = 64 * 1024;
/** More than the tick of the coarsest timestamps that file systems have, which is two seconds. */
const SETTLING_MS = 3000;
/** In case a link or a pipe takes the file's place after the first look. Windows lacks these flags. */
const READ_FLAGS = constants.O_RDONLY | (constants.O_NOFOLLOW ?? 0) | (constants.O_NONBLOCK ?? 0);
const IDENTITY = ['dev', 'ino', 'size', 'mtimeMs', 'ctimeMs', 'mode', 'uid'] as const;

export interface Snapshot {
  readonly bytes: Buffer;
  readonly stats: Stats;
  /**
   * Whether any later change must show in the stats. Within one tick of the file system's clock it need not: a new
   * token has the size of the old one, and inode numbers are reused.
   */
  readonly isSettled: boolean;
}

export function readPrivate(path: string): Snapshot {
  const startedAt = Date.now();
  // Opening a device can have effects of its own, so look first.
  checkPrivate(lstatSync(path));
  return withOpen(openSync(path, READ_FLAGS), (descriptor) => {
    const stats = fstatSync(descriptor);
    checkPrivate(stats);
    const bytes = Buffer.alloc(stats.size);
    let length = 0;
    for (let count = -1; count !== 0 && length < bytes.length; length += count) {
      count = readSync(descriptor, bytes, length, bytes.length - length, length);
    }
    return { bytes: bytes.subarray(0, length), stats, isSettled: startedAt - stats.ctimeMs > SETTLING_MS };
  });
}

/** Whether the file is sure to be as it was. */
export function isFresh(path: string, { stats, isSettled }: Snapshot): boolean {
  if (!isSettled) return false;
  const now = lstatSync(path);
  return IDENTITY.every((field) => now[field] === stats[field]);
}

/** Does nothing if anything has that name, or gets it in the meantime. */
export function createPrivate(path: string, text: string): void {
  if (lstatSync(path, { throwIfNoEntry: false }) !== undefined) return;
  makeFolders(dirname(path));
  // Unlike a rename, a link never replaces, so of several processes the first wins and the rest read its file.
  withDraft(path, text, (draft) => unlessTaken(() => linkSync(draft, path)));
}

/** Returns false, and leaves the file alone, if it has changed since `expected` was read. */
export function replacePrivate(path: string, text: string, expected: Snapshot): boolean {
  if (Buffer.byteLength(text) > MAX_BYTES) {
    throw new Refusal(
      `would grow beyond ${MAX_BYTES} bytes. Remove some of the fields that were added to it`,
    );
  }
  return withDraft(path, text, (draft) => {
    // Flushing the draft took long enough for another process to write.
    if (!readPrivate(path).bytes.equals(expected.bytes)) return false;
    renameSync(draft, path);
    return true;
  });
}

function checkPrivate(stats: Stats): void {
  if (stats.isSymbolicLink())
    throw new Refusal('is a symbolic link. Name the file itself, or remove the link');
  if (!stats.isFile()) throw new Refusal('is not a regular file. Choose another path');
  // Windows has neither user ids nor these permission bits.
  const user = process.geteuid?.();
  if (user !== undefined && stats.uid !== user) {
    throw new Refusal(
      `belongs to user ${stats.uid}, and this is user ${user}. Run as its owner, or choose another path`,
    );
  }
  if (user !== undefined && (stats.mode & 0o077) !== 0) {
    const mode = (stats.mode & 0o777).toString(8).padStart(3, '0');
    throw new Refusal(
      `is open to group or others (mode ${mode}). Run chmod 600 on it, and then rotate the token, which may be known`,
    );
  }
  if (stats.size > MAX_BYTES) {
    throw new Refusal(`has more than ${MAX_BYTES} bytes. Check the path, as this is hardly a token file`);
  }
}

/** One by one, since a umask can take away even the owner's right to make the next. */
function makeFolders(folder: string): void {
  if (existsSync(folder) || dirname(folder) === folder) return;
  makeFolders(dirname(folder));
  if (!unlessTaken(() => mkdirSync(folder, 0o700))) return;
  chmodSync(folder, 0o700);
  flushFolder(dirname(folder));
}

/** Puts `text` on the disk under a temporary name beside `path`, for `publish` to give it the real one. */
function withDraft(path: string, text: string, publish: (draft: string) => boolean): boolean {
  const folder = dirname(path);
  const draft = join(folder, `.token-${randomUUID()}.tmp`);
  const opened = openSync(draft, 'wx', 0o600);
  let isPublished: boolean;
  try {
    withOpen(opened, (descriptor) => {
      // The umask can only have narrowed it.
      fchmodSync(descriptor, 0o600);
      writeFileSync(descriptor, text);
      fsyncSync(descriptor);
    });
    isPublished = publish(draft);
  } finally {
    rmSync(draft, { force: true });
  }
  if (isPublished) flushFolder(folder);
  return isPublished;
}

/** So that a power cut does not bring the old token back. */
function flushFolder(folder: string): void {
  try {
    withOpen(openSync(folder, 'r'), fsyncSync);
  } catch {
    // Windows and some file systems cannot, and the change has been made in any case.
  }
}

/** Returns false if the name that `make` wanted exists. */
function unlessTaken(make: () => void): boolean {
  try {
    make();
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  }
}

function withOpen<Result>(descriptor: number, use: (descriptor: number) => Result): Result {
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

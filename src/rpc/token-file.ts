import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { invalidArgument } from '../common/errors.js';
import type { SessionToken, TokenSource } from './server/api.js';
import { firstText, nextText, parse } from './token-file/format.js';
import {
  createPrivate,
  isFresh,
  readPrivate,
  replacePrivate,
  type Snapshot,
} from './token-file/private-file.js';
import { Refusal, withPath } from './token-file/refusal.js';

/** An attempt fails only because another process has rotated in the meantime. */
const MAX_ROTATION_ATTEMPTS = 100;

/**
 * The secret that opens a session, in a file that only its owner can read. All of it is synchronous, and throws
 * `ERR_TOKEN_FILE` for a file that cannot be trusted.
 */
export class TokenFile implements TokenSource {
  readonly #path: string;
  #known: { readonly snapshot: Snapshot; readonly secret: SessionToken } | null = null;

  private constructor(path: string | URL) {
    this.#path = absolute(path);
  }

  /** Creates the file, and its folders, if it is missing. */
  static open(path: string | URL): TokenFile {
    const file = new TokenFile(path);
    withPath(file.#path, 'opened', () => createPrivate(file.#path, firstText()));
    file.current();
    return file;
  }

  /** For clients. Checks the file as `open` does, and never creates it. */
  static read(path: string | URL): SessionToken {
    return new TokenFile(path).current();
  }

  /** Absolute, so that a change of the working directory does not matter. */
  get path(): string {
    return this.#path;
  }

  get token(): string {
    return this.current().token;
  }

  get epoch(): number {
    return this.current().epoch;
  }

  /** What the file holds now. Costs one `lstat`, unless the file has just changed. */
  current(): SessionToken {
    return withPath(this.#path, 'read', () => {
      if (this.#known === null || !isFresh(this.#path, this.#known.snapshot)) {
        this.#known = null;
        const snapshot = readPrivate(this.#path);
        this.#known = { snapshot, secret: parse(snapshot.bytes).secret };
      }
      return this.#known.secret;
    });
  }

  /** Stores a new token under the next epoch, which ends every session in every process. Returns the two. */
  rotate(): SessionToken {
    return withPath(this.#path, 'rotated', () => {
      this.#known = null;
      for (let attempt = 0; attempt < MAX_ROTATION_ATTEMPTS; attempt++) {
        const snapshot = readPrivate(this.#path);
        const text = nextText(parse(snapshot.bytes));
        if (replacePrivate(this.#path, text, snapshot)) return parse(Buffer.from(text)).secret;
      }
      throw new Refusal('keeps changing. Stop the other program that writes it, and try again');
    });
  }

  toJSON(): { path: string } {
    return { path: this.#path };
  }

  /** Some loggers ask `inspect` to call getters. */
  [inspect.custom](): string {
    return `TokenFile ${inspect(this.toJSON())}`;
  }
}

function absolute(path: unknown): string {
  const name = path instanceof URL && path.protocol === 'file:' ? fileURLToPath(path) : path;
  if (typeof name === 'string' && name !== '' && !name.includes('\0')) return resolve(name);
  throw invalidArgument('A TokenFile takes a path or a file: URL');
}

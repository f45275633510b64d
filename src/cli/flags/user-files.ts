// Reads the files that flags name, however an editor or a shell has saved them.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { type Failure, messageOf, usageFailure } from '../exit.js';

interface PemBlock {
  /** Such as CERTIFICATE. */
  readonly label: string;
  readonly pem: string;
}

/** The encoding that a byte-order mark announces, or else UTF-8. */
export function encodingOf(start: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if (start[0] === 0xff && start[1] === 0xfe) return 'utf-16le';
  return start[0] === 0xfe && start[1] === 0xff ? 'utf-16be' : 'utf-8';
}

export class UserFile {
  readonly bytes: Buffer;
  readonly #name: string;

  constructor(flag: string, path: string) {
    if (path.includes('-----BEGIN '))
      throw usageFailure(`--${flag} takes the path of a file, not its content`);
    this.#name = `--${flag} ${path}`;
    try {
      this.bytes = readFileSync(path);
    } catch (error) {
      const reason = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
      throw this.failure(`cannot be read: ${reason ?? messageOf(error)}`);
    }
  }

  failure(problem: string, hint?: string): Failure {
    return usageFailure(`${this.#name} ${problem}`, hint);
  }

  firstLine(): string {
    const encoding = encodingOf(this.bytes);
    if (encoding === 'utf-8' && (!isUtf8(this.bytes) || this.bytes.includes(0))) {
      throw this.failure('is not UTF-8', 'Save it as UTF-8.');
    }
    return new TextDecoder(encoding).decode(this.bytes).split(/[\r\n]/, 1)[0];
  }

  /** Each block is written afresh, as OpenSSL silently skips those whose layout it dislikes. */
  pemBlocks(): PemBlock[] {
    // PEM is ASCII, so without its zero bytes UTF-16 reads the same as any other encoding.
    const ascii = this.bytes.toString('latin1').replace(/[\0\x80-\xff]/g, '');
    // Line breaks stay spelt out in a value that was copied from JSON or an .env file.
    const text = ascii.replace(/\\[rn]/g, '\n');
    const blocks = text.matchAll(
      /-----BEGIN ([A-Z\d ]+)-----(.*?)(?:(-----END \1-----)|(?=-----BEGIN )|$)/gs,
    );
    return Array.from(blocks, ([, label, body, end]) => {
      if (end === undefined) throw this.failure(`is cut short: BEGIN ${label} has no END line`);
      return { label, pem: `-----BEGIN ${label}-----\n${tidyBody(body)}${end}\n` };
    });
  }
}

function tidyBody(body: string): string {
  // Only keys that are encrypted in the old way (RFC 1421) have headers.
  const header = /(?:Proc-Type|DEK-Info): *\S+/g;
  const headers = body.match(header);
  const base64 = body.replace(header, '').replace(/\s/g, '');
  return `${headers ? `${headers.join('\n')}\n\n` : ''}${base64.replace(/.{1,64}/g, '$&\n')}`;
}

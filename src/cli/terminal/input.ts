// Reads the standard input, as bytes or lines. Unlike readline, it never replaces bytes that it cannot decode.

import { isUtf8 } from 'node:buffer';
import { ReadStream } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ExitCode, Failure } from '../exit.js';
import { encodingOf } from '../flags/user-files.js';

const LINE_FEED = 0x0a;
/** Bounds what an input without line breaks can take up. */
const MAX_LINE_MIB = 128;

/** The standard input, which can be ended early without hiding what was already there to read. */
export class StandardInput implements AsyncIterable<Buffer> {
  #isEnded = false;

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    try {
      yield* process.stdin;
    } catch (error) {
      if (!this.#isEnded) throw error;
    }
  }

  async endAfterBuffered(): Promise<void> {
    // All of a file is there already, so the next read says whether any is left.
    if (process.stdin instanceof ReadStream) return;
    // The first turn may be past its poll for input. The second has a whole one.
    await nextTurn();
    await nextTurn();
    this.#isEnded = true;
    process.stdin.destroy();
  }
}

/** Yields each line without its LF or CRLF. The last one needs neither. */
export async function* readLines(input: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let parts: Buffer[] = [];
  let length = 0;
  let number = 1;

  function append(part: Buffer): void {
    parts.push(part);
    length += part.length;
    if (length > MAX_LINE_MIB * 2 ** 20)
      throw notText(`Line ${number} of the input is over ${MAX_LINE_MIB} MiB`);
  }

  function takeLine(): string {
    const bytes = parts.length === 1 ? parts[0] : Buffer.concat(parts);
    if (!isUtf8(bytes)) throw notText(`Line ${number} of the input is not UTF-8`);
    parts = [];
    length = 0;
    const line = number++ === 1 ? bytes.toString().replace(/^\ufeff/, '') : bytes.toString();
    return line.endsWith('\r') ? line.slice(0, -1) : line;
  }

  for await (const chunk of toUtf8(input)) {
    let start = 0;
    for (let end = chunk.indexOf(LINE_FEED); end !== -1; end = chunk.indexOf(LINE_FEED, start)) {
      append(chunk.subarray(start, end));
      yield takeLine();
      start = end + 1;
    }
    if (start < chunk.length) append(chunk.subarray(start));
  }
  const last = takeLine();
  if (last !== '') yield last;
}

/** Converts UTF-16 with a byte-order mark, which is what `>` writes in Windows PowerShell. */
async function* toUtf8(input: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let convert: Converter | undefined;
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of input) {
    if (convert !== undefined) {
      yield convert(chunk, true);
      continue;
    }
    held = Buffer.concat([held, chunk]);
    const mayBePartialBom = held.length < 2 && held.every((byte) => byte >= 0xfe);
    if (mayBePartialBom) continue;
    convert = converterFrom(encodingOf(held));
    yield convert(held, true);
  }
  yield convert ? convert(Buffer.alloc(0), false) : held;
}

type Converter = (chunk: Buffer, hasMore: boolean) => Buffer;

function converterFrom(encoding: string): Converter {
  if (encoding === 'utf-8') return (chunk) => chunk;
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (chunk, hasMore) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: hasMore }));
    } catch {
      throw notText('The input starts as UTF-16, but does not go on as such');
    }
  };
}

function notText(message: string): Failure {
  return new Failure(ExitCode.failed, message, 'To send bytes as they are, use --binary.');
}

// Writes to the standard output, with a peer's text made safe for a terminal.

import { escapeControls } from '../../common/errors.js';
import type { Message } from '../../index.js';
import { ExitCode, Failure, messageOf, rootCodeOf } from '../exit.js';

/** Deeper levels are not indented further, or a short text could print as a huge one. */
const MAX_INDENTS = 32;
const SHOWN_BYTES = 64;

/** Throws unless the reader has merely left, as `head` does once it has all that it wants. */
export function checkOutputError(error: Error): void {
  if (rootCodeOf(error) === 'EPIPE') return;
  throw new Failure(ExitCode.failed, `Cannot write the output: ${messageOf(error)}`);
}

/** Resolves with the error, if there is one. */
export function writeAndFlush(text: string): Promise<Error | null | undefined> {
  return new Promise((resolve) => process.stdout.write(text, resolve));
}

/** Control characters are spelt out, wherever the output goes. In a JSON string, that keeps the value. */
export async function printLines(lines: readonly string[]): Promise<void> {
  const error = await writeAndFlush(lines.map((line) => `${escapeControls(line)}\n`).join(''));
  if (error) checkOutputError(error);
}

/** One line for each text, except on a terminal. */
export function printJson(...texts: string[]): Promise<void> {
  return printLines(texts.flatMap((text) => layOut(text, process.stdout.isTTY).split('\n')));
}

/** Changes only the blanks of valid JSON, so every number keeps its digits. */
export function layOut(json: string, isIndented = false): string {
  let isInString = false;
  let depth = 0;
  const newLine = (): string => (isIndented ? `\n${'  '.repeat(Math.min(depth, MAX_INDENTS))}` : '');
  return json.replace(/\\.|\[\s*\]|\{\s*\}|["[\]{},:]|\s+/g, (token) => {
    if (token === '"') isInString = !isInString;
    if (isInString) return token;
    if (token === '[' || token === '{') depth++;
    if (token === ']' || token === '}') {
      depth--;
      return newLine() + token;
    }
    if (token === '[' || token === '{' || token === ',') return token + newLine();
    return token === ':' && isIndented ? ': ' : token.replace(/\s+/, '');
  });
}

/** Line breaks and tabs stay, as they only move forward. Every other control character is spelt out. */
export function displayLines(message: Message): string[] {
  if (!message.isText) return [describeBytes(message.bytes)];
  return message.text.split(/\r?\n/).map((line) => line.replace(/[^\t]+/g, escapeControls));
}

function describeBytes(bytes: Buffer): string {
  const hex = bytes.toString('hex', 0, SHOWN_BYTES).replace(/../g, ' $&');
  const count = bytes.length === 1 ? '1 byte' : `${bytes.length} bytes`;
  return `[binary, ${count}]${hex}${bytes.length > SHOWN_BYTES ? ' ...' : ''}`;
}

export function formatColumns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

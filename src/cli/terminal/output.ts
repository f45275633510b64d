// Writing to the standard output.
import { escapeControls } from '../../common/errors.js';
import { ExitCode, Failure, messageOf, rootCodeOf } from '../exit.js';

/** Deeper levels are not indented further, or a short text could print as a huge one. */
const MAX_INDENTS = 32;

/** Throws unless the reader has merely left, as `head` does once it has all that it wants. */
export function checkOutputError(error: Error): void {
  if (rootCodeOf(error) === 'EPIPE') return;
  throw new Failure(ExitCode.failed, `Cannot write the output: ${messageOf(error)}`);
}

/** Control characters are spelt out, wherever the output goes. In a JSON string, that keeps the value. */
export async function printLines(lines: readonly string[]): Promise<void> {
  const text = lines.map((line) => `${escapeControls(line)}\n`).join('');
  const error = await new Promise<Error | null | undefined>((resolve) => process.stdout.write(text, resolve));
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

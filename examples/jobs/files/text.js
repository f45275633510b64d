// Reads what people write by hand. Where JSON.parse would silently change the meaning, it refuses.
import { readFileSync } from 'node:fs';

const TOKENS = /("(?:[^"\\]|\\.)*")(\s*:)?|[{}]|-?\d[\d.eE+-]*/g;

/** UTF-8, or UTF-16 with a byte order mark, as Windows PowerShell writes it. */
export function readText(path) {
  const bytes = readFileSync(path);
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${path} is not UTF-8. Save it as UTF-8`);
  }
}

export function parseJson(text, subject) {
  const fail = (index, problem) => {
    const line = index === undefined ? '' : `, line ${text.slice(0, index).split('\n').length}`;
    throw new Error(`${subject}${line}: ${problem}`);
  };
  let value;
  try {
    value = JSON.parse(text);
  } catch ({ message }) {
    fail(/position (\d+)/.exec(message)?.[1], `expected JSON, with no comment or trailing comma. ${message}`);
  }
  const objects = [];
  for (const { 0: token, 1: string, 2: colon, index } of text.matchAll(TOKENS)) {
    if (token === '{') objects.push(new Set());
    else if (token === '}') objects.pop();
    else if (colon !== undefined) {
      const name = JSON.parse(string);
      if (objects.at(-1).has(name)) fail(index, `${string} is there twice`);
      objects.at(-1).add(name);
    } else if (string === undefined) {
      const isHeld = /^-?\d+$/.test(token) ? Number.isSafeInteger : Number.isFinite;
      if (!isHeld(Number(token))) fail(index, `${token} is too large for a number. Put it in quotes`);
    }
  }
  return value;
}

export const readJson = (path) => parseJson(readText(path), path);

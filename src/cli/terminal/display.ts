// A peer's messages, made safe for a terminal.

import { escapeControls, quote } from '../../common/errors.js';
import type { CloseInfo, Message } from '../../index.js';

const SHOWN_BYTES = 64;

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

export function describeClose({ code, reason }: CloseInfo): string {
  return reason ? `${code} ${quote(reason)}` : String(code);
}

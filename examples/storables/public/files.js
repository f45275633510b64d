// A file travels inside a call, as base64.
import { element } from './dom.js';

/** The server checks this too, but it closes the connection on a message far above it. */
const MAX_FILE_BYTES = 256 * 1024;

export async function toUpload(file) {
  if (file.size > MAX_FILE_BYTES) throw new Error('A file has at most 256 KiB');
  const bytes = new Uint8Array(await file.arrayBuffer());
  return { name: file.name, base64: btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join('')) };
}

/** A blob has this page's origin. With this type a browser saves it and never runs it, whatever its name. */
export function download({ name, base64 }) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes], { type: 'application/octet-stream' }));
  element('a', { href, download: name }).click();
  URL.revokeObjectURL(href);
}

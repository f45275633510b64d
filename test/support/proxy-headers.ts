// PROXY protocol headers by hand, without anything from src/.
import { hex } from './raw-frames.js';

/** `start` is the version and command, and then the family and protocol. All are in hex. */
export function binaryHeader(start, rest = '') {
  const body = hex(rest);
  const length = Buffer.from([body.length >> 8, body.length & 0xff]);
  return Buffer.concat([hex(`0d0a0d0a000d0a515549540a ${start}`), length, body]);
}

export function textHeader(address) {
  const [family, destination] = address.includes(':') ? ['TCP6', '::1'] : ['TCP4', '127.0.0.1'];
  return Buffer.from(`PROXY ${family} ${address} ${destination} 50000 443\r\n`);
}

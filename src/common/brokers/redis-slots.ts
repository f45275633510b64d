// Where things go in a Redis Cluster. It is part of the stored format: all nodes must agree, in every release.

const SLOTS = 16_384;

/** One hash tag for each partition. Their slots are evenly spaced, so that primaries with equal ranges share them. */
export const TAGS: readonly string[] = [
  18, 3, 65, 223, 19, 2, 64, 222, 265, 23, 218, 49, 264, 22, 219, 48,
].map((tag) => `{${tag}}`);

/** CRC-16/XMODEM, which Redis hashes keys with. */
function crc16(text: string): number {
  let crc = 0;
  for (const byte of Buffer.from(text)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc;
}

/** What stands between a key's first `{` and the next `}`, if anything does. */
export function hashTagOf(key: string): string | undefined {
  return /^[^{]*\{([^}]+)\}/.exec(key)?.[1];
}

export function slotOf(key: string): number {
  return crc16(hashTagOf(key) ?? key) % SLOTS;
}

/** For a connection's id or a channel's name. */
export function partitionOf(name: string): number {
  return crc16(name) % TAGS.length;
}

/** The kind of a reply which says that a command has not run, as its slot has moved or is moving. */
export function redirectionOf(error: unknown): string | undefined {
  return error instanceof Error ? /^(MOVED|ASK|TRYAGAIN) /.exec(error.message)?.[1] : undefined;
}

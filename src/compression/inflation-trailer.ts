// Tells a whole compressed message from one that stops inside a block.
import { randomBytes } from 'node:crypto';
import { ProtocolError } from '../common/errors.js';
import { Block } from '../io/blocks.js';
import { CloseCode } from '../protocol/close.js';
import type { Inflation } from './zlib.js';

/** Random, so that no message can bring it about by itself. */
export const MARK: Buffer = randomBytes(16);
const MARK_LENGTHS = Buffer.from([MARK.length, 0, ~MARK.length, 0xff]);
/** An empty final block, and one byte to spare. */
const STOP = Buffer.from([1, 0, 0, 0xff, 0xff, 0]);
/**
 * Follows each message. A whole one ends with the header of a stored block, which RFC 7692 (7.2.2) completes as
 * an empty one. But a cut block can take those four bytes for its data, and Node does not tell where zlib stands.
 * So the block gets the mark to hold: only after a whole message does the trailer inflate to just that.
 */
export const TRAILER: Block = new Block(Buffer.concat([MARK_LENGTHS, MARK, STOP]));
export const TRAILER_BYTES: number = TRAILER.bytes.length;
/** The most that a cut block can make of the trailer: 258 bytes of every two bits. */
export const MAX_TRAILER_OUTPUT: number = 4 * 258 * (TRAILER_BYTES + 1);

/**
 * For a message that was inflated in one go with the trailer. Throws if a block was cut. Returns false if it takes
 * an `InflationJob` to tell, or to read the blocks behind a final one, which RFC 7692 allows (7.2.1).
 */
export function takeTrailerOff(input: Block, { output, unread }: Inflation): boolean {
  if (unread >= TRAILER_BYTES) {
    return (
      unread === TRAILER_BYTES ||
      isEmptyBlock(input.bytes.subarray(input.end - unread, input.end - TRAILER_BYTES))
    );
  }
  return takeMarkOff(output, unread);
}

/** Throws if a block was cut, and returns false if one may have been. */
export function takeMarkOff(output: Block, unread: number): boolean {
  if (!stoppedBehindMark(unread) || !endsWith(output, MARK)) throw cutBlock();
  output.end -= MARK.length;
  // They are the message's own last bytes, or else a cut stored block has copied them from the trailer.
  return !endsWith(output, MARK_LENGTHS);
}

/** The final block was ours, or the one that holds the mark. */
export function stoppedBehindMark(unread: number): boolean {
  return unread === 1 || unread === STOP.length;
}

/** The usual thing behind a final block (7.2.3.4), which is not worth a new zlib state. */
export function isEmptyBlock(rest: Buffer): boolean {
  return rest.length === 1 && rest[0] === 0;
}

function endsWith({ bytes, end }: Block, suffix: Buffer): boolean {
  const start = end - suffix.length;
  if (start < 0) return false;
  for (let at = 0; at < suffix.length; at++) if (bytes[start + at] !== suffix[at]) return false;
  return true;
}

export function cutBlock(): ProtocolError {
  return corrupt(new Error('it ends inside a block'));
}

export function corrupt(cause: unknown): ProtocolError {
  const message = `A compressed message is corrupt: ${(cause as Error).message}`;
  return new ProtocolError('ERR_INVALID_DEFLATE', CloseCode.invalidPayload, message, { cause });
}

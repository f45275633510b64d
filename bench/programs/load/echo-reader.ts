// Counts the messages that come back on one connection, and throws unless each is the one that is due.
import { constants, inflateRawSync } from 'node:zlib';
import {
  applyMask,
  COMPRESSED,
  DEFLATE_TAIL,
  encodeFrame,
  FIN,
  MASKED,
  OPCODE,
  repeat,
  type Script,
} from './script.js';

const LONGEST_HEADER_BYTES = 14;
const rotatedKey = Buffer.alloc(4);
/** Compressed bytes that were seen to inflate to a payload, so that their like needs no inflating. */
const provenBodies = new WeakMap<Buffer, Buffer>();

function wrongEcho(what: string): Error {
  return new Error(`A message came back with the wrong ${what}`);
}

export class EchoReader {
  readonly #script: Script;
  readonly #onPing: (payload: Buffer) => void;
  readonly #header = Buffer.alloc(LONGEST_HEADER_BYTES);
  /** Which of the script's payloads is due. */
  #turn = 0;
  #headerBytes = 0;
  #isInPayload = false;
  #frameBytes = 0;
  #frameOffset = 0;
  #messageOffset = 0;
  #compressedParts: Buffer[] = [];
  #controlParts: Buffer[] = [];

  constructor(script: Script, onPing: (payload: Buffer) => void) {
    this.#script = script;
    this.#onPing = onPing;
  }

  /** Returns how many messages ended in the first `length` bytes of `chunk`. */
  read(chunk: Buffer, length: number): number {
    let messages = 0;
    let at = 0;
    let mayBeUsual = true;
    while (at < length) {
      if (mayBeUsual && this.#headerBytes === 0 && this.#messageOffset === 0) {
        // One comparison for a run of whole messages keeps the load cheaper than what it drives.
        const { usualEcho, window } = this.#script;
        const echoBytes = usualEcho.length / window;
        const count = Math.min(window - this.#turn, Math.floor((length - at) / echoBytes));
        const runBytes = count * echoBytes;
        const from = this.#turn * echoBytes;
        mayBeUsual = count > 0 && chunk.compare(usualEcho, from, from + runBytes, at, at + runBytes) === 0;
        if (mayBeUsual) {
          messages += count;
          this.#advance(count);
          at += runBytes;
          continue;
        }
      }
      if (this.#isInPayload) {
        const end = Math.min(length, at + this.#frameBytes - this.#frameOffset);
        this.#readPayload(chunk.subarray(at, end));
        at = end;
      } else {
        this.#readHeaderByte(chunk[at++]);
      }
      if (this.#isInPayload && this.#frameOffset === this.#frameBytes && this.#endFrame()) messages++;
    }
    return messages;
  }

  get #payload(): Buffer {
    return this.#script.payloads[this.#turn];
  }

  #advance(messages: number): void {
    this.#turn = (this.#turn + messages) % this.#script.payloads.length;
  }

  get #opcode(): number {
    return this.#header[0] & 0x0f;
  }

  #readHeaderByte(byte: number): void {
    const header = this.#header;
    header[this.#headerBytes++] = byte;
    const shortLength = header[1] & ~MASKED;
    const lengthBytes = shortLength < 126 ? 0 : shortLength === 126 ? 2 : 8;
    if (this.#headerBytes < 2 + lengthBytes + (header[1] & MASKED ? 4 : 0)) return;

    if (lengthBytes === 0) this.#frameBytes = shortLength;
    else this.#frameBytes = lengthBytes === 2 ? header.readUInt16BE(2) : header.readUIntBE(4, 6);
    this.#frameOffset = 0;
    this.#isInPayload = true;
    const expectedKind = this.#messageOffset === 0 ? this.#script.kind : OPCODE.continuation;
    if (this.#opcode < OPCODE.close && (header[0] & ~FIN) !== expectedKind)
      throw wrongEcho('type or compression');
  }

  #readPayload(part: Buffer): void {
    if (this.#header[1] & MASKED) {
      const keyStart = this.#headerBytes - 4;
      for (let index = 0; index < 4; index++) {
        rotatedKey[index] = this.#header[keyStart + ((this.#frameOffset + index) % 4)];
      }
      applyMask(part, rotatedKey);
    }
    this.#frameOffset += part.length;
    if (this.#opcode >= OPCODE.close) {
      this.#controlParts.push(Buffer.from(part));
      return;
    }
    const { kind, isOpenEnded } = this.#script;
    const payload = this.#payload;
    const start = this.#messageOffset;
    this.#messageOffset += part.length;
    if (kind & COMPRESSED) this.#compressedParts.push(Buffer.from(part));
    else if (this.#messageOffset > payload.length && !isOpenEnded) throw wrongEcho('length');
    else if (start < payload.length) {
      const end = Math.min(this.#messageOffset, payload.length);
      if (part.compare(payload, start, end, 0, end - start) !== 0) throw wrongEcho('bytes');
    }
  }

  /** Returns whether a message ends with this frame. */
  #endFrame(): boolean {
    this.#isInPayload = false;
    this.#headerBytes = 0;
    if (this.#opcode >= OPCODE.close) {
      const payload = Buffer.concat(this.#controlParts.splice(0));
      if (this.#opcode === OPCODE.ping) this.#onPing(payload);
      if (this.#opcode !== OPCODE.close) return false;
      throw new Error(
        `A connection was closed with ${payload.length < 2 ? 'no code' : payload.readUInt16BE()}`,
      );
    }
    if (!(this.#header[0] & FIN)) return false;
    if (this.#script.kind & COMPRESSED) this.#checkCompressed();
    else if (this.#messageOffset < this.#payload.length) throw wrongEcho('length');
    this.#messageOffset = 0;
    this.#advance(1);
    return true;
  }

  #checkCompressed(): void {
    const body = Buffer.concat([...this.#compressedParts.splice(0), DEFLATE_TAIL]);
    if (provenBodies.get(this.#payload)?.equals(body)) return;
    const dictionary = this.#script.dictionaries?.[this.#turn];
    const inflated = inflateRawSync(body, { finishFlush: constants.Z_SYNC_FLUSH, dictionary });
    if (!inflated.equals(this.#payload)) throw wrongEcho('bytes');
    provenBodies.set(this.#payload, body);
    if (dictionary) return;
    // Each server compresses in its own way. From now on, runs of this one's frames take one comparison.
    const { kind, window } = this.#script;
    this.#script.usualEcho = repeat(
      encodeFrame(FIN | kind, body.subarray(0, -DEFLATE_TAIL.length), false),
      window,
    );
  }
}

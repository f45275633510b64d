import { type Compression, FirstByte, FrameEncoder, type PeerMessage } from '../generators/frames.js';
import { bytesOf } from '../generators/payloads.js';
import type { Role } from '../simulation/endpoints.js';
import type { MemoryTransport } from '../simulation/memory-transport.js';
import type { World } from '../simulation/world.js';
import { fingerprint, WsReader } from '../simulation/ws-reader.js';

/** The far end. It reads with ws, and remembers what it has sent. */
export class Peer {
  readonly reader: WsReader;
  /** Each message, with the count of bytes on the wire up to its end. */
  readonly sent: { message: string; endsAt: number }[] = [];
  lastPing: string | undefined;
  longestBytes = 0;
  hasSentClose = false;
  hasBrokenProtocol = false;
  readonly #socket: MemoryTransport;
  readonly #encoder: FrameEncoder;
  #withheld: Buffer = Buffer.alloc(0);
  #bytesSent = 0;

  constructor(world: World, socket: MemoryTransport, role: Role, compression: Compression | false) {
    this.#socket = socket;
    this.#encoder = new FrameEncoder(role === 'client', compression);
    this.reader = new WsReader(world, role, compression);
    socket.onOutput = (bytes) => this.reader.write(bytes);
  }

  /** The messages that the library has read to their last byte. */
  get arrived(): string[] {
    return this.sent.filter(({ endsAt }) => endsAt <= this.#socket.bytesRead).map(({ message }) => message);
  }

  send(message: PeerMessage, withheld: number): void {
    if (this.hasSentClose || this.hasBrokenProtocol) return;
    const bytes = bytesOf(message.payload);
    this.longestBytes = Math.max(this.longestBytes, bytes.length);
    this.#write(this.#encoder.message(message, bytes), withheld);
    this.sent.push({ message: fingerprint(message.payload.kind === 'text', bytes), endsAt: this.#bytesSent });
  }

  ping(): void {
    this.lastPing = `ping at ${this.#bytesSent}`;
    this.#write(this.#encoder.frame(FirstByte.ping, Buffer.from(this.lastPing)));
  }

  close(): void {
    if (!this.hasSentClose) this.#write(this.#encoder.close(4000));
    this.hasSentClose = true;
  }

  breakProtocol(): void {
    this.hasBrokenProtocol = true;
    this.#write(this.#encoder.frame(0x83, Buffer.alloc(0)));
  }

  /** Does what a well-behaved peer owes by now. */
  answer(): void {
    this.#write(Buffer.alloc(0));
    for (const ping of this.reader.pings.splice(0)) this.#write(this.#encoder.frame(FirstByte.pong, ping));
    if (this.reader.closeCode === undefined) return;
    this.close();
    this.#socket.peerEnds();
  }

  #write(bytes: Buffer, withheld = 0): void {
    const all = Buffer.concat([this.#withheld, bytes]);
    const end = Math.max(all.length - withheld, 0);
    this.#bytesSent += bytes.length;
    this.#withheld = all.subarray(end);
    this.#socket.peerWrites(all.subarray(0, end));
  }
}

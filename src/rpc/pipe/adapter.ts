// Shows a pipe to a WebSocketServer as a WebSocket. So a call on a pipe has a real connection, with the same queues,
// limits and closing as any other.
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { ignore } from '../../common/promises.js';
import { encodeFrame, FrameParser, Opcode } from '../../protocol/index.js';
import { MAX_MESSAGE_BYTES, PipeParser, prefixFor } from './framing.js';

export const UPGRADE_REQUEST = {
  method: 'GET',
  url: '/',
  httpVersion: '1.1',
  headers: {
    host: 'localhost',
    connection: 'Upgrade',
    upgrade: 'websocket',
    'sec-websocket-version': '13',
    'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
  },
} as const;

const NORMAL_CLOSURE = Buffer.from([0x03, 0xe8]);
const ZERO_KEY = new Uint8Array(4);

export class PipeAdapter extends Duplex {
  readonly #socket: Socket;
  readonly #incoming: PipeParser;
  readonly #outgoing: FrameParser;
  /** Of the message on its way out. */
  #pieces: Buffer[] = [];
  #length = 0;
  #isFinalFrame = false;
  #isPastHead = false;
  #hasInputEnded = false;
  #heardAt = performance.now();

  constructor(socket: Socket) {
    super();
    this.#socket = socket;
    let opcode: Opcode = Opcode.text;
    this.#incoming = new PipeParser({
      onMessageStart: () => {
        opcode = Opcode.text;
      },
      // A fragment for each piece leaves room for control frames.
      onPiece: (piece, fin) => {
        this.#pushFrame(opcode, piece, fin);
        opcode = Opcode.continuation;
      },
    });
    this.#outgoing = new FrameParser(
      {
        onFrameStart: (_opcode, _length, fin) => {
          this.#isFinalFrame = fin;
        },
        onPayload: (chunk, start, end, remaining) =>
          this.#forward(chunk.subarray(start, end), remaining === 0 && this.#isFinalFrame),
        onControlFrame: (kind, payload) =>
          kind === Opcode.ping ? this.#pushFrame(Opcode.pong, payload, true) : this.#endInput(payload),
      },
      { masked: false },
    );
    socket.on('data', (chunk) => {
      this.#heardAt = performance.now();
      if (!this.#hasInputEnded && !this.#incoming.push(chunk)) this.#endInput(null);
    });
    socket.on('end', () => this.#endInput(this.#incoming.isBetweenMessages ? NORMAL_CLOSURE : null));
    // What has arrived is still read.
    socket.on('error', ignore).on('close', () => this.#endInput(null));
  }

  /** A peer does not count as silent while it is the server that does not read. */
  silentMs(): number {
    if (this.#socket.isPaused() && this.#socket.writableLength === 0) this.#heardAt = performance.now();
    return performance.now() - this.#heardAt;
  }

  override _read(): void {
    this.#socket.resume();
  }

  override _write(chunk: Buffer, _encoding: string, callback: (error?: Error | null) => void): void {
    const start = this.#isPastHead ? 0 : chunk.indexOf('\r\n\r\n') + 4;
    const isRefused = !this.#isPastHead && !chunk.toString('latin1', 0, start).startsWith('HTTP/1.1 101');
    this.#isPastHead = true;
    if (isRefused) this.destroy();
    if (this.destroyed) return;
    const socket = this.#socket;
    socket.cork();
    this.#outgoing.push(chunk, start);
    // The peer would close the pipe for such a message. It still gets those before it.
    if (this.#length > MAX_MESSAGE_BYTES) socket.write(Buffer.alloc(0), () => this.destroy());
    // Even an empty write fails if the peer has left, which would spoil a clean close.
    else if (socket.writableLength === 0 && !socket.destroyed) callback();
    else socket.write(Buffer.alloc(0), callback);
    socket.uncork();
  }

  /** Waits for the peer to close. Otherwise its next write would fail, and cost it the replies that it has not read. */
  override _final(callback: () => void): void {
    if (this.#socket.closed) callback();
    else this.#socket.end().once('close', () => callback());
  }

  override _destroy(error: Error | null, callback: (error: Error | null) => void): void {
    this.#socket.destroy();
    callback(error);
  }

  #pushFrame(opcode: Opcode, payload: Buffer, fin: boolean): void {
    if (this.#hasInputEnded) return;
    if (!this.push(encodeFrame(opcode, payload, { fin, mask: ZERO_KEY }))) this.#socket.pause();
  }

  /** With a Close frame's payload if the end is a clean one. */
  #endInput(close: Buffer | null): void {
    if (this.#hasInputEnded) return;
    if (close !== null) this.#pushFrame(Opcode.close, close, true);
    this.#hasInputEnded = true;
    this.push(null);
    this.#socket.resume();
  }

  #forward(piece: Buffer, isLast: boolean): void {
    this.#length += piece.length;
    if (this.#length > MAX_MESSAGE_BYTES) return;
    this.#pieces.push(piece);
    if (!isLast) return;
    if (this.#length > 0)
      for (const each of [prefixFor(this.#length), ...this.#pieces]) this.#socket.write(each);
    this.#pieces = [];
    this.#length = 0;
  }
}

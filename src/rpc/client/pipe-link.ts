import { connect, type Socket } from 'node:net';
import { type CloseInfo, ConnectionClosedError, WebSocketError, wrapError } from '../../common/errors.js';
import { afterTurn } from '../../common/event-loop.js';
import { ignore } from '../../common/promises.js';
import { asSocketPath } from '../../common/socket-file.js';
import { Timer } from '../../common/timer.js';
import { type HandshakeLimits, limitHandshake } from '../../common/waiting.js';
import { HIGH_WATER_BYTES } from '../../common/web-socket.js';
import { MAX_MESSAGE_BYTES, PipeParser, prefixFor } from '../pipe/framing.js';
import { Link, MAX_BACKLOG_MIB, type Receiver, Unsent } from './link.js';

type Listener = Pick<Receiver, 'message' | 'end'>;

const BACKLOG = new Unsent(MAX_BACKLOG_MIB);

/** A client's link over a length-prefixed pipe. */
export class PipeLink extends Link {
  readonly #socket: Socket;
  readonly #closed: Promise<CloseInfo>;
  readonly #parser: PipeParser;
  readonly #closeTimeoutMs: number;
  #receiver!: Listener;
  #pieces: Buffer[] = [];
  #error: WebSocketError | undefined;
  #deadline: Timer | undefined;

  static async open(path: string, limits: HandshakeLimits, closeTimeoutMs = 5000): Promise<PipeLink> {
    const socket = connect({ path: asSocketPath(path) });
    await limitHandshake<void>(limits, 'the pipe', (resolve, reject) => {
      socket.once('connect', resolve);
      socket.once('error', (cause) =>
        reject(wrapError('ERR_CONNECT_FAILED', 'The pipe cannot be opened', cause)),
      );
    }).catch((error: unknown) => {
      socket.on('error', ignore).destroy();
      throw error;
    });
    return new PipeLink(socket, closeTimeoutMs);
  }

  private constructor(socket: Socket, closeTimeoutMs: number) {
    super();
    this.#closeTimeoutMs = closeTimeoutMs;
    this.#socket = socket;
    this.#parser = new PipeParser({
      onMessageStart() {},
      onPiece: (piece, isLast) => this.#add(piece, isLast),
    });
    socket.on('error', (cause) => {
      this.#error ??= wrapError('ERR_CONNECTION_LOST', 'The pipe broke', cause);
    });
    this.#closed = new Promise((resolve) =>
      socket.on('close', () => {
        if (!this.#parser.isBetweenMessages)
          this.#error ??= new WebSocketError('ERR_CONNECTION_LOST', 'The pipe closed within a message');
        const wasClean = this.#error === undefined;
        this.#deadline?.clear();
        resolve({ code: wasClean ? 1000 : 1006, reason: '', wasClean, error: this.#error });
      }),
    );
  }

  get isUsable(): boolean {
    return this.#socket.writable;
  }

  listen(receiver: Listener): void {
    const socket = this.#socket;
    this.#receiver = receiver;
    socket.on('data', (chunk) => {
      if (this.#parser.push(chunk)) return;
      this.#error ??= new WebSocketError(
        'ERR_INVALID_REPLY',
        'The server sent a length that is not from 1 to 10 MiB',
      );
      socket.destroy();
    });
    // The server has left, so what waits to be written may wait for ever.
    socket.on('end', () => this.close());
    this.#closed.then((info) => receiver.end(info));
  }

  send(text: string): boolean {
    const socket = this.#socket;
    if (!this.isUsable) return false;
    const bytes = Buffer.from(text);
    // The server would close the pipe, with every other call on it.
    if (bytes.length > MAX_MESSAGE_BYTES)
      throw new WebSocketError('ERR_MESSAGE_TOO_BIG', 'A message on a pipe may have 10 MiB');
    BACKLOG.check(socket.writableLength);
    socket.write(Buffer.concat([prefixFor(bytes.length), bytes]));
    return socket.writableLength < HIGH_WATER_BYTES;
  }

  recall(): boolean {
    return false;
  }

  yield(): Promise<void> {
    return afterTurn();
  }

  async drain(): Promise<void> {
    const socket = this.#socket;
    const isWritten =
      this.isUsable && (await new Promise((resolve) => socket.write('', (error) => resolve(!error))));
    if (!isWritten || socket.destroyed) throw new ConnectionClosedError(await this.#closed);
  }

  close(): void {
    const socket = this.#socket;
    if (socket.destroyed) return;
    socket.end();
    this.#deadline ??= new Timer(() => {
      this.#error ??= new WebSocketError(
        'ERR_CLOSE_TIMEOUT',
        `The pipe did not close within ${this.#closeTimeoutMs} ms`,
      );
      socket.destroy();
    }, this.#closeTimeoutMs);
  }

  #add(piece: Buffer, isLast: boolean): void {
    // Joined now and then, as a trickle of single bytes would cost far more than its length.
    if (this.#pieces.push(piece) === 4096) this.#pieces = [Buffer.concat(this.#pieces)];
    if (!isLast) return;
    const backlog = this.#receiver.message(Buffer.concat(this.#pieces.splice(0)));
    if (backlog === undefined) return;
    this.#socket.pause();
    backlog.then(() => this.#socket.resume());
  }
}

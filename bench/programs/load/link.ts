// One connection of the load, on a bare socket.
import { createHash } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import { type Content, HOST, type Job } from '../control.js';
import { EchoReader } from './echo-reader.js';
import { encodeFrame, FIN, OPCODE, type Script } from './script.js';

const KEY = Buffer.alloc(16, 'finwire').toString('base64');
const ACCEPT = acceptFor(KEY);
const UPGRADE = ['Upgrade: websocket', 'Connection: Upgrade'];
const DEFLATE = 'Sec-WebSocket-Extensions: permessage-deflate';
const EXTENSIONS: Partial<Record<Content, string[]>> = {
  deflate: [`${DEFLATE}; server_no_context_takeover; client_no_context_takeover`],
  takeover: [DEFLATE],
};
const HEAD_END = '\r\n\r\n';
/** Engine.IO's "open" follows the head, and Socket.IO answers `connect`. Both end in a JSON object. */
const SOCKET_IO = { path: '/socket.io/?EIO=4&transport=websocket', connect: '40', packetEnd: '}' };
const readBuffer = Buffer.alloc(1024 * 1024);

function acceptFor(key: string): string {
  return createHash('sha1').update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest('base64');
}

function httpHead(job: Job, firstLine: string, ...headers: string[]): string {
  return [firstLine, ...UPGRADE, ...headers, ...(EXTENSIONS[job.content] ?? []), '\r\n'].join('\r\n');
}

export class Link {
  readonly script: Script;
  /** Called when a whole batch is back, with the time that was given to `expect` or `send`. */
  onEcho: (sentAt: number) => void = () => {};
  readonly #socket: Socket;
  readonly #reader: EchoReader;
  readonly #sendTimes: number[] = [];
  #messagesOfBatch = 0;
  #batchesSent = 0;
  /** Takes the bytes that come before the messages. */
  #onText: ((text: string) => void) | undefined;

  static async dial(job: Job, port: number, script: Script): Promise<Link> {
    const onread = {
      buffer: readBuffer,
      callback: (length: number): boolean => link.#read(readBuffer, length),
    };
    const options = { host: HOST, port, onread, ca: job.certificate?.ca };
    const socket = job.tls ? connectSecurely(options) : connect(options);
    const link = new Link(socket, script, true);
    const headers = [`Host: ${HOST}:${port}`, 'Sec-WebSocket-Version: 13', `Sec-WebSocket-Key: ${KEY}`];
    const isSocketIo = job.content === 'event';
    socket.write(httpHead(job, `GET ${isSocketIo ? SOCKET_IO.path : '/'} HTTP/1.1`, ...headers));
    const head = await link.#readUntil(isSocketIo ? SOCKET_IO.packetEnd : HEAD_END);
    if (!head.startsWith('HTTP/1.1 101') || !head.includes(ACCEPT)) {
      throw new Error(`The upgrade was refused: ${head.split('\r\n')[0]}`);
    }
    if (isSocketIo) {
      socket.write(encodeFrame(FIN | OPCODE.text, Buffer.from(SOCKET_IO.connect), true));
      await link.#readUntil(SOCKET_IO.packetEnd);
    }
    return link;
  }

  static async accept(job: Job, socket: Socket, script: Script): Promise<Link> {
    const link = new Link(socket, script, false);
    socket.on('data', (chunk: Buffer) => link.#read(chunk, chunk.length));
    const key = /^sec-websocket-key: *(\S+)/im.exec(await link.#readUntil(HEAD_END))?.[1];
    if (!key) throw new Error('A client sent no Sec-WebSocket-Key');
    socket.write(
      httpHead(job, 'HTTP/1.1 101 Switching Protocols', `Sec-WebSocket-Accept: ${acceptFor(key)}`),
    );
    return link;
  }

  private constructor(socket: Socket, script: Script, isClient: boolean) {
    this.script = script;
    this.#socket = socket;
    this.#reader = new EchoReader(script, (ping) =>
      socket.write(encodeFrame(FIN | OPCODE.pong, ping, isClient)),
    );
    socket.setNoDelay(true).on('end', () => {
      throw new Error('A connection was dropped');
    });
  }

  expect(sentAt: number): void {
    this.#sendTimes.push(sentAt);
  }

  send(sentAt: number): void {
    this.expect(sentAt);
    const { batches } = this.script;
    this.#socket.write(batches[this.#batchesSent++ % batches.length]);
  }

  /** Sends one batch and waits for it. */
  exchange(): Promise<unknown> {
    return new Promise((resolve) => {
      this.onEcho = resolve;
      this.send(0);
    });
  }

  /** A reset leaves no port in TIME_WAIT, which a storm of handshakes would run out of. */
  reset(): void {
    this.#socket.resetAndDestroy();
  }

  #readUntil(end: string): Promise<string> {
    let text = '';
    return new Promise((resolve) => {
      this.#onText = (part) => {
        text += part;
        if (!text.endsWith(end)) return;
        this.#onText = undefined;
        resolve(text);
      };
    });
  }

  #read(chunk: Buffer, length: number): true {
    if (this.#onText) {
      this.#onText(chunk.toString('latin1', 0, length));
      return true;
    }
    const { window } = this.script;
    this.#messagesOfBatch += this.#reader.read(chunk, length);
    if (this.#messagesOfBatch > this.#sendTimes.length * window) {
      throw new Error('More messages came back than were sent');
    }
    for (; this.#messagesOfBatch >= window; this.#messagesOfBatch -= window) {
      this.onEcho(this.#sendTimes.shift() as number);
    }
    return true;
  }
}

// A length-prefixed pipe whose messages are pulled, as those of a WebSocket connection are.
import { EventEmitter, once } from 'node:events';
import { type CloseInfo, ConnectionClosedError } from '../../common/errors.js';
import { defer, ignore } from '../../common/promises.js';
import { Queue } from '../../common/queue.js';
import type { HandshakeLimits } from '../../common/waiting.js';
import { PING } from '../../rpc/client/link.js';
import { PipeLink } from '../../rpc/client/pipe-link.js';
import { MAX_MESSAGE_BYTES } from '../../rpc/pipe/framing.js';
import { usageFailure } from '../exit.js';

/** Well above a subscription's window, so that a `ping` is still seen while the standard output is blocked. */
const MAX_UNREAD_BYTES = 16 * 2 ** 20;
/** Roughly what a message costs besides its bytes. */
const MESSAGE_BYTES = 512;
const MAX_PING_BYTES = 256;

export class PipeConnection {
  readonly closed: Promise<CloseInfo>;
  readonly #link: PipeLink;
  readonly #unread = new Queue<Buffer>();
  readonly #events = new EventEmitter();
  #unreadBytes = 0;
  #room = defer();
  #isAnswering = false;
  #isClosing = false;
  #info: CloseInfo | undefined;

  static async open(path: string, limits: HandshakeLimits, closeTimeoutMs: number): Promise<PipeConnection> {
    return new PipeConnection(await PipeLink.open(path, limits, closeTimeoutMs));
  }

  private constructor(link: PipeLink) {
    this.#link = link;
    this.closed = new Promise((end) => link.listen({ message: (data) => this.#add(data as Buffer), end }));
    this.closed.then((info) => {
      this.#info = info;
      this.#events.emit('change');
    });
  }

  send(text: string): void {
    if (Buffer.byteLength(text) > MAX_MESSAGE_BYTES) throw usageFailure('A call on a pipe may have 10 MiB');
    this.#link.send(text);
  }

  async receive({ signal }: { signal: AbortSignal }): Promise<{ bytes: Buffer }> {
    signal.throwIfAborted();
    while (this.#unread.length === 0) {
      if (this.#info !== undefined) throw new ConnectionClosedError(this.#info);
      await once(this.#events, 'change', { signal });
    }
    const bytes = this.#unread.shift() as Buffer;
    this.#unreadBytes -= bytes.length + MESSAGE_BYTES;
    if (this.#unread.length === 0) {
      this.#room.resolve();
      this.#room = defer();
    }
    return { bytes };
  }

  close(): void {
    this.#isClosing = true;
    this.#room.resolve();
    this.#link.close();
  }

  #add(bytes: Buffer): Promise<void> | undefined {
    if (this.#isClosing) return undefined;
    if (bytes.length <= MAX_PING_BYTES && /"method"\s*:\s*"ping"/.test(bytes.toString())) this.#answerPing();
    this.#unread.push(bytes);
    this.#unreadBytes += bytes.length + MESSAGE_BYTES;
    this.#events.emit('change');
    return this.#unreadBytes < MAX_UNREAD_BYTES ? undefined : this.#room.promise;
  }

  /** The server drops a client that stays silent. One answer at a time, as it may not be reading. */
  #answerPing(): void {
    if (this.#isAnswering) return;
    this.#isAnswering = true;
    this.#link.send(JSON.stringify({ jsonrpc: '2.0', method: PING }));
    this.#link.drain().then(() => {
      this.#isAnswering = false;
    }, ignore);
  }
}

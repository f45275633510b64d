import {
  type CloseInfo,
  ConnectionClosedError,
  invalidArgument,
  ProtocolError,
  UsageError,
  WebSocketError,
  wrapError,
} from '../../common/errors.js';
import { defer } from '../../common/promises.js';
import { Queue } from '../../common/queue.js';
import { OPEN } from '../../common/ready-states.js';
import { applyRule, SIGNAL } from '../../common/rules.js';
import { SilenceWatch } from '../../common/silence.js';
import { limitWait, markHandled } from '../../common/waiting.js';
import {
  closeOnDispose,
  drainPoll,
  failureOf,
  HIGH_WATER_BYTES,
  MAX_BUFFERED_BYTES,
  type StandardSocket,
  yieldToCallers,
} from '../../common/web-socket.js';
import { Condition } from '../reconnecting/condition.js';
import type {
  ClientConnection,
  ConnectionState,
  ConnectOptions,
  Message,
  Sendable,
  SendOptions,
} from './api.js';
import { ReceivedMessage, readSendOptions, toPayload } from './message.js';

/** What a waiting message costs besides its bytes. It bounds their count. */
const MESSAGE_OVERHEAD = 256;
const MAX_REASON_BYTES = 123;

/** A connection over a standard WebSocket. */
export class BrowserConnection<Data = unknown> implements ClientConnection<Data> {
  declare [Symbol.asyncDispose]: () => Promise<void>;
  data: Data;
  hasReceived = false;
  readonly #socket: StandardSocket;
  readonly #options: ConnectOptions<Data>;
  readonly #maxBufferedBytes: number;
  readonly #closed = defer<CloseInfo>();
  readonly #condition = new Condition();
  #unread = new Queue<string | ArrayBuffer>();
  #unreadBytes = 0;
  /** All that has ever joined the socket's buffer. */
  #sentBytes = 0;
  /** The loop or the `receive()` that takes the messages. */
  #consumer: { readonly signal: AbortSignal | undefined } | undefined;
  #silence: SilenceWatch | undefined;
  #clearCloseTimer: (() => void) | undefined;
  #info: CloseInfo | undefined;

  static {
    closeOnDispose(BrowserConnection.prototype);
  }

  /** `start` must follow once the socket is open. */
  constructor(socket: StandardSocket, options: ConnectOptions<Data>) {
    this.data = options.data as Data;
    this.#socket = socket;
    this.#options = options;
    this.#maxBufferedBytes = options.maxBufferedBytes ?? MAX_BUFFERED_BYTES;
    // A Blob can only be read later, which would change the order of messages.
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('message', (event) =>
      this.#onData((event as { data: string | ArrayBuffer }).data),
    );
    socket.addEventListener('close', (event) => {
      const { code, reason, wasClean } = event as CloseInfo;
      this.#end(wasClean ? undefined : failureOf(event, false), code, reason, wasClean);
    });
  }

  get url(): string {
    return this.#socket.url.replace(/^(\w+:\/\/)[^/]*@/, '$1');
  }

  get protocol(): string {
    return this.#socket.protocol;
  }

  get extensions(): string {
    return this.#socket.extensions;
  }

  get state(): ConnectionState {
    if (this.#info) return 'closed';
    return this.#socket.readyState === OPEN ? 'open' : 'closing';
  }

  get bufferedBytes(): number {
    return this.#info ? 0 : this.#socket.bufferedAmount;
  }

  get closed(): Promise<CloseInfo> {
    return this.#closed.promise;
  }

  send(data: Sendable, options?: SendOptions): boolean {
    const payload = toPayload(data);
    if (options) readSendOptions(options);
    if (this.state !== 'open') return false;
    const limit = this.#maxBufferedBytes;
    const before = this.bufferedBytes;
    if (before >= limit) {
      this.#overflow(`The send queue has reached maxBufferedBytes (${limit})`);
      return false;
    }
    this.#socket.send(payload);
    this.#sentBytes += this.bufferedBytes - before;
    return this.bufferedBytes < Math.min(HIGH_WATER_BYTES, limit / 2);
  }

  drain(): Promise<void> {
    return markHandled(this.#untilDrained());
  }

  async receive(options?: { signal?: AbortSignal }): Promise<Message> {
    const signal = options?.signal;
    if (signal) applyRule(SIGNAL, signal, 'signal');
    for await (const message of this.#pull(signal)) return message;
    throw new ConnectionClosedError(await this.closed);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message, void> {
    yield* this.#pull();
    if (!this.#info?.wasClean) throw new ConnectionClosedError(await this.closed);
  }

  close(code = 1000, reason = ''): Promise<CloseInfo> {
    const isPageCode = code === 1000 || (code >= 3000 && code < 5000);
    const isKnown = isPageCode || (code > 1000 && code < 1016);
    if (!Number.isInteger(code) || !isKnown || typeof reason !== 'string') {
      throw invalidArgument('A close code must be 1000 to 1015 or 3000 to 4999, and a reason a string');
    }
    if (!this.#info && !this.#clearCloseTimer) {
      const { closeTimeoutMs = 5000 } = this.#options;
      const message = `The close handshake did not finish within closeTimeoutMs (${closeTimeoutMs})`;
      this.#silence?.stop();
      this.#clearCloseTimer = limitWait({ timeoutMs: closeTimeoutMs }, () =>
        this.#end(new WebSocketError('ERR_CLOSE_TIMEOUT', message)),
      );
      const { read } = new TextEncoder().encodeInto(reason, new Uint8Array(MAX_REASON_BYTES));
      // A page may not send the other codes, so they go out as a Close frame without one.
      if (isPageCode) this.#socket.close(code, reason.slice(0, read));
      else this.#socket.close();
    }
    return this.closed;
  }

  terminate(): void {
    this.#end();
  }

  /** Starts the heartbeat, and calls the handlers in their order until the last has finished. */
  async start(): Promise<void> {
    const { heartbeat, onConnect, onMessage, onDisconnect } = this.#options;
    if (heartbeat && !this.#info) {
      const timing = heartbeat === true ? {} : heartbeat;
      const probe = timing.message === undefined ? undefined : () => this.send(timing.message as Sendable);
      this.#silence = new SilenceWatch(timing, probe, (error) => this.#end(error));
    }
    await this.#call(() => onConnect?.(this));
    // So that `connect` has resolved before a handler gets a message that came with the 101.
    await yieldToCallers();
    if (onMessage) {
      for await (const message of this.#messages()) await this.#call(() => onMessage(this, message));
    }
    const isFinished = (): unknown => this.#info && !(this.#consumer && this.#unread.length);
    do {
      await this.#condition.until(isFinished);
      // A pull gets its message through a promise, and may then ask for the next.
      await yieldToCallers();
    } while (!isFinished());
    await this.#call(() => onDisconnect?.(this, this.#info as CloseInfo));
  }

  /** After a handler has thrown, the application's state is in doubt, so it gets no further message. */
  onHandlerError(error: unknown): void {
    const followsFromClose = this.state !== 'open' && error instanceof ConnectionClosedError;
    if (this.#options.onError || !followsFromClose) reportError(this.#options, error, this);
    if (followsFromClose) return;
    this.#unread = new Queue();
    this.#end(wrapError('ERR_HANDLER_FAILED', 'A handler threw', error), 1011, 'Internal error');
  }

  async #call(handler: () => unknown): Promise<void> {
    try {
      await handler();
    } catch (error) {
      this.onHandlerError(error);
    }
  }

  #onData(data: string | ArrayBuffer): void {
    if (this.#info) return;
    // A page cannot pause reading. A low limit for sending must not end a connection that Node would keep.
    const limit = Math.max(this.#maxBufferedBytes, MAX_BUFFERED_BYTES);
    if (this.#unreadBytes >= limit) {
      this.#overflow(`Unread messages have reached ${limit} bytes`);
      return;
    }
    this.hasReceived = true;
    if (this.#silence) this.#silence.isHeard = true;
    this.#unread.push(data);
    this.#unreadBytes += weightOf(data);
    this.#condition.notifyAll();
  }

  #pull(signal?: AbortSignal): AsyncGenerator<Message, void> {
    // An aborted receive() gives way at once.
    if (this.#options.onMessage || (this.#consumer && !this.#consumer.signal?.aborted)) {
      throw new UsageError('ERR_SECOND_CONSUMER', "This client's messages already go to a handler or a loop");
    }
    return this.#messages(signal);
  }

  /** Ends when no message is left or to come. */
  async *#messages(signal?: AbortSignal): AsyncGenerator<Message, void> {
    const consumer = { signal };
    this.#consumer = consumer;
    const unwatch = limitWait({ signal }, () => this.#condition.notifyAll());
    try {
      for (;;) {
        await this.#condition.until(() => this.#unread.length || this.#info || signal?.aborted);
        signal?.throwIfAborted();
        const data = this.#unread.shift();
        if (data === undefined) return;
        this.#unreadBytes -= weightOf(data);
        this.#condition.notifyAll();
        yield new ReceivedMessage(data);
      }
    } finally {
      unwatch();
      if (this.#consumer === consumer) this.#consumer = undefined;
      this.#condition.notifyAll();
    }
  }

  /** Waits only for earlier sends, as other senders may keep the buffer from ever being empty. */
  async #untilDrained(): Promise<void> {
    const wasOpen = this.state === 'open';
    const target = this.#sentBytes;
    while (this.#sentBytes - this.bufferedBytes < target) await drainPoll();
    if (!wasOpen || this.#info?.wasClean === false) throw new ConnectionClosedError(await this.closed);
  }

  #overflow(message: string): void {
    this.#end(new ProtocolError('ERR_SLOW_READER', 1008, message), 1008, message);
  }

  /** Does not wait for the socket, whose close can take a minute over a dead link. */
  #end(error?: WebSocketError, code = 1006, reason = '', wasClean = false): void {
    if (this.#info) return;
    this.#info = { code, reason, wasClean, error };
    this.#silence?.stop();
    this.#clearCloseTimer?.();
    this.#socket.close();
    this.#closed.resolve(this.#info);
    this.#condition.notifyAll();
  }
}

function weightOf(data: string | ArrayBuffer): number {
  return (typeof data === 'string' ? data.length : data.byteLength) + MESSAGE_OVERHEAD;
}

/** Never rejects. */
export async function reportError<Data>(
  { onError }: ConnectOptions<Data>,
  error: unknown,
  connection?: ClientConnection<Data>,
): Promise<void> {
  try {
    if (onError === undefined) throw error;
    await onError(error, connection);
  } catch (failure) {
    console.error('finwire:', failure);
  }
}

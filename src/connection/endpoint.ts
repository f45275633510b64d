import { inspect } from 'node:util';
import { type Deferred, defer, isThenable, rejected } from '../common/promises.js';
import { CloseCode, isValidCloseCode } from '../protocol/close.js';
import type { DeflateAgreement } from '../protocol/deflate-negotiation.js';
import {
  type CloseInfo,
  ConnectionClosedError,
  invalidArgument,
  ProtocolError,
  wrapError,
} from '../protocol/errors.js';
import { Opcode } from '../protocol/frame.js';
import { randomToken } from '../protocol/random.js';
import type {
  Connection,
  ConnectionState,
  Message,
  MessageStream,
  Sendable,
  SendOptions,
  SendStreamOptions,
  StreamSource,
  UpgradeRequest,
} from './api.js';
import { Closing } from './closing.js';
import { Deflater } from './deflater.js';
import { Heartbeat } from './heartbeat.js';
import { Inbox } from './inbox.js';
import { Inflater } from './inflater.js';
import { Outbox } from './outbox.js';
import { toPayload } from './outgoing-message.js';
import { Pings } from './pings.js';
import { PullIterator, receiveOne } from './pull.js';
import { Receiver } from './receiver.js';
import { reportError } from './report.js';
import { readSendOptions, readStreamOptions } from './send-options.js';
import type { Settings } from './settings.js';
import type { Transport } from './transport.js';

/** What a finished handshake leaves. */
export interface Opening<Data> {
  readonly transport: Transport;
  readonly request: UpgradeRequest;
  readonly protocol: string;
  readonly extensions: string;
  readonly deflate: DeflateAgreement | null;
  readonly data: Data;
}

/** One end of a connection: the public methods, and the hub through which its parts reach each other. */
export class Endpoint<Data = unknown> implements Connection<Data> {
  readonly id: string = randomToken('base64url');
  data: Data;
  readonly request: UpgradeRequest;
  readonly protocol: string;
  readonly extensions: string;

  readonly settings: Settings;
  readonly transport: Transport;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly receiver: Receiver;
  silentTicks = 0;
  #heartbeat: Heartbeat | null = null;
  #pings: Pings | null = null;
  #closing: Closing | null = null;
  #closed: Deferred<CloseInfo> | null = null;

  /** Nothing is read until `receiver.resume()`. */
  constructor(
    settings: Settings,
    { transport, request, protocol, extensions, deflate, data }: Opening<Data>,
  ) {
    this.data = data;
    this.request = request;
    this.protocol = protocol;
    this.extensions = extensions;
    this.settings = settings;
    this.transport = transport;
    const { compression, heartbeat } = settings;
    this.inbox = new Inbox(this);
    this.outbox = new Outbox(this, deflate && compression && new Deflater(compression, deflate.sending));
    this.receiver = new Receiver(this, deflate && new Inflater(deflate.receiving));
    transport.pause();
    transport.listener = this.receiver;
    if (heartbeat !== null) this.#heartbeat = Heartbeat.watch(this, heartbeat);
  }

  get state(): ConnectionState {
    return this.#closing?.state ?? 'open';
  }

  get remoteAddress(): string | undefined {
    return this.request.remoteAddress;
  }

  get bufferedBytes(): number {
    return this.outbox.bufferedBytes;
  }

  get pendingHandlers(): number {
    return this.inbox.pendingHandlers;
  }

  get heldBytes(): number {
    return this.receiver.heldBytes + this.outbox.heldBytes;
  }

  get closed(): Promise<CloseInfo> {
    this.#closed ??= defer();
    if (this.#closing?.outcome) this.#closed.resolve(this.#closing.outcome);
    return this.#closed.promise;
  }

  send(data: Sendable, options?: SendOptions): boolean {
    const checked = options === undefined ? undefined : readSendOptions(options);
    return this.outbox.send(toPayload(data), checked);
  }

  sendStream(source: StreamSource, options: SendStreamOptions = {}): Promise<void> {
    try {
      return this.outbox.sendStream(source, readStreamOptions(options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  drain(): Promise<void> {
    return this.outbox.drain();
  }

  flush(): void {
    this.outbox.flush();
  }

  receive(options?: { signal?: AbortSignal }): Promise<Message> {
    return receiveOne(this, options?.signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Message> {
    return new PullIterator<Message>(this, 'messages');
  }

  streams(): AsyncIterableIterator<MessageStream> {
    return new PullIterator<MessageStream>(this, 'streams');
  }

  ping(): Promise<number> {
    if (this.state !== 'open') return rejected(this.closedError());
    this.#pings ??= new Pings();
    const { payload, roundTrip } = this.#pings.add(this.settings.pingTimeoutMs);
    this.outbox.sendControl(Opcode.ping, payload);
    return roundTrip;
  }

  close(code: number = CloseCode.normal, reason = ''): Promise<CloseInfo> {
    // 1005 and 1006 are what a relay reads from its other side. They go out as a Close frame without a code.
    const hasNoCode = code === CloseCode.noCode || code === CloseCode.abnormal || code === 1015;
    if (!hasNoCode && !isValidCloseCode(code)) {
      const allowed = '1000 to 1003, 1007 to 1014, or 3000 to 4999';
      throw invalidArgument(`A close code must be ${allowed}, not ${inspect(code)}`);
    }
    if (typeof reason !== 'string') throw invalidArgument('A close reason must be a string');
    this.closing().close(hasNoCode ? { code: CloseCode.noCode, reason: '' } : { code, reason });
    return this.closed;
  }

  terminate(): void {
    this.closing().drop();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  /** Leaves out the request, which holds credentials. */
  toJSON(): object {
    const { id, state, remoteAddress, protocol, data } = this;
    return { id, state, remoteAddress, protocol, data };
  }

  [inspect.custom](): string {
    return `Connection ${inspect(this.toJSON())}`;
  }

  /** Gives up what it holds. If it is closing already, its Close frame is lost with the rest. */
  shed(): void {
    const message = `The server's connections hold more than maxMemoryBytes (${this.settings.memory.limit})`;
    const error = new ProtocolError('ERR_MEMORY_LIMIT', CloseCode.tryAgainLater, message);
    this.inbox.discard();
    if (this.state === 'open') {
      this.closing().fail(error.closeCode, 'The server is short of memory', error);
      this.outbox.dropUnsent();
    } else {
      this.closing().overrule(error);
      this.outbox.abandon();
    }
    this.receiver.countMemory();
  }

  closing(): Closing {
    if (this.#closing === null) {
      this.#closing = new Closing(this);
      this.#heartbeat?.forget(this);
    }
    return this.#closing;
  }

  closedError(): ConnectionClosedError {
    return new ConnectionClosedError(this.closing().info);
  }

  onPing(payload: Buffer): void {
    this.outbox.sendControl(Opcode.pong, payload);
    // What was read before the socket closed may be parsed after `onDisconnect`, which must come last.
    if (this.state !== 'closed') this.#observe(this.settings.handlers.onPing, payload);
  }

  onPong(payload: Buffer): void {
    this.#pings?.onPong(payload);
    if (this.state !== 'closed') this.#observe(this.settings.handlers.onPong, payload);
  }

  /** After a handler has thrown, the application's state is in doubt, so it gets no further message. */
  onHandlerError(error: unknown, mustStop = false): void {
    reportError(this.settings, error, this);
    const followsFromClose = this.state !== 'open' && error instanceof ConnectionClosedError;
    if (followsFromClose && !mustStop) return;
    this.inbox.discard();
    this.closing().failInternally(wrapError('ERR_HANDLER_FAILED', 'A handler threw', error));
  }

  onSocketClosed(outcome: CloseInfo): void {
    this.outbox.abandon();
    this.#pings?.rejectAll(this.closedError());
    this.#closed?.resolve(outcome);
    this.inbox.widenForClosing();
    this.inbox.advance();
  }

  /** The socket has closed, and the handlers have had every message. */
  onFinished(): unknown {
    return this.#observe(this.settings.handlers.onDisconnect, this.closing().info);
  }

  /** The socket has closed, and `pendingHandlers` may have changed. */
  onHandlersPending(): void {}

  /** Calls a handler whose promise holds nothing back. */
  #observe<Value>(
    handler: ((connection: Connection, value: Value) => unknown) | undefined,
    value: Value,
  ): unknown {
    try {
      const result = handler?.(this, value);
      if (isThenable(result)) return result.then(undefined, (error: unknown) => this.onHandlerError(error));
    } catch (error) {
      this.onHandlerError(error);
    }
    return undefined;
  }
}

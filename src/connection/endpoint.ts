import { inspect } from 'node:util';
import {
  type CloseInfo,
  ConnectionClosedError,
  invalidArgument,
  ProtocolError,
  type WebSocketError,
  wrapError,
} from '../common/errors.js';
import { type Deferred, defer, isThenable, rejected } from '../common/promises.js';
import { Deflater } from '../compression/deflater.js';
import { Inflater } from '../compression/inflater.js';
import type { Block } from '../io/blocks.js';
import type { Transport, TransportListener } from '../io/transport.js';
import { CloseCode, type CloseFrame, isValidCloseCode } from '../protocol/close.js';
import type { DeflateAgreement } from '../protocol/deflate-negotiation.js';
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
import { Heartbeat, Pings } from './heartbeat.js';
import { PullIterator, receiveOne } from './incoming/pull.js';
import { Receiver, type Throttle } from './incoming/receiver.js';
import { reportError } from './monitoring.js';
import { Outbox } from './outgoing/outbox.js';
import { type OutgoingMessage, toPayload } from './outgoing/outgoing-message.js';
import { readSendOptions, readStreamOptions, type Settings } from './settings.js';

const NO_PAYLOAD = Buffer.alloc(0);

/** What a finished handshake leaves. */
export interface Opening<Data> {
  readonly transport: Transport;
  readonly request: UpgradeRequest;
  readonly protocol: string;
  readonly extensions: string;
  readonly deflate: DeflateAgreement | null;
  readonly data: Data;
}

/** One end of a connection: the public methods, and then what the transport and its parts report to it. */
export class Endpoint<Data = unknown> implements Connection<Data>, TransportListener {
  readonly id: string = randomToken('base64url');
  data: Data;
  readonly request: UpgradeRequest;
  readonly protocol: string;
  readonly extensions: string;

  readonly settings: Settings;
  readonly transport: Transport;
  silentTicks = 0;
  readonly #outbox: Outbox;
  readonly #receiver: Receiver;
  #heartbeat: Heartbeat | null = null;
  #pings: Pings | null = null;
  #closing: Closing | null = null;
  #closed: Deferred<CloseInfo> | null = null;

  /** Nothing is read until `resumeReading`. */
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
    this.#outbox = new Outbox(
      this,
      transport,
      settings,
      deflate && compression && new Deflater(compression, deflate.sending),
    );
    this.#receiver = new Receiver(this, transport, settings, deflate && new Inflater(deflate.receiving));
    transport.pause();
    transport.listener = this;
    if (heartbeat !== null) this.#heartbeat = Heartbeat.watch(this, heartbeat);
  }

  get state(): ConnectionState {
    return this.#closing?.state ?? 'open';
  }

  get remoteAddress(): string | undefined {
    return this.request.remoteAddress;
  }

  get bufferedBytes(): number {
    return this.#outbox.bufferedBytes;
  }

  get pendingHandlers(): number {
    return this.#receiver.inbox.pendingHandlers;
  }

  get heldBytes(): number {
    return this.#receiver.heldBytes + this.#outbox.heldBytes;
  }

  get isAwaitingPeer(): boolean {
    return this.#outbox.isAwaitingPeer;
  }

  get closed(): Promise<CloseInfo> {
    this.#closed ??= defer();
    if (this.#closing?.outcome) this.#closed.resolve(this.#closing.outcome);
    return this.#closed.promise;
  }

  send(data: Sendable, options?: SendOptions): boolean {
    const checked = options === undefined ? undefined : readSendOptions(options);
    return this.#outbox.send(toPayload(data), checked);
  }

  sendStream(source: StreamSource, options: SendStreamOptions = {}): Promise<void> {
    try {
      return this.#outbox.sendStream(source, readStreamOptions(options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  drain(): Promise<void> {
    return this.#outbox.drain();
  }

  flush(): void {
    this.#outbox.flush();
  }

  receive(options?: { signal?: AbortSignal }): Promise<Message> {
    return receiveOne(this, this.#receiver.inbox, options?.signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Message> {
    return new PullIterator<Message>(this, this.#receiver.inbox, 'messages');
  }

  streams(): AsyncIterableIterator<MessageStream> {
    return new PullIterator<MessageStream>(this, this.#receiver.inbox, 'streams');
  }

  ping(): Promise<number> {
    if (this.state !== 'open') return rejected(this.closedError());
    this.#pings ??= new Pings();
    const { payload, roundTrip } = this.#pings.add(this.settings.pingTimeoutMs);
    this.#outbox.sendControl(Opcode.ping, payload);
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
    this.#end().close(hasNoCode ? { code: CloseCode.noCode, reason: '' } : { code, reason });
    return this.closed;
  }

  terminate(): void {
    this.drop();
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
    const message = 'The server is short of memory: its connections hold more than maxMemoryBytes';
    const error = new ProtocolError('ERR_MEMORY_LIMIT', CloseCode.tryAgainLater, message);
    this.#receiver.inbox.discard();
    if (this.state === 'open') {
      this.fail(error);
      this.#outbox.dropUnsent();
    } else {
      this.#end().overrule(error);
      this.#outbox.abandon();
    }
    this.#receiver.countMemory();
  }

  sendFramed(message: OutgoingMessage, options: SendOptions | undefined): boolean {
    return this.#outbox.sendFramed(message, options);
  }

  sendHeartbeat(): void {
    this.#outbox.sendControl(Opcode.ping, NO_PAYLOAD);
    // At once, so that thousands of pings pass through one block instead of taking one each.
    this.#outbox.flush();
  }

  resumeReading(): void {
    this.#receiver.resume();
  }

  discardInput(): void {
    this.#receiver.stop();
  }

  fail(error: WebSocketError): void {
    this.#end().fail(error);
  }

  drop(error?: WebSocketError): void {
    this.#end().drop(error);
  }

  closedError(): ConnectionClosedError {
    return new ConnectionClosedError(this.#end().info);
  }

  onData(block: Block, start: number, end: number): number {
    return this.#receiver.onData(block, start, end);
  }

  onBacklog(): void {
    this.#receiver.countMemory();
  }

  onWritten(): void {
    this.#outbox.onWritten();
  }

  onPeerEnd(): void {
    this.#end().onPeerEnd();
  }

  onInputEnd(): void {
    this.#end().onInputEnd();
  }

  onClose(error: Error | undefined): void {
    this.onSocketClosed(this.#end().onSocketClosed(error));
  }

  onAllWritten(): void {
    this.#end().onAllWritten();
  }

  onCloseFrame(frame: CloseFrame): void {
    this.#end().onCloseFrame(frame);
  }

  onPing(payload: Buffer): void {
    this.#outbox.sendControl(Opcode.pong, payload);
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
    this.#receiver.inbox.discard();
    this.fail(wrapError('ERR_HANDLER_FAILED', 'A handler threw', error));
  }

  onFinished(): unknown {
    return this.#observe(this.settings.handlers.onDisconnect, this.#end().info);
  }

  /** The socket has closed, and `pendingHandlers` may have changed. */
  onHandlersPending(): void {}

  protected writeHead(head: string): void {
    this.#outbox.writeHead(head);
  }

  protected start(throttle: Throttle | null): void {
    this.#receiver.throttle = throttle;
    this.#receiver.inbox.callOnConnect();
    if (this.transport.hasPeerEnded) this.onPeerEnd();
  }

  protected onSocketClosed(outcome: CloseInfo): void {
    this.#outbox.abandon();
    this.#pings?.rejectAll(this.closedError());
    this.#closed?.resolve(outcome);
    this.#receiver.inbox.widenForClosing();
    this.#receiver.inbox.advance();
  }

  /** The first call means that the end has begun. */
  #end(): Closing {
    if (this.#closing === null) {
      const { settings, transport } = this;
      const receiver = this.#receiver;
      this.#closing = new Closing({
        settings,
        transport,
        outbox: this.#outbox,
        receiver,
        inbox: receiver.inbox,
      });
      this.#heartbeat?.forget(this);
    }
    return this.#closing;
  }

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

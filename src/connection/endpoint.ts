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
import { beginRead, endRead, flushAtExit } from '../io/flush-schedule.js';
import type { Transport, TransportListener } from '../io/transport.js';
import { CloseCode, decodeClose, isValidCloseCode } from '../protocol/close.js';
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
import { Inbox } from './incoming/inbox.js';
import { PullIterator, receiveOne } from './incoming/pull.js';
import { Receiver, type Throttle } from './incoming/receiver.js';
import { reportError } from './monitoring.js';
import { Outbox } from './outgoing/outbox.js';
import { type OutgoingMessage, toPayload } from './outgoing/outgoing-message.js';
import { readSendOptions, readStreamOptions, type Settings } from './settings.js';

const NO_PAYLOAD = Buffer.alloc(0);
/** A connection that has needed this many parts is busy, and keeps them. */
const BUSY_PARTS = 12;
/** The parts have state that outlives a message: compression, a throttle, a pull or the close. */
const KEPT_FOR_GOOD = 2 ** 20;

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
  /** Most connections are idle most of the time. These two are then dropped, and made again on demand. */
  #outbox: Outbox | null = null;
  #receiver: Receiver | null = null;
  /** Since the last heartbeat. */
  #partsMade = 0;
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
    transport.pause();
    if (deflate !== null) {
      const deflater = compression && new Deflater(compression, deflate.sending);
      this.#outbox = new Outbox(this, transport, settings, deflater);
      this.#receiver = this.#createReceiver(new Inflater(deflate.receiving));
      this.#partsMade = KEPT_FOR_GOOD;
    }
    flushAtExit();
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
    return this.#outbox?.bufferedBytes ?? 0;
  }

  get pendingHandlers(): number {
    return this.#receiver?.inbox.pendingHandlers ?? 0;
  }

  get heldBytes(): number {
    return (this.#receiver?.heldBytes ?? 0) + (this.#outbox?.heldBytes ?? 0);
  }

  get isAwaitingPeer(): boolean {
    return this.#outbox?.isAwaitingPeer ?? false;
  }

  get closed(): Promise<CloseInfo> {
    this.#closed ??= defer();
    if (this.#closing?.outcome) this.#closed.resolve(this.#closing.outcome);
    return this.#closed.promise;
  }

  send(data: Sendable, options?: SendOptions): boolean {
    const checked = options === undefined ? undefined : readSendOptions(options);
    return this.#outgoing().send(toPayload(data), checked);
  }

  sendStream(source: StreamSource, options: SendStreamOptions = {}): Promise<void> {
    try {
      return this.#outgoing().sendStream(source, readStreamOptions(options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  drain(): Promise<void> {
    return this.#outgoing().drain();
  }

  flush(): void {
    this.#outbox?.flush();
  }

  receive(options?: { signal?: AbortSignal }): Promise<Message> {
    return receiveOne(this, this.#inboxForPulls(), options?.signal);
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<Message> {
    return new PullIterator<Message>(this, this.#inboxForPulls(), 'messages');
  }

  streams(): AsyncIterableIterator<MessageStream> {
    return new PullIterator<MessageStream>(this, this.#inboxForPulls(), 'streams');
  }

  ping(): Promise<number> {
    if (this.state !== 'open') return rejected(this.closedError());
    this.#pings ??= new Pings();
    const { payload, roundTrip } = this.#pings.add(this.settings.pingTimeoutMs);
    this.#outgoing().sendControl(Opcode.ping, payload);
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
    this.#incoming().inbox.discard();
    if (this.state === 'open') {
      this.fail(error);
      this.#outgoing().dropUnsent();
    } else {
      this.#end().overrule(error);
      this.#outgoing().abandon();
    }
    this.#incoming().countMemory();
  }

  sendFramed(message: OutgoingMessage, options: SendOptions | undefined): boolean {
    return this.#outgoing().sendFramed(message, options);
  }

  sendHeartbeat(): void {
    if (this.#partsMade < KEPT_FOR_GOOD) this.#partsMade = 0;
    this.#outgoing().sendControl(Opcode.ping, NO_PAYLOAD);
    // At once, so that thousands of pings pass through one block instead of taking one each.
    this.#outgoing().flush();
  }

  resumeReading(): void {
    if (this.#receiver === null) this.transport.resume();
    else this.#receiver.resume();
    this.#dropIdleParts();
  }

  discardInput(): void {
    this.#incoming().stop();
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
    beginRead(this);
    const stop = this.#incoming().onData(block, start, end);
    endRead();
    this.#dropIdleParts();
    return stop;
  }

  onBacklog(): void {
    this.#incoming().countMemory();
  }

  onWritten(): void {
    this.#outgoing().onWritten();
    this.onFlushed();
  }

  onFlushed(): void {
    if (this.#partsMade < BUSY_PARTS && this.#outbox?.isIdle) this.#outbox = null;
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

  onControlFrame(opcode: Opcode, payload: Buffer): void {
    const { onPing, onPong } = this.settings.handlers;
    if (opcode === Opcode.close) this.#end().onCloseFrame(decodeClose(payload));
    else if (opcode === Opcode.ping) this.#outgoing().sendControl(Opcode.pong, payload);
    else this.#pings?.onPong(payload);
    // What was read before the socket closed may be parsed after `onDisconnect`, which must come last.
    if (opcode === Opcode.close || this.state === 'closed') return;
    this.#observe(opcode === Opcode.ping ? onPing : onPong, payload);
  }

  /** After a handler has thrown, the application's state is in doubt, so it gets no further message. */
  onHandlerError(error: unknown, mustStop = false): void {
    reportError(this.settings, error, this);
    const followsFromClose = this.state !== 'open' && error instanceof ConnectionClosedError;
    if (followsFromClose && !mustStop) return;
    this.#incoming().inbox.discard();
    this.fail(wrapError('ERR_HANDLER_FAILED', 'A handler threw', error));
  }

  onFinished(): unknown {
    return this.#observe(this.settings.handlers.onDisconnect, this.#end().info);
  }

  /** The socket has closed, and `pendingHandlers` may have changed. */
  onHandlersPending(): void {}

  protected writeHead(head: string): void {
    this.#outgoing().writeHead(head);
  }

  protected start(throttle: Throttle | null): void {
    if (throttle !== null) {
      this.#incoming().throttle = throttle;
      this.#partsMade = KEPT_FOR_GOOD;
    }
    if (this.settings.handlers.onConnect !== undefined) this.#incoming().inbox.callOnConnect();
    if (this.transport.hasPeerEnded) this.onPeerEnd();
  }

  protected onSocketClosed(outcome: CloseInfo): void {
    this.#outgoing().abandon();
    this.#pings?.rejectAll(this.closedError());
    this.#closed?.resolve(outcome);
    this.#incoming().inbox.widenForClosing();
    this.#incoming().inbox.advance();
  }

  #outgoing(): Outbox {
    if (this.#outbox !== null) return this.#outbox;
    this.#partsMade++;
    this.#outbox = new Outbox(this, this.transport, this.settings, null);
    return this.#outbox;
  }

  #incoming(): Receiver {
    if (this.#receiver !== null) return this.#receiver;
    this.#partsMade++;
    this.#receiver = this.#createReceiver(null);
    return this.#receiver;
  }

  #createReceiver(inflater: Inflater | null): Receiver {
    const { transport, settings } = this;
    return new Receiver(this, transport, settings, inflater, (source) => new Inbox(this, source, settings));
  }

  #inboxForPulls(): Inbox {
    this.#partsMade = KEPT_FOR_GOOD;
    return this.#incoming().inbox;
  }

  /** Not while the receiver is at work. */
  #dropIdleParts(): void {
    if (this.#partsMade >= BUSY_PARTS) return;
    if (this.#receiver?.isIdle) this.#receiver = null;
    this.onFlushed();
  }

  /** The first call means that the end has begun. */
  #end(): Closing {
    if (this.#closing === null) {
      const { settings, transport } = this;
      const receiver = this.#incoming();
      this.#partsMade = KEPT_FOR_GOOD;
      this.#closing = new Closing({
        settings,
        transport,
        outbox: this.#outgoing(),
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

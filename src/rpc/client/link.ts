import {
  type CloseInfo,
  ConnectionClosedError,
  invalidArgument,
  WebSocketError,
} from '../../common/errors.js';
import { CLOSED, CONNECTING, OPEN } from '../../common/ready-states.js';
import { SilenceWatch } from '../../common/silence.js';
import { drainPoll, failureOf, HIGH_WATER_BYTES, yieldToCallers } from '../../common/web-socket.js';

/** As a finwire connection has by default. */
export const MAX_BACKLOG_MIB = 64;

/** The method and the id of the call that tests a silent link. Any JSON-RPC server answers, if only with an error. */
export const PING = 'rpc.ping';

/** The part of the standard `WebSocket` that a client needs. It may still be connecting. */
export interface RpcTransport {
  /** 0 while it connects, 1 when it is open, 2 while it closes and 3 afterwards. */
  readonly readyState: number;
  /** Without it, the transport never counts as behind. */
  readonly bufferedAmount?: number;
  /** If it has one, the client sets it to 'arraybuffer'. */
  binaryType?: string;
  send(text: string): unknown;
  close(code?: number, reason?: string): unknown;
  /** A 'message' event has `data`, and a 'close' event has `code`, `reason` and `wasClean`. */
  addEventListener(type: 'open' | 'message' | 'error' | 'close', listener: (event: unknown) => void): unknown;
}

export interface Receiver {
  /** A string, or bytes. Returns a promise if the link should hold back further messages, where it can. */
  message(data: unknown): Promise<void> | undefined;
  /** Called once, after the last message. */
  end(info: CloseInfo): void;
  /** One of several connections has ended, before `unsent` could leave. Calls `done` behind its last message. */
  interrupt(info: CloseInfo, unsent: readonly string[], done: () => void): void;
  /** Sends the handshake at once, if there is a token. */
  openSession(options: { token?: string; signal?: AbortSignal }): unknown;
  report(error: unknown): void;
}

/** What waits for a connection. */
export class Unsent {
  texts: string[] = [];
  length = 0;
  readonly #maxMiB: number;

  constructor(maxMiB: number) {
    this.#maxMiB = maxMiB;
  }

  /** Throws if, with `more` bytes that wait elsewhere, it is full. */
  check(more = 0): void {
    if (this.length + more < this.#maxMiB * 2 ** 20) return;
    throw new WebSocketError(
      'ERR_QUEUE_FULL',
      `${this.#maxMiB} MiB are waiting to be sent. Await drain() first`,
    );
  }

  /** Returns false if the caller should await `drain()`. */
  add(text: string): boolean {
    this.check();
    this.texts.push(text);
    this.length += text.length;
    return this.length < HIGH_WATER_BYTES;
  }

  recall(text: string): boolean {
    const index = this.texts.indexOf(text);
    if (index === -1) return false;
    this.texts.splice(index, 1);
    this.length -= text.length;
    return true;
  }

  takeAll(): string[] {
    this.length = 0;
    return this.texts.splice(0);
  }
}

/** What a client needs of a connection, be it one of ours or a standard WebSocket. */
export abstract class Link {
  readonly reconnects: boolean = false;
  /** Until the session is open. A link may then slow its messages, so that the caller of `connect` can add handlers. */
  isStarting = true;
  isClosedByUs = false;
  /** Whether what is sent now can still leave. */
  abstract readonly isUsable: boolean;
  abstract listen(receiver: Receiver): void;
  /** Returns false if the caller should await `drain()`, or if the link is not usable. */
  abstract send(text: string): boolean;
  /** Takes back a text that has not left yet. Returns whether it could. */
  abstract recall(text: string): boolean;
  /** Resolves after the code that awaits what has just been settled. It must also do so under fake timers. */
  abstract yield(): Promise<void>;
  abstract drain(): Promise<void>;
  abstract close(code: number, reason: string | undefined): void;
}

export interface Heartbeat {
  intervalMs?: number;
  timeoutMs?: number;
}

/** A link over a standard WebSocket, which holds what is sent until the socket is open. */
export class SocketLink extends Link {
  readonly #socket: RpcTransport;
  #isConnecting: boolean;
  readonly #early = new Unsent(MAX_BACKLOG_MIB);
  readonly #heartbeat: Heartbeat | undefined;
  #error: WebSocketError | undefined;
  #end: CloseInfo | null = null;

  constructor(socket: RpcTransport, heartbeat?: Heartbeat) {
    super();
    const methods = [socket?.send, socket?.close, socket?.addEventListener];
    if (typeof socket?.readyState !== 'number' || methods.some((method) => typeof method !== 'function')) {
      throw invalidArgument('An RpcClient takes a WebSocket. For a URL, use RpcClient.connect');
    }
    this.#socket = socket;
    this.#isConnecting = socket.readyState === CONNECTING;
    this.#heartbeat = heartbeat;
    // A Blob can only be read later, which would change the order of messages.
    if (socket.binaryType !== undefined) socket.binaryType = 'arraybuffer';
  }

  get isUsable(): boolean {
    return this.#end === null && this.#socket.readyState <= OPEN;
  }

  listen(receiver: Receiver): void {
    const socket = this.#socket;
    const end = ({ code = 1006, reason = '', wasClean = false }: Partial<CloseInfo>): void => {
      if (this.#end !== null) return;
      this.#early.takeAll();
      silence?.stop();
      this.#end = { code, reason, wasClean, error: this.#error };
      receiver.end(this.#end);
    };
    const probe = (): unknown =>
      socket.readyState === OPEN && socket.send(`{"jsonrpc":"2.0","method":"${PING}","id":"${PING}"}`);
    // A browser would wait long for the answer to its Close frame.
    const drop = (error: WebSocketError): void => {
      this.#error = error;
      end({});
      socket.close();
    };
    let silence: SilenceWatch | undefined;
    socket.addEventListener('open', () => {
      silence = this.#heartbeat && new SilenceWatch(this.#heartbeat, probe, drop);
      this.#sendEarly();
    });
    socket.addEventListener('message', (event) => {
      if (silence) silence.isHeard = true;
      if (this.#end === null) receiver.message((event as { data: unknown }).data);
    });
    socket.addEventListener('close', (event) => end(event ?? {}));
    socket.addEventListener('error', (event) => {
      const isConnecting = this.#isConnecting;
      this.#error ??= failureOf(event, isConnecting);
      // A failed handshake is final, so the calls need not depend on a 'close' that follows.
      if (isConnecting) end({});
    });
    if (socket.readyState === CLOSED) end({});
  }

  send(text: string): boolean {
    if (!this.isUsable) return false;
    this.#early.check(this.#socket.bufferedAmount);
    if (this.#isConnecting) this.#early.add(text);
    else this.#socket.send(text);
    return this.#backlog < HIGH_WATER_BYTES;
  }

  recall(text: string): boolean {
    return this.#early.recall(text);
  }

  yield(): Promise<void> {
    return yieldToCallers();
  }

  async drain(): Promise<void> {
    while (this.#end === null && (!this.isUsable || this.#isConnecting || this.#backlog > 0)) {
      await drainPoll();
    }
    if (this.#end !== null) throw new ConnectionClosedError(this.#end);
  }

  close(code: number, reason: string | undefined): void {
    // An 'open' listener that was added before ours may send and close.
    if (this.#socket.readyState === OPEN) this.#sendEarly();
    if (this.isUsable) this.#socket.close(code, reason);
  }

  get #backlog(): number {
    return this.#early.length + (this.#socket.bufferedAmount ?? 0);
  }

  #sendEarly(): void {
    this.#isConnecting = false;
    for (const text of this.#early.takeAll()) if (this.isUsable) this.#socket.send(text);
  }
}

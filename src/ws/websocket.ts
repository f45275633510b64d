import { EventEmitter } from 'node:events';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { MAX_CONTROL_BYTES, Opcode } from '../protocol/frame.js';
import {
  BINARY_TYPES,
  type BinaryType,
  CLOSED,
  CLOSING,
  CONNECTING,
  type DialOptions,
  OPEN,
  type RawData,
  type ReadyState,
  type Sendable,
  type SendCallback,
  type SendOptions,
  type SocketOptions,
} from './api.js';
import { Connection } from './connection.js';
import { BrowserListeners, type EventMap, type Listener } from './events.js';
import { Dialer } from './handshake/dialer.js';
import type { Extensions } from './handshake/permessage-deflate.js';
import { sizeOf, toPayload } from './outgoing/payload.js';
import type { Sender } from './outgoing/sender.js';

/** A symbol, as applications put their own properties on a WebSocket, and a private field fails behind a Proxy. */
const CONNECTION = Symbol('connection');

export interface ClientOptions extends DialOptions {
  /** Called for each request before it is sent. It must call `request.end()`. */
  finishRequest?(request: ClientRequest, websocket: WebSocket): void;
}

export type WebSocketEventMap = EventMap<WebSocket>;
type Handler<Type extends keyof WebSocketEventMap> = ((event: WebSocketEventMap[Type]) => void) | null;

interface WebSocketEvents {
  open: [];
  message: [data: RawData, isBinary: boolean];
  ping: [data: Buffer];
  pong: [data: Buffer];
  close: [code: number, reason: Buffer];
  error: [error: Error];
  upgrade: [response: IncomingMessage];
  redirect: [url: string, request: ClientRequest];
  'unexpected-response': [request: ClientRequest, response: IncomingMessage];
}

/** ws's WebSocket: a client, or a server's end of a connection. */
export class WebSocket extends EventEmitter<WebSocketEvents> {
  declare static readonly CONNECTING: typeof CONNECTING;
  declare static readonly OPEN: typeof OPEN;
  declare static readonly CLOSING: typeof CLOSING;
  declare static readonly CLOSED: typeof CLOSED;
  declare readonly CONNECTING: typeof CONNECTING;
  declare readonly OPEN: typeof OPEN;
  declare readonly CLOSING: typeof CLOSING;
  declare readonly CLOSED: typeof CLOSED;
  /** @internal */
  _socket: Duplex | null = null;
  /** @internal */
  declare _req?: ClientRequest | null;
  /** @internal */
  declare readonly [CONNECTION]: Connection;

  constructor(address: string | URL, options?: ClientOptions);
  /** With `null` for an address it does not connect, and waits for a server to give it a socket. */
  constructor(address: string | URL | null, protocols?: string | readonly string[], options?: ClientOptions);
  constructor(address: string | URL | null, protocols: unknown = [], options?: ClientOptions) {
    super();
    const isOptions = typeof protocols === 'object' && protocols !== null && !Array.isArray(protocols);
    const given = isOptions && address !== null ? protocols : options;
    const connection = new Connection(this, given);
    this[CONNECTION] = connection;
    if (address === null) return;
    const list = Array.isArray(protocols) ? protocols : [protocols];
    new Dialer<WebSocket>(this, connection, address, isOptions ? [] : list, given).start();
  }

  get binaryType(): BinaryType {
    return this[CONNECTION].binaryType;
  }

  set binaryType(type: BinaryType) {
    if (BINARY_TYPES.includes(type)) this[CONNECTION].binaryType = type;
  }

  get bufferedAmount(): number {
    return this[CONNECTION].bufferedAmount;
  }

  get extensions(): string {
    return Object.keys(this[CONNECTION].extensions).join();
  }

  get isPaused(): boolean {
    return this[CONNECTION].transport?.isPausedByApplication ?? false;
  }

  get protocol(): string {
    return this[CONNECTION].protocol;
  }

  get readyState(): ReadyState {
    return this[CONNECTION].readyState;
  }

  /** Undefined at a server's end. */
  get url(): string {
    return this[CONNECTION].url as string;
  }

  declare onopen: Handler<'open'>;
  declare onmessage: Handler<'message'>;
  declare onerror: Handler<'error'>;
  declare onclose: Handler<'close'>;

  addEventListener<Type extends keyof WebSocketEventMap>(
    type: Type,
    listener: Listener<WebSocketEventMap[Type]>,
    options?: { once?: boolean },
  ): void {
    listenersOf(this).add(type, listener, Boolean(options?.once));
  }

  removeEventListener<Type extends keyof WebSocketEventMap>(
    type: Type,
    listener: Listener<WebSocketEventMap[Type]>,
  ): void {
    if (listener) listenersOf(this).remove(type, listener);
  }

  send(data: Sendable, callback?: SendCallback): void;
  send(data: Sendable, options: SendOptions | undefined, callback?: SendCallback): void;
  send(data: Sendable, second?: SendOptions | SendCallback, third?: SendCallback): void {
    const connection = this[CONNECTION];
    const options = typeof second === 'function' ? undefined : second;
    const callback = typeof second === 'function' ? second : third;
    if (connection.readyState !== OPEN) {
      connection.refuse(data, callback);
      return;
    }
    const isText = typeof data === 'string' || typeof data === 'number';
    // A `binary` that is present but undefined means text.
    const isBinary = options?.binary ?? (!isText && !(options && 'binary' in Object(options)));
    (connection.sender as Sender).send(toPayload(data), isBinary, options, callback);
  }

  ping(callback?: SendCallback): void;
  ping(data: Sendable | undefined, callback?: SendCallback): void;
  ping(data: Sendable | undefined, mask: boolean | undefined, callback?: SendCallback): void;
  ping(...values: unknown[]): void {
    sendControl(this[CONNECTION], Opcode.ping, values);
  }

  pong(callback?: SendCallback): void;
  pong(data: Sendable | undefined, callback?: SendCallback): void;
  pong(data: Sendable | undefined, mask: boolean | undefined, callback?: SendCallback): void;
  pong(...values: unknown[]): void {
    sendControl(this[CONNECTION], Opcode.pong, values);
  }

  pause(): void {
    if (this.readyState !== CLOSED) this[CONNECTION].transport?.setPaused(true);
  }

  resume(): void {
    if (this.readyState !== CLOSED) this[CONNECTION].transport?.setPaused(false);
  }

  close(code?: number, reason?: string | Uint8Array): void {
    this[CONNECTION].close(code, reason);
  }

  terminate(): void {
    this[CONNECTION].terminate();
  }

  // The rest is private in ws, but popular packages rely on it.

  /** @internal */
  setSocket(socket: Duplex, head: Buffer, options: SocketOptions = {}): void {
    this._socket = socket;
    this[CONNECTION].open(socket, head, options);
  }

  /** @internal */
  get _receiver(): { _maxPayload: number } | null {
    const connection = this[CONNECTION];
    return connection.transport && connection.reader.receiver;
  }

  /** @internal */
  get _sender(): Sender | null {
    return this[CONNECTION].sender;
  }

  /** @internal */
  declare _isServer: boolean;
  /** @internal */
  declare _extensions: Extensions;
  /** @internal */
  declare _protocol: string;
  /** @internal */
  declare _readyState: ReadyState;
}

function listenersOf(websocket: WebSocket): BrowserListeners {
  return new BrowserListeners(websocket as EventEmitter, websocket[CONNECTION]);
}

/** The callback may stand in the place of either argument before it. */
function sendControl(connection: Connection, opcode: Opcode, values: unknown[]): void {
  const at = values.findIndex((value) => typeof value === 'function');
  const [data, mask] = at === -1 ? values : values.slice(0, at);
  if (connection.readyState !== OPEN) {
    connection.refuse(data, values[at]);
    return;
  }
  const payload = toPayload(data);
  if (sizeOf(payload) > MAX_CONTROL_BYTES) {
    throw new RangeError(`The data size must not be greater than ${MAX_CONTROL_BYTES} bytes`);
  }
  (connection.sender as Sender).sendControl(opcode, payload, mask as boolean | undefined, values[at]);
}

const { prototype } = WebSocket;

for (const [name, value] of Object.entries({ CONNECTING, OPEN, CLOSING, CLOSED })) {
  for (const owner of [WebSocket, prototype]) Object.defineProperty(owner, name, { value, enumerable: true });
}

for (const name of [
  'binaryType',
  'bufferedAmount',
  'extensions',
  'isPaused',
  'protocol',
  'readyState',
  'url',
]) {
  Object.defineProperty(prototype, name, { enumerable: true });
}

for (const type of ['open', 'message', 'error', 'close'] as const) {
  Object.defineProperty(prototype, `on${type}`, {
    configurable: true,
    enumerable: true,
    get(this: WebSocket) {
      return listenersOf(this).getAttribute(type);
    },
    set(this: WebSocket, handler: unknown) {
      listenersOf(this).setAttribute(type, handler);
    },
  });
}

for (const field of ['isServer', 'extensions', 'protocol', 'readyState'] as const) {
  Object.defineProperty(prototype, `_${field}`, {
    configurable: true,
    get(this: WebSocket) {
      return this[CONNECTION]?.[field];
    },
    set(this: WebSocket, value: never) {
      this[CONNECTION][field] = value;
    },
  });
}

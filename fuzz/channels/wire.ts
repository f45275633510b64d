import type { RpcTransport } from '../../src/rpc/client/link.js';
import type { ServerContext } from '../../src/server/context.js';
import { FirstByte, FrameEncoder } from '../generators/frames.js';
import { accept } from '../simulation/endpoints.js';
import type { MemoryTransport } from '../simulation/memory-transport.js';
import type { World } from '../simulation/world.js';
import { WsReader } from '../simulation/ws-reader.js';

/** A client's standard WebSocket, with its server at the far end of a socket in memory. */
export class Wire implements RpcTransport {
  readyState = 1;
  /** The server's end. */
  readonly socket: MemoryTransport;
  readonly #encoder = new FrameEncoder(true, false);
  readonly #listeners = new Map<string, (event: unknown) => void>();

  constructor(world: World, context: ServerContext) {
    this.socket = world.socket();
    accept(context, this.socket);
    const reader = new WsReader(world, 'client', false);
    reader.onMessage = (bytes) => {
      const data = bytes.toString();
      setImmediate(() => this.readyState === 1 && this.#listeners.get('message')?.({ data }));
    };
    this.socket.onOutput = (bytes) => reader.write(bytes);
  }

  addEventListener(type: string, listener: (event: unknown) => void): void {
    this.#listeners.set(type, listener);
  }

  send(text: string): void {
    setImmediate(() => this.socket.peerWrites(this.#encoder.frame(FirstByte.text, Buffer.from(text))));
  }

  close(): void {
    this.socket.destroy();
    this.abandon();
  }

  /** The client gives up, and the server does not know. */
  abandon(): void {
    this.readyState = 3;
    setImmediate(() => this.#listeners.get('close')?.({}));
  }
}

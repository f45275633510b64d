import { isUtf8 } from 'node:buffer';
import type { Connection } from '../../src/index.js';
import type { ServerContext } from '../../src/server/context.js';
import { FirstByte, FrameEncoder } from '../generators/frames.js';
import { accept } from '../simulation/endpoints.js';
import type { MemoryTransport } from '../simulation/memory-transport.js';
import type { World } from '../simulation/world.js';
import { WsReader } from '../simulation/ws-reader.js';

/** The far end of a connection to a router. */
export class Caller {
  readonly socket: MemoryTransport;
  /** The server's end. */
  readonly connection: Connection;
  readonly received: string[] = [];
  readonly #encoder = new FrameEncoder(true, false);

  constructor(world: World, context: ServerContext) {
    this.socket = world.socket();
    this.connection = accept(context, this.socket);
    const reader = new WsReader(world, 'client', false);
    reader.onMessage = (bytes) => this.received.push(bytes.toString());
    this.socket.onOutput = (bytes) => reader.write(bytes);
  }

  /** As text if it can be, since the core would refuse anything else before the router saw it. */
  send(bytes: Buffer): void {
    this.socket.peerWrites(this.#encoder.frame(isUtf8(bytes) ? FirstByte.text : FirstByte.binary, bytes));
  }

  close(): void {
    this.socket.peerWrites(this.#encoder.close(1000));
    this.socket.peerEnds();
  }
}

import { Writable } from 'node:stream';
import { discardingListener, Transport } from '../../io/transport.js';
import type { BinaryType, ReadOptions } from '../api.js';
import { type Extensions, inflaterFor } from '../handshake/permessage-deflate.js';
import { Reader } from './reader.js';

export interface ReceiverOptions extends ReadOptions {
  binaryType?: BinaryType;
  extensions?: Extensions;
  /** Whether the frames come from a client, and so are masked. */
  isServer?: boolean;
}

/** Parses the frames that are written to it, and emits `message`, `ping`, `pong` and `conclude`. */
export class Receiver extends Writable {
  readonly #input = new WrittenInput();

  constructor(options: ReceiverOptions = {}) {
    super();
    const { binaryType = 'nodebuffer', extensions = {}, isServer = false } = options;
    const { receiver } = new Reader(
      {
        binaryType,
        onMessage: (data, isBinary) => this.emit('message', data, isBinary),
        onPing: (payload) => this.emit('ping', payload),
        onPong: (payload) => this.emit('pong', payload),
        onCloseFrame: (code, reason) => {
          this.emit('conclude', code, reason);
          this.end();
        },
        onFailure: ({ error }) => this.destroy(error),
      },
      this.#input,
      isServer,
      options,
      inflaterFor(extensions, isServer),
    );
    this.#input.listener = { ...discardingListener, onData: receiver.onData.bind(receiver) };
    this.once('close', () => receiver.stop());
  }

  override _write(chunk: Buffer, _encoding: string, callback: () => void): void {
    this.#input.feed(chunk, callback);
  }
}

/** A transport that only receives, and says when a chunk has been parsed. */
class WrittenInput extends Transport {
  #onParsed: (() => void) | null = null;

  get remoteAddress(): undefined {
    return undefined;
  }

  feed(chunk: Buffer, onParsed: () => void): void {
    this.#onParsed = onParsed;
    this.receiveChunk(chunk);
    this.#report();
  }

  override resume(): void {
    super.resume();
    this.#report();
  }

  write(): boolean {
    return false;
  }

  end(): void {}

  destroy(): void {}

  protected startReading(): void {}

  protected stopReading(): void {}

  #report(): void {
    const onParsed = this.#onParsed;
    if (onParsed === null || this.isPaused) return;
    this.#onParsed = null;
    onParsed();
  }
}

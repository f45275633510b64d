import { WebSocketError } from '../../common/errors.js';
import { type Deferred, defer } from '../../common/promises.js';
import { watchSignal } from '../../common/signals.js';
import { Timer } from '../../common/timer.js';
import { DEFAULT_HANDSHAKE_TIMEOUT_MS, DEFAULT_MAX_HEADER_BYTES } from '../../connection/settings.js';
import type { Transport } from '../../io/transport.js';
import type { ConnectOptions } from '../api.js';

/** One call to `connect`: its deadline, its signal, and the socket to destroy if it does not succeed. */
export class Attempt {
  readonly maxHeaderBytes: number;
  /** The server or proxy that is being waited for, as errors name it. */
  peerName: string;
  readonly #unwatch: (() => void) | undefined;
  readonly #timer: Timer;
  readonly #stopped: Deferred<never> = defer();
  #transport: Transport | null = null;

  constructor(
    { signal, maxHeaderBytes, handshakeTimeoutMs = DEFAULT_HANDSHAKE_TIMEOUT_MS }: ConnectOptions,
    peerName = 'the server',
  ) {
    signal?.throwIfAborted();
    this.peerName = peerName;
    this.maxHeaderBytes = maxHeaderBytes ?? DEFAULT_MAX_HEADER_BYTES;
    this.#unwatch = signal && watchSignal(signal, () => this.#stopped.reject(signal.reason));
    this.#timer = new Timer(() => {
      const message = `No answer from ${this.peerName} within handshakeTimeoutMs (${handshakeTimeoutMs})`;
      this.#stopped.reject(new WebSocketError('ERR_HANDSHAKE_TIMEOUT', message));
    }, handshakeTimeoutMs);
  }

  /** The previous transport must be closed, or be wrapped by this one. */
  use(transport: Transport, peerName: string): void {
    this.#transport = transport;
    this.peerName = peerName;
  }

  /** Every wait of the handshake goes through here. */
  wait<Value>(promise: Promise<Value>): Promise<Value> {
    return Promise.race([this.#stopped.promise, promise]);
  }

  /** The transport is a connection's from here on. */
  succeed(): void {
    this.#transport = null;
  }

  end(): void {
    this.#timer.clear();
    this.#unwatch?.();
    this.#transport?.destroy();
  }
}

import assert from 'node:assert/strict';
import { Transport } from '../../src/io/transport.js';

const MAX_READ_BYTES = 64 * 1024;

/** A socket whose far end is the fuzzer. */
export class MemoryTransport extends Transport {
  /** Gets what reaches the peer. */
  onOutput: (bytes: Buffer) => void = () => {};
  /** How many of the peer's bytes the library has taken. */
  bytesRead = 0;
  readonly #input: Buffer[] = [];
  #unfinishedWrite: Buffer[] | null = null;
  #isPeerReading = true;
  #isReading = true;
  #isFinSent = false;
  #isPeerFinSent = false;
  #isDestroyed = false;

  get remoteAddress(): string {
    return '192.0.2.1';
  }

  write(data: Buffer | Buffer[]): boolean {
    assert.equal(this.#unfinishedWrite, null, 'A write starts before the previous one has finished');
    if (this.#isDestroyed || this.#isFinSent) return false;
    if (this.#isPeerReading && !this.defersWrites) {
      this.onOutput(Buffer.concat([data].flat()));
      return true;
    }
    // Not copied until it finishes, so that reusing a buffer too early garbles the output.
    this.#unfinishedWrite = [data].flat();
    setImmediate(() => this.#finishWrite());
    return false;
  }

  end(): void {
    this.#isFinSent = true;
    this.#closeAfterBothFins();
  }

  destroy(error?: Error): void {
    if (this.#isDestroyed) return;
    this.#isDestroyed = true;
    setImmediate(() => this.receiveClose(error));
  }

  peerWrites(bytes: Buffer): void {
    if (this.#isPeerFinSent) return;
    for (let at = 0; at < bytes.length; at += MAX_READ_BYTES) {
      this.#input.push(bytes.subarray(at, at + MAX_READ_BYTES));
    }
    this.#read();
  }

  peerEnds(): void {
    this.#isPeerFinSent = true;
    this.#read();
  }

  peerReads(isReading: boolean): void {
    this.#isPeerReading = isReading;
    this.#finishWrite();
  }

  protected startReading(): void {
    this.#isReading = true;
    setImmediate(() => this.#read());
  }

  protected stopReading(): void {
    this.#isReading = false;
  }

  #read(): void {
    while (this.#isReading && !this.#isDestroyed) {
      const chunk = this.#input.shift();
      if (chunk === undefined) {
        if (this.#isPeerFinSent) this.receiveEnd();
        break;
      }
      this.bytesRead += chunk.length;
      this.receiveChunk(Buffer.from(chunk));
    }
    this.#closeAfterBothFins();
  }

  #finishWrite(): void {
    const data = this.#unfinishedWrite;
    if (data === null || !this.#isPeerReading || this.#isDestroyed) return;
    this.#unfinishedWrite = null;
    this.onOutput(Buffer.concat(data));
    this.listener.onWritten();
    this.#closeAfterBothFins();
  }

  #closeAfterBothFins(): void {
    if (this.#isFinSent && this.hasPeerEnded && this.#unfinishedWrite === null) this.destroy();
  }
}

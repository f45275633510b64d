import { ReadStream } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** The standard input, which can be ended early without hiding what was already there to read. */
export class StandardInput implements AsyncIterable<Buffer> {
  #isEnded = false;

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    try {
      yield* process.stdin;
    } catch (error) {
      if (!this.#isEnded) throw error;
    }
  }

  async endAfterWhatWaits(): Promise<void> {
    // All of a file is there already, so the next read says whether any is left.
    if (process.stdin instanceof ReadStream) return;
    // The first turn may be past its poll for input. The second has a whole one.
    await nextTurn();
    await nextTurn();
    this.#isEnded = true;
    process.stdin.destroy();
  }
}

// A loop of `send` is a broadcast in all but name. So it too is encoded, compressed and kept only once.
import { callAtTickEnd } from '../../io/flush-schedule.js';
import type { MemoryBudget } from '../../io/memory-budget.js';
import { bytesOf, firstByteOf, OutgoingMessage, type Payload } from './outgoing-message.js';

/** The latest such send of this tick. */
class RepeatedSends {
  #payload: Payload | null = null;
  #firstByte = 0;
  #recipient: object | null = null;
  #memory: MemoryBudget | null = null;
  #shared: OutgoingMessage | null = null;

  /** Returns a message to share if the same payload has just gone to another connection of the same server. */
  find(
    payload: Payload,
    recipient: object,
    memory: MemoryBudget,
    firstByte: number = firstByteOf(payload),
  ): OutgoingMessage | null {
    const isFirst = this.#payload === null;
    const isRepeat =
      recipient !== this.#recipient &&
      memory === this.#memory &&
      payload === this.#payload &&
      firstByte === this.#firstByte;
    if (!isRepeat || this.#hasChanged(payload)) this.#forgetShared();
    if (isRepeat) this.#shared ??= new OutgoingMessage(payload, firstByte, 1);
    const shared = this.#shared;
    this.#payload = payload;
    this.#firstByte = firstByte;
    this.#recipient = recipient;
    this.#memory = memory;
    if (isFirst) callAtTickEnd(this);
    return shared;
  }

  onTickEnd(): void {
    this.#forgetShared();
    this.#payload = this.#recipient = this.#memory = null;
  }

  #hasChanged(payload: Payload): boolean {
    return (
      this.#shared !== null && typeof payload !== 'string' && !this.#shared.payload.equals(bytesOf(payload))
    );
  }

  #forgetShared(): void {
    this.#shared?.endBroadcast();
    this.#shared = null;
  }
}

export const repeatedSends: RepeatedSends = new RepeatedSends();

import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { World } from './world.js';

setFlagsFromString('--expose-gc');
export const collectGarbage: () => void = runInNewContext('gc');

/** Watches the library's buffers, which all come from `Buffer.allocUnsafeSlow`. The fuzzer's own never do. */
export class BufferTracker {
  readonly #world: World;
  readonly #buffers: WeakRef<ArrayBufferLike>[] = [];

  constructor(world: World) {
    this.#world = world;
    const { allocUnsafeSlow } = Buffer;
    Buffer.allocUnsafeSlow = (size) => {
      const bytes = allocUnsafeSlow(size);
      this.#buffers.push(new WeakRef(bytes.buffer));
      return bytes;
    };
    world.restorers.push(() => Object.assign(Buffer, { allocUnsafeSlow }));
  }

  /** Without the pool, which has a bound of its own. */
  async liveBytes(): Promise<number> {
    this.#world.clock.runHousekeeping();
    await this.#world.clock.turn();
    collectGarbage();
    return this.#buffers.reduce((sum, buffer) => sum + (buffer.deref()?.byteLength ?? 0), 0);
  }
}

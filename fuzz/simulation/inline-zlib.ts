// The thread pool would make the order of events a matter of luck, and Node has no public way around it.
import { createInflateRaw } from 'node:zlib';
import { deflateNow, inflateNow } from '../../src/compression/zlib.js';

interface Handle {
  init(...parameters: unknown[]): unknown;
  write(...parameters: unknown[]): void;
  writeSync(...parameters: unknown[]): void;
  close(): void;
}

const probe = createInflateRaw();
const prototype: Handle = Object.getPrototypeOf(Reflect.get(probe, '_handle'));
probe.close();

// The states that all connections share stay open by design, so they are made before the counting starts.
for (let windowBits = 9; windowBits <= 15; windowBits++) deflateNow(Buffer.of(0), { level: 1, windowBits });
inflateNow(Buffer.of(3, 0), 1);

/** Runs each of zlib's background steps on the next turn of the event loop, and keeps count of its states. */
export class InlineZlib {
  /** Each open handle, with what it calls after a write. */
  readonly open = new Map<Handle, () => void>();

  /** Returns the function that brings the thread pool back. */
  install(): () => void {
    const { open } = this;
    const { init, write, close } = prototype;
    Object.assign(prototype, {
      init(this: Handle, ...parameters: unknown[]) {
        open.set(this, parameters.find((each) => typeof each === 'function') as () => void);
        return init.apply(this, parameters);
      },
      write(this: Handle, ...parameters: unknown[]) {
        const onWritten = open.get(this);
        setImmediate(() => {
          const wasOpen = open.has(this);
          if (wasOpen) this.writeSync(...parameters);
          // An error closes the handle, and takes the place of the callback.
          if (open.has(this) === wasOpen) onWritten?.call(this);
        });
      },
      close(this: Handle) {
        open.delete(this);
        close.call(this);
      },
    });
    return () => Object.assign(prototype, { init, write, close });
  }
}

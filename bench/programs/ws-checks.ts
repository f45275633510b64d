// Checks that a program on ws measures what its row says. Each of these would otherwise go wrong in silence.
import { createRequire } from 'node:module';
import { requireBufferutil } from './bufferutil.js';

/** Throws unless 'ws' is the drop-in, or ws with bufferutil, for the file `user`. */
export function requireWs(isDropIn = false, user = import.meta.url): void {
  if (!isDropIn) {
    requireBufferutil(user);
    return;
  }
  const require = createRequire(import.meta.url);
  // ws is CommonJS, so the cache also shows what an `import` loaded.
  const isWsLoaded = Object.keys(require.cache).some((file) => /[\\/]ws[\\/]lib[\\/]/.test(file));
  if (isWsLoaded || createRequire(user)('ws') !== require('finwire/ws')) {
    throw new Error('finwire/ws has not replaced ws');
  }
}

/** Socket.IO frames a broadcast once and bypasses `send`, unless it misses a private part of ws. */
export function requireSocketIoFastPaths(isDropIn = false): void {
  const engine = createRequire(import.meta.resolve('socket.io')).resolve('engine.io');
  requireWs(isDropIn, engine);
  const { prototype } = createRequire(engine)('ws');
  const { send } = prototype;
  prototype.send = function (data: unknown, ...rest: unknown[]) {
    if (String(data).startsWith('42')) throw new Error('Socket.IO is not sending pre-encoded frames');
    send.call(this, data, ...rest);
  };
}

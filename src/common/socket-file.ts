// Listening on a path: a Unix socket or a Windows pipe.
import { once } from 'node:events';
import { existsSync, lstatSync, unlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { type WebSocketError, wrapError } from './errors.js';

/** Node takes a path that looks like a number for a port. */
export function asSocketPath(path: string): string {
  return Number(path) >= 0 ? `./${path}` : path;
}

/** A process that was killed leaves its socket file behind, with nobody listening. That is replaced. */
export async function bindOverStale(path: string | undefined, bind: () => Promise<void>): Promise<void> {
  // Before the first try, as node:cluster's primary remembers a failed bind for its workers.
  if (path !== undefined && isSocket(path) && (await isStale(path))) unlinkSync(path);
  await bind();
}

export function listenError(path: string | undefined, cause: unknown): WebSocketError {
  // libuv reports a missing folder as a lack of permission.
  const lacksFolder = path !== undefined && path[0] !== '\0' && !existsSync(dirname(path));
  const summary = lacksFolder ? "The socket's folder does not exist" : 'The server cannot listen';
  return wrapError('ERR_LISTEN_FAILED', summary, cause);
}

function isSocket(path: string): boolean {
  return path[0] !== '\0' && existsSync(path) && lstatSync(path).isSocket();
}

async function isStale(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}

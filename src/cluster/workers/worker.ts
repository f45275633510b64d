// The life of a worker process: it starts the application, drains it when told to, and ends with the primary.
import { Socket } from 'node:net';
import { inspect } from 'node:util';
import { Worker as Thread } from 'node:worker_threads';
import { nextTurn } from '../../common/event-loop.js';
import { isError } from '../../common/options.js';
import { defer, ignore } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { joinedNodes } from '../local-node.js';
import { BrokerClient, type WorkerLinks } from './links.js';
import type { ErrorFields } from './pipe.js';
import { ignoreFurther, onStopSignal } from './signals.js';

const MAX_CAUSES = 4;

/**
 * Node ends a worker whose primary has gone, but only from the event loop. This thread ends one whose loop is blocked.
 * It waits one more period, so that a healthy worker can run its `exit` handlers.
 */
const watchdog = (primaryPid: number): string => `
  let isOrphan = false;
  setInterval(() => {
    if (isOrphan) process.kill(process.pid, 'SIGKILL');
    isOrphan = process.ppid !== ${primaryPid};
  }, 500);`;

export async function runWorker(
  { fd, primaryPid, stopTimeoutMs }: { fd: number; primaryPid: number; stopTimeoutMs: number },
  start: (links: WorkerLinks) => unknown,
): Promise<void> {
  const socket = new Socket({ fd, readable: true, writable: true });
  const started = defer();
  let isStopping = false;

  async function stop(isHandled: boolean): Promise<void> {
    if (isStopping) return;
    isStopping = true;
    // The primary kills only the workers that it has stopped itself.
    new Timer(() => process.exit(1), stopTimeoutMs).unref();
    await Promise.all([closeServers(), started.promise.then(closeServers)]);
    if (!isHandled) process.exit();
    // Nothing tells when the application's handlers have finished, except that the event loop empties.
    socket.unref();
    process.channel?.unref();
  }

  const client = new BrokerClient(socket, (signal) =>
    nextTurn(() => {
      if (!isStopping) process.emit(signal, signal);
    }),
  );
  onStopSignal((signal, isHandled) => {
    // A signal to the whole group comes here twice, once through the primary, and in either order.
    ignoreFurther(signal);
    stop(isHandled);
  });
  // After the application's own `worker.disconnect()`, the pipe would keep the process alive.
  process.once('disconnect', () => stop(false));
  startWatchdog(primaryPid);

  try {
    await start(client.links);
  } catch (error) {
    // A server that is closed while it starts throws, and that is no failure.
    if (!isStopping) {
      await client.call('failed', fieldsOf(error)).catch(ignore);
      process.exit(1);
    }
  }
  started.resolve();
  await client.call('started').catch(ignore);
}

async function closeServers(): Promise<void> {
  const nodes = [...joinedNodes];
  // The application's handlers run first, and may begin a `drain` that gives clients time.
  await new Promise(nextTurn);
  await Promise.all(
    nodes.map(async (node) => {
      await node.drained;
      await node.context.server.close();
      await node.leave();
    }),
  );
}

function startWatchdog(primaryPid: number): void {
  try {
    // Without the application's flags and NODE_OPTIONS, which would load its preloads again.
    new Thread(watchdog(primaryPid), { eval: true, execArgv: [], env: {} }).on('error', ignore).unref();
  } catch {
    // Node's permission model may forbid threads.
  }
}

function fieldsOf(error: unknown, depth = 0): ErrorFields {
  if (!isError(error)) return { message: typeof error === 'string' ? error : inspect(error) };
  const { message, stack, code, cause } = error as NodeJS.ErrnoException;
  return {
    message,
    stack,
    code: typeof code === 'string' ? code : undefined,
    cause: cause === undefined || depth === MAX_CAUSES ? undefined : fieldsOf(cause, depth + 1),
  };
}

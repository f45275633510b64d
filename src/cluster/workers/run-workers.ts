import cluster from 'node:cluster';
import { availableParallelism } from 'node:os';
import { invalidArgument } from '../../common/errors.js';
import { type Rules, readOptions, wholeNumber } from '../../common/options.js';
import { UsageError } from '../../index.js';
import { milliseconds } from '../options.js';
import type { WorkerLinks } from './links.js';
import { Primary, WORKER_VARIABLE } from './primary.js';
import { runWorker } from './worker.js';

export interface WorkersOptions {
  /** How many worker processes. Default: one for each core. */
  count?: number | undefined;
  /** How long workers have to stop after a signal, before they are killed. Default: 25,000. */
  stopTimeoutMs?: number | undefined;
}

export const MAX_WORKERS = 1024;

const RULES: Rules<WorkersOptions> = { count: wholeNumber(1, MAX_WORKERS), stopTimeoutMs: milliseconds(1) };

let hasRun = false;

/**
 * Runs this program again in `count` processes that share its ports, and calls `start` in each. In a worker it resolves
 * when `start` has. In the primary it resolves when all have started, and rejects if one could not.
 */
export async function runWorkers(
  options: WorkersOptions,
  start: (links: WorkerLinks) => unknown,
): Promise<void> {
  // Within the 30 s that Kubernetes allows by default.
  const { count = availableParallelism(), stopTimeoutMs = 25_000 } = readOptions(options, RULES);
  if (typeof start !== 'function')
    throw invalidArgument('runWorkers takes options, and a function for each worker');
  if (hasRun) throw stateError('can be called only once in a program');
  if (cluster.isPrimary) {
    if ((cluster.settings.exec ?? process.argv[1]) === undefined)
      throw stateError('needs a program in a file');
    hasRun = true;
    return new Primary(count, stopTimeoutMs).start();
  }
  const variable = process.env[WORKER_VARIABLE];
  if (variable === undefined) {
    throw stateError("cannot run in another program's worker. With PM2, use its fork mode");
  }
  hasRun = true;
  // The application's own child processes must not inherit it.
  delete process.env[WORKER_VARIABLE];
  const [fd, primaryPid] = variable.split(' ').map(Number);
  return runWorker({ fd, primaryPid, stopTimeoutMs }, start);
}

function stateError(problem: string): UsageError {
  return new UsageError('ERR_INVALID_STATE', `runWorkers ${problem}`);
}

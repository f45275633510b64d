// The primary process: it starts the workers, replaces those that end, and stops them all on a signal.
import cluster, { type Worker } from 'node:cluster';
import type { Duplex } from 'node:stream';
import { backoffMs } from '../../common/backoff.js';
import { escapeControls, wrapError } from '../../common/errors.js';
import { type Deferred, defer } from '../../common/promises.js';
import { Timer } from '../../common/timer.js';
import { BrokerSession, createBroker } from './broker.js';
import type { ErrorFields } from './pipe.js';
import { onStopSignal } from './signals.js';

/** Holds the descriptor of the worker's pipe, a space, and the primary's process id. */
export const WORKER_VARIABLE = 'FINWIRE_WORKER';

const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 10_000;
/** A worker that has run this long is replaced after the shortest delay. */
const STABLE_MS = 10_000;
/** When every slot has failed to start this often in a row, nothing is serving and nothing will. */
const MAX_FAILED_STARTS = 5;

/** One of the `count` places for a worker. */
interface Slot {
  hasEverStarted: boolean;
  restarts: number;
  failedStarts: number;
  timer?: Timer;
}

export class Primary {
  readonly #broker = createBroker();
  readonly #slots: Slot[];
  readonly #stopTimeoutMs: number;
  readonly #fd = addPipeToSettings();
  readonly #sessions = new Map<Worker, BrokerSession | undefined>();
  readonly #started: Deferred<void> = defer();
  readonly #allEnded: Deferred<void> = defer();
  readonly #stopListening = onStopSignal((signal, isHandled) => this.#onSignal(signal, isHandled));
  #hasForkedAll = false;
  #isStopping = false;
  #hasStoppedCleanly = true;

  constructor(count: number, stopTimeoutMs: number) {
    this.#slots = Array.from({ length: count }, () => ({
      hasEverStarted: false,
      restarts: 0,
      failedStarts: 0,
    }));
    this.#stopTimeoutMs = stopTimeoutMs;
  }

  /** The first worker goes ahead alone, so that a program that cannot start fails once. */
  start(): Promise<void> {
    this.#fork(this.#slots[0]);
    return this.#started.promise;
  }

  #forkOthers(): void {
    if (this.#hasForkedAll || this.#isStopping) return;
    this.#hasForkedAll = true;
    for (const slot of this.#slots.slice(1)) if (!this.#isStopping) this.#fork(slot);
  }

  #fork(slot: Slot): void {
    let worker: Worker;
    try {
      worker = cluster.fork({ [WORKER_VARIABLE]: `${this.#fd} ${process.pid}` });
    } catch (error) {
      this.#onFailedStart(slot, error);
      return;
    }
    let startedAt: number | undefined;
    let failure: unknown;
    // It is missing if the process could not be made, as when descriptors have run out.
    const socket = worker.process.stdio?.[this.#fd] as Duplex | undefined;
    const session =
      socket &&
      new BrokerSession(this.#broker, socket, {
        onStarted: () => {
          startedAt = performance.now();
          this.#onStarted(slot);
        },
        onFailed: (fields) => {
          failure = errorFrom(fields);
        },
      });
    this.#sessions.set(worker, session);

    const onEnd = (code: number | null, signal: string | null): void => {
      if (!this.#sessions.delete(worker)) return;
      socket?.destroy();
      const ending = `ended with ${signal ?? `exit code ${code}`}`;
      if (this.#isStopping) {
        // One that is still loading has no handler for the signal yet.
        if (code !== 0 && signal !== 'SIGINT' && signal !== 'SIGTERM') this.#hasStoppedCleanly = false;
        if (this.#sessions.size === 0) this.#allEnded.resolve();
      } else if (startedAt === undefined) this.#onFailedStart(slot, failure ?? new Error(`It ${ending}`));
      else {
        if (performance.now() - startedAt >= STABLE_MS) slot.restarts = 0;
        this.#replace(slot, `Worker ${worker.process.pid} ${ending}`);
      }
    };
    worker.once('listening', () => this.#forkOthers());
    worker.once('exit', onEnd);
    // Any other error is a failed write to a worker that is ending, and its `exit` follows.
    worker.on('error', (error) => {
      if (worker.process.pid !== undefined) return;
      failure = error;
      onEnd(null, null);
    });
  }

  #onStarted(slot: Slot): void {
    slot.hasEverStarted = true;
    slot.failedStarts = 0;
    this.#forkOthers();
    if (!this.#isStopping && this.#slots.every((each) => each.hasEverStarted)) this.#started.resolve();
  }

  async #onFailedStart(slot: Slot, cause: unknown): Promise<void> {
    const error = wrapError('ERR_HANDLER_FAILED', 'A worker could not start', cause);
    slot.failedStarts++;
    if (!slot.hasEverStarted) {
      await this.#stop('SIGTERM');
      this.#started.reject(error);
    } else if (this.#slots.every((each) => each.failedStarts >= MAX_FAILED_STARTS)) {
      log(`${error.message}. No worker is left, so the program ends`);
      await this.#stop('SIGTERM');
      process.exit(1);
    } else this.#replace(slot, error.message);
  }

  #replace(slot: Slot, reason: string): void {
    const delayMs = Math.round(backoffMs(slot.restarts++, FIRST_DELAY_MS, MAX_DELAY_MS));
    log(`${reason}. Another starts in ${delayMs} ms`);
    slot.timer = new Timer(() => this.#fork(slot), delayMs);
  }

  async #onSignal(signal: NodeJS.Signals, isHandled: boolean): Promise<void> {
    if (this.#isStopping) return;
    await this.#stop(signal);
    if (!this.#hasStoppedCleanly) process.exitCode ||= 1;
    if (!isHandled) process.exit();
    this.#started.resolve();
  }

  async #stop(signal: NodeJS.Signals): Promise<void> {
    this.#isStopping = true;
    for (const slot of this.#slots) slot.timer?.clear();
    // Not by a signal, which a worker would get twice after a Ctrl-C, and which Windows cannot deliver.
    for (const session of this.#sessions.values()) session?.askToStop(signal);
    const deadline = new Timer(() => {
      for (const { process: child } of this.#sessions.keys()) {
        log(
          `Worker ${child.pid} did not stop within ${this.#stopTimeoutMs} ms (see stopTimeoutMs), and is killed`,
        );
        child.kill('SIGKILL');
      }
    }, this.#stopTimeoutMs);
    if (this.#sessions.size > 0) await this.#allEnded.promise;
    deadline.clear();
    this.#stopListening();
  }
}

/** Keeps what the application has set with `cluster.setupPrimary`. Returns the pipe's descriptor in a worker. */
function addPipeToSettings(): number {
  const standard = cluster.settings.silent ? 'pipe' : 'inherit';
  const stdio = cluster.settings.stdio ?? [standard, standard, standard, 'ipc'];
  cluster.setupPrimary({ stdio: [...stdio, 'overlapped'] });
  return stdio.length;
}

function errorFrom({ message, cause, ...fields }: ErrorFields): Error {
  return Object.assign(new Error(message, cause && { cause: errorFrom(cause) }), fields);
}

function log(line: string): void {
  console.error('finwire/cluster: %s', escapeControls(line));
}

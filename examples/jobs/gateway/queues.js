// A BullMQ queue for each actor, whose concurrency follows the agents that are ready.
// A job enters it once its dependencies are ok. BullMQ's flows do not fit: they let only one job wait for another.
import { DelayedError, Queue, Worker } from 'bullmq';

/** Only a ceiling: the queue's global concurrency is the limit that counts. */
const WORKER_CONCURRENCY = 1024;

/** For every worker. A dead gateway's locks lapse, and BullMQ then hands out their entries again. */
export function workerOptions(connection, { heartbeatMs, lapseMs }) {
  return {
    connection,
    prefix: 'jobs:bull',
    lockDuration: lapseMs,
    stalledInterval: heartbeatMs,
    runRetryDelay: heartbeatMs,
    // The job's own record counts its losses.
    maxStalledCount: Number.MAX_SAFE_INTEGER,
  };
}

export const queueOptions = (connection) => ({
  connection,
  prefix: 'jobs:bull',
  defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
});

export class Queues {
  #queues = new Map();
  #workers = [];
  #capacities = new Map();
  /** The entries that Redis is known to have, which a sweep need not add again. */
  #added = new Set();
  #redis;
  #config;
  #onError;

  constructor(redis, config, onError) {
    this.#redis = redis;
    this.#config = config;
    this.#onError = onError;
    for (const actor of config.actors) {
      this.#queues.set(actor, new Queue(`actor.${actor}`, queueOptions(redis)).on('error', onError));
    }
    // A Redis that comes back may have lost its last writes.
    redis.on('ready', () => {
      this.#added.clear();
      this.#capacities.clear();
    });
  }

  /** `dispatch(key, queueId)` resolves with whether the job is over. If not, its entry comes up again later. */
  start(dispatch) {
    const { heartbeatMs } = this.#config;
    const options = { ...workerOptions(this.#redis, this.#config), concurrency: WORKER_CONCURRENCY };
    async function handle(entry, token) {
      if (await dispatch(entry.data.key, entry.id)) return;
      await entry.moveToDelayed(Date.now() + heartbeatMs / 4, token);
      throw new DelayedError();
    }
    for (const { name } of this.#queues.values()) {
      const worker = new Worker(name, handle, options).on('error', this.#onError);
      worker.on('failed', (entry, error) => {
        this.#added.delete(entry?.id);
        this.#onError(error);
      });
      this.#workers.push(worker);
    }
  }

  /** BullMQ ignores an id that it already has. */
  async add({ actor, action, key, queueId }) {
    if (this.#added.has(queueId)) return;
    await this.#queues.get(actor).add(action, { key }, { jobId: queueId });
    this.#added.add(queueId);
  }

  /** An entry that a worker holds is left to that worker. */
  async remove({ actor, queueId }) {
    this.#added.delete(queueId);
    await this.#queues.get(actor)?.remove(queueId);
  }

  async resize(capacityOf) {
    for (const [actor, queue] of this.#queues) {
      const capacity = capacityOf(actor);
      if (this.#capacities.get(actor) === capacity) continue;
      this.#capacities.set(actor, capacity);
      try {
        // Resuming also wakes the worker, which a new limit alone does not.
        await Promise.all(
          capacity === 0 ? [queue.pause()] : [queue.setGlobalConcurrency(capacity), queue.resume()],
        );
      } catch (error) {
        this.#capacities.delete(actor);
        throw error;
      }
    }
  }

  /** Takes no more entries, and waits for those that are with an agent. */
  async stop() {
    await Promise.all(this.#workers.map((worker) => worker.close()));
  }
}

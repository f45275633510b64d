// Moves jobs through their states. Each step is stored before it shows, and can be repeated after a crash.
import { EventEmitter } from 'node:events';
import { RpcError } from 'finwire/rpc';
import { ErrorCode } from '../protocol/messages.js';
import { hasEnded, keyOf, refuseCycles, remainsOf } from './job.js';

const MAX_OPEN_JOBS = 200;
const MAX_JOBS_A_DAY = 5000;
/** A job that crashes whatever runs it must end too. */
const MAX_LOSSES = 3;

/** Emits a job's key at each change of that job, and `end` with a job that has ended. */
export class Jobs extends EventEmitter {
  /** The jobs that are not archived yet, as the store has them. */
  #open = new Map();
  /** For each job that is with an agent, the controller that aborts the attempt. */
  #attempts = new Map();
  #locks = new Map();
  #startedAt = Date.now();
  #config;
  #store;
  #queues;
  #returns;
  #agents;

  constructor({ config, store, queues, returns, agents }) {
    super();
    // Each follower listens, and the router bounds those.
    this.setMaxListeners(0);
    this.#config = config;
    this.#store = store;
    this.#queues = queues;
    this.#returns = returns;
    this.#agents = agents;
  }

  async load() {
    const jobs = await this.#store.loadOpen();
    for (const job of jobs) this.#open.set(job.key, job);
    for (const job of jobs) {
      // The config may have changed since the job was accepted.
      const error = this.#config.refusalOf(job);
      if (error !== undefined && !hasEnded(job)) await this.#enter(job, 'error', { error });
    }
    await this.sweep();
  }

  /** Ends the jobs that have waited too long, and takes the steps that a crash or an error left out. */
  async sweep() {
    for (const job of [...this.#open.values()]) await this.#locked(job.caller, () => this.#advance(job));
  }

  getOpen(key) {
    return this.#open.get(key);
  }

  async find(caller, id) {
    const key = keyOf(caller, id);
    return this.#open.get(key) ?? (await this.#store.loadEnded(key));
  }

  /** Accepts all of one caller's jobs or none. For a repeat, the result has the earlier job in its place. */
  submit(jobs) {
    const [{ caller }] = jobs;
    if (new Set(jobs.map(({ id }) => id)).size < jobs.length) {
      throw new RpcError(ErrorCode.invalidParams, 'Two calls have the same rpc_id');
    }
    refuseCycles(jobs);
    this.#store.assertReachable();
    return this.#locked(caller, async () => {
      const accepted = await Promise.all(jobs.map(async (job) => (await this.#earlier(job)) ?? job));
      const added = jobs.filter((job) => accepted.includes(job));
      if (added.length === 0) return accepted;
      for (const job of added) this.#checkAction(job);
      for (const job of added) await this.#resolveDependencies(job, added);
      await this.#checkQuota(caller, added.length);
      await this.#store.add(added);
      for (const job of added) this.#open.set(job.key, job);
      for (const job of added) await this.#advance(job);
      return accepted;
    });
  }

  kill(job) {
    this.#store.assertReachable();
    return this.#locked(job.caller, async () => {
      if (!hasEnded(job)) await this.#end(job, 'Killed by its caller');
    });
  }

  /** Gives the job to an agent. Resolves with a signal for its kill, or `undefined` if it is not waiting. */
  plan(job, agent, keep) {
    return this.#locked(job.caller, async () => {
      if (job.state !== 'scheduled') return undefined;
      await this.#enter(job, 'planned', { agent, keep });
      const controller = new AbortController();
      this.#attempts.set(job, controller);
      return controller.signal;
    });
  }

  start(job) {
    return this.#locked(job.caller, async () => {
      if (job.state === 'planned') await this.#enter(job, 'running');
    });
  }

  /** The outcome is `{ result }`, `{ error }`, or `{ lost }` if nobody knows how far the agent got. */
  finish(job, outcome) {
    return this.#locked(job.caller, async () => {
      this.#attempts.delete(job);
      if (hasEnded(job)) return;
      if (outcome.lost !== undefined) await this.#lose(job, outcome.lost, job.agent);
      else if (outcome.error !== undefined) await this.#fail(job, outcome.error);
      else await this.#enter(job, 'ok', { result: outcome.result });
      await this.#advance(job);
    });
  }

  /** Jobs affect only those of the same caller, so one change at a time for each caller rules out races. */
  #locked(caller, change) {
    const done = (this.#locks.get(caller) ?? Promise.resolve()).then(change);
    this.#locks.set(
      caller,
      done.catch(() => {}),
    );
    return done;
  }

  async #earlier(job) {
    const earlier = await this.find(job.caller, job.id);
    if (earlier !== undefined && earlier.digest !== job.digest) {
      throw new RpcError(ErrorCode.conflict, `You have used the rpc_id ${job.id} for a different call`);
    }
    return earlier;
  }

  #checkAction(job) {
    if (this.#agents.lacksAction(job)) {
      throw new RpcError(ErrorCode.notFound, `No agent's ${job.actor} has the action ${job.action}`);
    }
    const list = this.#agents.listThatBlocks(job);
    if (list !== undefined) {
      const reason = `The gateway has an access list for ${list}, and no agent has that action`;
      throw new RpcError(
        ErrorCode.forbidden,
        `${reason}. Until that is fixed, ${job.actor}'s list allows nobody`,
      );
    }
  }

  async #resolveDependencies(job, batch) {
    for (const id of job.dependencies.filter((each) => !batch.some((other) => other.id === each))) {
      const dependency = await this.find(job.caller, id);
      if (dependency === undefined) {
        throw new RpcError(ErrorCode.notFound, `${job.id} depends on ${id}, and you have no such job`);
      }
      if (hasEnded(dependency)) Object.assign(job, this.#afterDependency(job, dependency));
    }
  }

  #afterDependency(job, { id, state }) {
    return state === 'ok'
      ? { waitsFor: job.waitsFor.filter((each) => each !== id) }
      : { failedDependency: id };
  }

  #jobsOf(caller) {
    return [...this.#open.values()].filter((job) => job.caller === caller);
  }

  async #checkQuota(caller, count) {
    if (this.#jobsOf(caller).length + count > MAX_OPEN_JOBS) {
      throw new RpcError(ErrorCode.tooLarge, `A caller may have ${MAX_OPEN_JOBS} unfinished jobs`);
    }
    if ((await this.#store.countToday(caller)) + count > MAX_JOBS_A_DAY) {
      throw new RpcError(ErrorCode.tooLarge, `A caller may submit ${MAX_JOBS_A_DAY} jobs a day`);
    }
  }

  async #save(job, changes) {
    await this.#store.save({ ...job, ...changes });
    Object.assign(job, changes);
  }

  async #enter(job, state, changes = {}, reason = undefined) {
    const { agent } = state === 'planned' || state === 'running' ? { ...job, ...changes } : {};
    const history = [...job.history, { state, time: Date.now(), agent, reason }];
    await this.#save(job, { ...changes, state, history });
    this.emit(job.key);
    if (!hasEnded(job)) return;
    this.#attempts.get(job)?.abort();
    this.emit('end', job);
  }

  async #end(job, error) {
    await this.#enter(job, 'error', { error });
    await this.#advance(job);
  }

  #fail(job, error) {
    const failedOn = [...job.failedOn, job.agent];
    const mayRetry =
      failedOn.length <= job.retries && this.#agents.candidatesFor({ ...job, failedOn }).length > 0;
    if (!mayRetry) return this.#enter(job, 'error', { error });
    return this.#enter(job, 'scheduled', { failedOn, agent: undefined }, error);
  }

  /** `agent` is null if it was the gateway that failed. */
  #lose(job, reason, agent) {
    const lostOn = [...job.lostOn, agent];
    if (lostOn.length <= MAX_LOSSES)
      return this.#enter(job, 'scheduled', { lostOn, agent: undefined }, reason);
    return this.#enter(job, 'error', { error: `Interrupted ${lostOn.length} times. ${reason}` });
  }

  /** Takes every step that is due. */
  async #advance(job) {
    if (this.#open.get(job.key) !== job) return;
    if (job.state === 'created' && job.failedDependency !== undefined) {
      await this.#enter(job, 'error', { error: `Its dependency ${job.failedDependency} failed` });
    }
    if (job.state === 'created' && job.waitsFor.length === 0) await this.#enter(job, 'scheduled');
    if ((job.state === 'planned' || job.state === 'running') && !this.#attempts.has(job)) {
      await this.#lose(job, 'The gateway was interrupted', null);
    }
    if (job.state === 'scheduled') {
      // The time while the gateway was down does not count.
      const waitedMs = Date.now() - Math.max(job.history.at(-1).time, this.#startedAt);
      if (waitedMs <= job.waitMs) await this.#queues.add(job);
      else await this.#enter(job, 'error', { error: `No agent took it within ${job.waitMs} ms` });
    }
    if (hasEnded(job)) await this.#archive(job);
  }

  /** The job leaves the open ones last, so that a crash repeats these steps. */
  async #archive(job) {
    const dependents = this.#jobsOf(job.caller).filter(
      (other) => other.state === 'created' && other.waitsFor.includes(job.id),
    );
    for (const dependent of dependents) await this.#save(dependent, this.#afterDependency(dependent, job));
    if (job.returnUrl !== undefined) await this.#returns.add(job);
    await this.#queues.remove(job);
    await this.#store.archive(remainsOf(job));
    this.#open.delete(job.key);
    for (const dependent of dependents) await this.#advance(dependent);
  }
}

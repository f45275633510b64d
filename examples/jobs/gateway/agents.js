// The agents that have registered, and which of them can take a job.
import { RpcError } from 'finwire/rpc';
import { ErrorCode } from '../protocol/messages.js';

const actorOf = (agent, name) => agent.report.actors.find((actor) => actor.name === name);
const offers = (agent, job) => actorOf(agent, job.actor)?.actions.includes(job.action) === true;
const loadOf = (agent, actor) => [...agent.jobs].filter((job) => job.actor === actor).length;

export class Agents {
  #agents = new Map();
  #lapseMs;
  #listedMethods;

  constructor({ lapseMs, listedMethods }) {
    this.#lapseMs = lapseMs;
    this.#listedMethods = listedMethods;
  }

  /** `report` is the agent's verified status. */
  refresh(name, report) {
    const agent = this.#agents.get(name) ?? { name, jobs: new Set() };
    if (agent.report !== undefined && report.time <= agent.report.time) {
      throw new RpcError(ErrorCode.expired, 'This status is not newer than the last one');
    }
    this.#agents.set(name, Object.assign(agent, { report, lapsesAt: performance.now() + this.#lapseMs }));
  }

  /** The agent gets no more jobs until its next status. */
  markLost(agent) {
    agent.lapsesAt = 0;
  }

  #statusOf(agent) {
    return performance.now() < agent.lapsesAt ? agent.report.status : 'lost';
  }

  #ready() {
    return [...this.#agents.values()].filter((agent) => this.#statusOf(agent) === 'ready');
  }

  list() {
    const entryOf = (agent) => ({ name: agent.name, status: this.#statusOf(agent), report: agent.report });
    return [...this.#agents.values()].map(entryOf);
  }

  capacityOf(actor) {
    return this.#ready().reduce((sum, agent) => sum + (actorOf(agent, actor)?.concurrency ?? 0), 0);
  }

  /** Of an actor that no agent has registered yet, nothing is known, and its jobs wait. */
  lacksAction(job) {
    const hosts = [...this.#agents.values()].filter((agent) => actorOf(agent, job.actor));
    return hosts.length > 0 && !hosts.some((agent) => offers(agent, job));
  }

  /** The access lists for actions that their actor lacks. */
  unmatchedLists() {
    return this.#listedMethods.filter((method) => {
      const [actor, action] = method.split('.');
      return this.lacksAction({ actor, action });
    });
  }

  /** Such a list may be a misspelling of this job's action, so the actor's list does not stand in for it. */
  listThatBlocks({ actor, action }) {
    if (this.#listedMethods.includes(`${actor}.${action}`)) return undefined;
    return this.unmatchedLists().find((method) => method.startsWith(`${actor}.`));
  }

  /** Busy or not. An agent on which the job failed is out, and one that lost it is the last resort. */
  candidatesFor(job) {
    // The job may have been accepted before any agent had registered.
    if (this.listThatBlocks(job) !== undefined) return [];
    const isAllowed = ({ name }) => (job.agents?.includes(name) ?? true) && !job.failedOn.includes(name);
    const able = this.#ready().filter((agent) => offers(agent, job) && isAllowed(agent));
    const fresh = able.filter(({ name }) => !job.lostOn.includes(name));
    return fresh.length > 0 ? fresh : able;
  }

  /** Takes a slot on the least busy candidate, if one is free. */
  reserve(job) {
    const [agent] = this.candidatesFor(job)
      .filter((each) => loadOf(each, job.actor) < actorOf(each, job.actor).concurrency)
      .sort((one, other) => one.jobs.size - other.jobs.size);
    if (agent === undefined) return undefined;
    agent.jobs.add(job);
    return { agent, actor: actorOf(agent, job.actor), release: () => agent.jobs.delete(job) };
  }
}

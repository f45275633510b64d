// One peer and its load, in two processes.
import { join } from 'node:path';
import type { Job } from '../programs/control.js';
import { Child } from './child.js';
import type { Round } from './figures.js';
import type { Machine } from './machine.js';
import { MiB, type PeerName, peers } from './peers.js';
import type { Workload } from './workloads.js';

/** How long a step may overrun before it counts as stuck. */
const PATIENCE_SECONDS = 60;

export interface Stage {
  readonly machine: Machine;
  /** The folder of the compiled programs. */
  readonly programs: string;
  /** The same for the peers that run on finwire/ws. */
  readonly dropInPrograms: string;
  readonly certificate: Job['certificate'];
}

export class Trial {
  readonly #label: string;
  readonly #job: Job;
  readonly #measured: Child;
  readonly #load: Child;
  readonly #failure: Promise<Error>;
  #onFailure: (error: Error) => void = () => {};
  #startRssBytes = 0;

  constructor(
    { machine, programs, dropInPrograms, certificate }: Stage,
    { name, shape, load }: Workload,
    peerName: PeerName,
  ) {
    const { program, runtime, options, env, isDropIn } = peers[peerName];
    this.#label = `${name} on ${peerName}`;
    this.#job = { ...shape, program, options, isDropIn, certificate: shape.tls ? certificate : undefined };
    this.#failure = new Promise((resolve) => {
      this.#onFailure = resolve;
    });
    this.#measured = new Child({
      runtime: runtime === 'bun' && machine.bun ? machine.bun.command : process.execPath,
      file: join(isDropIn ? dropInPrograms : programs, `${program}.js`),
      core: machine.cores?.measured,
      env,
      onFailure: this.#onFailure,
    });
    this.#load = new Child({
      runtime: process.execPath,
      file: join(programs, `${load}.js`),
      core: machine.cores?.load,
      onFailure: this.#onFailure,
    });
  }

  /** Opens the connections and warms both ends up. */
  start(warmUpSeconds: number): Promise<void> {
    return this.#guard(warmUpSeconds, async () => {
      const isClient = this.#job.role === 'client';
      const [listener, dialer] = isClient ? [this.#load, this.#measured] : [this.#measured, this.#load];
      const port = await listener.ask('listen', this.#job);
      this.#startRssBytes = (await this.#measured.ask('usage')).rssBytes;
      await dialer.ask('connect', this.#job, port);
      await this.#load.ask('run', warmUpSeconds);
    });
  }

  measure(seconds: number): Promise<Round> {
    return this.#guard(seconds, async () => {
      const before = await this.#measured.ask('usage');
      const traffic = await this.#load.ask('run', seconds);
      const after = await this.#measured.ask('usage');
      const cpuSeconds = after.cpuSeconds - before.cpuSeconds;
      return {
        perCpuSecond: traffic.messages / cpuSeconds,
        perSecond: traffic.messages / traffic.seconds,
        busyPercent: (100 * cpuSeconds) / traffic.seconds,
        p50Ms: traffic.p50Ms,
        p99Ms: traffic.p99Ms,
        rssMiB: after.rssBytes / MiB,
        gainMiB: (after.rssBytes - this.#startRssBytes) / MiB,
      };
    });
  }

  async stop(): Promise<void> {
    await Promise.all([this.#measured.stop(), this.#load.stop()]);
  }

  async #guard<Value>(seconds: number, step: () => Promise<Value>): Promise<Value> {
    const giveUp = () => this.#onFailure(new Error(`No answer for ${PATIENCE_SECONDS} s`));
    const timer = setTimeout(giveUp, (seconds + PATIENCE_SECONDS) * 1000);
    const outcome = await Promise.race([this.#failure, step()]);
    clearTimeout(timer);
    if (outcome instanceof Error) throw new Error(`${this.#label}: ${outcome.message}`);
    return outcome;
  }
}

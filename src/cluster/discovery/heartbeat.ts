import { totalmem } from 'node:os';
import { CoalescedTask, withDeadline } from '../../common/brokers/timing.js';
import { readOptions } from '../../common/options.js';
import { ignore } from '../../common/promises.js';
import type { NodeReport } from '../api.js';
import { askRegistry, type Context } from '../context.js';
import { hookError } from '../errors.js';
import { encodeNode, REPORT_CHECKS } from '../formats/records.js';

const BEATS_TO_LIVE = 3;
/** Beats can follow each other at once, and so short a time says nothing of the load. */
const MIN_SAMPLE_MS = 100;

/** Writes this node's record to the registry. The others take it for alive until the record expires. */
export class NodeHeartbeat {
  isDraining = false;
  readonly #context: Context;
  readonly #onRecordLost: () => void;
  readonly #resources = new ResourceMeter();
  readonly #beats = new CoalescedTask(() => this.#put());
  #latestPut: Promise<boolean> | undefined;
  #count = 0;
  #latestAnswered = 0;
  #isDeregistered = false;

  /** `onRecordLost` is called when the registry has lost the record, or may have. */
  constructor(context: Context, onRecordLost: () => void) {
    this.#context = context;
    this.#onRecordLost = onRecordLost;
  }

  /** Resolves when the registry has this node's state as of the call, or later. */
  beat(): Promise<void> {
    return this.#beats.run();
  }

  async deregister(): Promise<void> {
    this.#isDeregistered = true;
    // Or a beat that is under way could bring the record back.
    await this.#latestPut?.catch(ignore);
    await askRegistry(this.#context, (link) => link.removeNode(this.#context.id));
  }

  async #put(): Promise<void> {
    if (this.#isDeregistered) return;
    const { id, server, settings } = this.#context;
    const measured: NodeReport = {
      status: this.isDraining ? 'draining' : 'active',
      connections: server.connections.size,
      maxConnections: server.maxConnections,
      ...this.#resources.read(),
      metadata: settings.metadata,
    };
    const report = { ...measured, ...(await this.#overridesOf(measured)) };
    if (this.#isDeregistered) return;
    if (this.isDraining) report.status = 'draining';
    const record = { id, url: settings.url, beat: ++this.#count, ...report };
    this.#latestPut = askRegistry(this.#context, (link) =>
      link.putNode(id, encodeNode(record), BEATS_TO_LIVE * settings.heartbeatMs),
    );
    const wasThere = await this.#latestPut;
    // An answer that we missed may have been the one to say that the record was gone.
    const mayBeLost = !wasThere || this.#latestAnswered < record.beat - 1;
    this.#latestAnswered = record.beat;
    if (mayBeLost && record.beat > 1 && !this.#isDeregistered) this.#onRecordLost();
  }

  /** A `report` that fails or hangs must not make a healthy node drop out. */
  async #overridesOf(measured: NodeReport): Promise<Partial<NodeReport>> {
    const { settings, reportError } = this.#context;
    if (settings.report === undefined) return {};
    const limitMs = Math.min(settings.heartbeatMs, settings.timeoutMs) / 2;
    const lateError = (): Error => new Error(`It took over ${limitMs} ms`);
    try {
      const supplied = await withDeadline(limitMs, lateError, () =>
        settings.report?.(structuredClone(measured)),
      );
      return readOptions<Partial<NodeReport>>(supplied ?? {}, REPORT_CHECKS, 'result');
    } catch (error) {
      reportError(hookError('report', error));
      return {};
    }
  }
}

/** Measures what this process uses. */
export class ResourceMeter {
  #since = performance.now();
  #used = process.cpuUsage();
  #cpu = 0;

  read(): { cpu: number; memory: number } {
    const elapsedMs = performance.now() - this.#since;
    // Fake timers can set the clock back.
    if (Math.abs(elapsedMs) >= MIN_SAMPLE_MS) {
      const { user, system } = process.cpuUsage(this.#used);
      this.#cpu = Math.max(0, (user + system) / 1000 / elapsedMs);
      this.#since += elapsedMs;
      this.#used = process.cpuUsage();
    }
    // Without a limit, Node gives undefined, 0 or a huge number.
    const available = Math.min(process.constrainedMemory() || Number.POSITIVE_INFINITY, totalmem());
    return { cpu: rounded(this.#cpu), memory: rounded(process.memoryUsage.rss() / available) };
  }
}

function rounded(share: number): number {
  return Math.round(share * 10_000) / 10_000;
}

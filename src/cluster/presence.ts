import { readOptions } from '../common/options.js';
import type { NodeReport } from './api.js';
import { askRegistry, type Context } from './context.js';
import { hookError, ignore } from './faults.js';
import { encodeNode, REPORT_CHECKS } from './formats/records.js';
import { Gauge } from './gauge.js';
import { startDeadline, Turns } from './waiting.js';

const BEATS_TO_LIVE = 3;

/** This node's record in the registry. */
export class Presence {
  isDraining = false;
  readonly #context: Context;
  readonly #onForgotten: () => void;
  readonly #gauge = new Gauge();
  readonly #beats = new Turns(() => this.#put());
  #latestPut: Promise<boolean> | undefined;
  #count = 0;
  #latestAnswered = 0;
  #isWithdrawn = false;

  /** `onForgotten` is called when the registry has lost the record, or may have. */
  constructor(context: Context, onForgotten: () => void) {
    this.#context = context;
    this.#onForgotten = onForgotten;
  }

  /** Resolves when the registry has this node's state as of the call, or later. */
  beat(): Promise<void> {
    return this.#beats.next();
  }

  async withdraw(): Promise<void> {
    this.#isWithdrawn = true;
    // Or a beat that is under way could bring the record back.
    await this.#latestPut?.catch(ignore);
    await askRegistry(this.#context, (link) => link.removeNode(this.#context.id));
  }

  async #put(): Promise<void> {
    if (this.#isWithdrawn) return;
    const { id, server, settings } = this.#context;
    const measured: NodeReport = {
      status: this.isDraining ? 'draining' : 'active',
      connections: server.connections.size,
      maxConnections: server.maxConnections,
      ...this.#gauge.read(),
      metadata: settings.metadata,
    };
    const report = { ...measured, ...(await this.#supplied(measured)) };
    if (this.#isWithdrawn) return;
    if (this.isDraining) report.status = 'draining';
    const record = { id, url: settings.url, beat: ++this.#count, ...report };
    this.#latestPut = askRegistry(this.#context, (link) =>
      link.putNode(id, encodeNode(record), BEATS_TO_LIVE * settings.heartbeatMs),
    );
    const wasThere = await this.#latestPut;
    // An answer that we missed may have been the one to say that the record was gone.
    const mayBeForgotten = !wasThere || this.#latestAnswered < record.beat - 1;
    this.#latestAnswered = record.beat;
    if (mayBeForgotten && record.beat > 1 && !this.#isWithdrawn) this.#onForgotten();
  }

  /** A `report` that fails or hangs must not make a healthy node drop out. */
  async #supplied(measured: NodeReport): Promise<Partial<NodeReport>> {
    const { settings, report } = this.#context;
    if (settings.report === undefined) return {};
    try {
      const supplied = await this.#callReport(structuredClone(measured));
      return readOptions<Partial<NodeReport>>(supplied, REPORT_CHECKS, 'result');
    } catch (error) {
      report(hookError('report', error));
      return {};
    }
  }

  #callReport(measured: NodeReport): Promise<Partial<NodeReport>> {
    const { settings } = this.#context;
    const limitMs = Math.min(settings.heartbeatMs, settings.timeoutMs) / 2;
    return new Promise((resolve, reject) => {
      const cancel = startDeadline(limitMs, () => reject(new Error(`It took over ${limitMs} ms`)));
      (async () => (await settings.report?.(measured)) ?? {})().finally(cancel).then(resolve, reject);
    });
  }
}

// Asks a Redis Cluster which primary has which slots.
import { setMaxListeners } from 'node:events';
import { defer, ignore } from '../promises.js';
import { Timer } from '../timer.js';
import { type Address, type ClusterClient, keyOf } from './redis-cluster-client.js';
import type { Call } from './redis-server.js';
import { CoalescedTask, within } from './timing.js';

/** How long a node has to answer before the next is asked as well. */
const STAGGER_MS = 250;

type SlotsReply = [first: number, last: number, ...nodes: [host: unknown, port: number][]][];

interface View {
  /** Each range's primary comes first. */
  readonly ranges: readonly { first: number; last: number; nodes: Address[] }[];
  readonly isHealthy: boolean;
}

/** A node that is cut off from the majority says no, and may not know that it has been replaced. */
export async function isHealthy(call: Call): Promise<boolean> {
  return String(await call('CLUSTER', ['INFO'])).includes('cluster_state:ok');
}

export class Topology {
  readonly #client: ClusterClient;
  readonly #timeoutMs: number;
  readonly #lookups = new CoalescedTask(() => this.#lookUp());
  /** Those of the last answer, as the seeds may all be gone by now. */
  #known: Address[] = [];
  #cancel: (cause: unknown) => void = ignore;
  #isClosed = false;

  constructor(client: ClusterClient, timeoutMs: number) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
  }

  /** Always asks anew. */
  async primaryOf(slot: number): Promise<Address> {
    const { ranges } = await this.#lookups.run();
    const range = ranges.find(({ first, last }) => first <= slot && slot <= last);
    if (range === undefined) throw new Error(`no primary serves slot ${slot}`);
    return range.nodes[0];
  }

  close(): void {
    this.#isClosed = true;
    this.#cancel(new Error('the link is closed'));
  }

  /** Takes the first answer of a healthy node, or else any. */
  async #lookUp(): Promise<View> {
    if (this.#isClosed) throw new Error('the link is closed');
    const waiting = this.#candidates();
    if (waiting.length === 0) throw new Error('the client names no node');
    const { promise, resolve, reject } = defer<View>();
    const aborter = new AbortController();
    setMaxListeners(0, aborter.signal);
    const staggerMs = Math.min(STAGGER_MS, this.#timeoutMs / 8);
    let unanswered = waiting.length;
    let fallback: View | undefined;
    let failure: unknown;
    let timer: Timer | undefined;
    const askNext = async (): Promise<void> => {
      timer?.clear();
      if (aborter.signal.aborted) return;
      const address = waiting.shift();
      timer = new Timer(address ? askNext : () => fallback && resolve(fallback), staggerMs);
      if (address === undefined) return;
      try {
        fallback = await this.#ask(address, aborter.signal);
        if (fallback.isHealthy) return resolve(fallback);
      } catch (error) {
        failure ??= error;
      }
      if (--unanswered > 0) askNext();
      else if (fallback) resolve(fallback);
      else reject(failure);
    };
    this.#cancel = reject;
    askNext();
    try {
      await within(this.#timeoutMs, 'it', () => promise.catch(ignore));
      const view = await promise;
      this.#known = view.ranges.flatMap(({ nodes }) => nodes);
      return view;
    } finally {
      timer?.clear();
      aborter.abort();
    }
  }

  /** From a random one on, so that no single node is asked by all, or holds up every lookup. */
  #candidates(): Address[] {
    const all = [
      ...new Map([...this.#known, ...this.#client.seeds()].map((each) => [keyOf(each), each])).values(),
    ];
    return [...all.splice(Math.floor(Math.random() * all.length)), ...all];
  }

  async #ask(address: Address, signal: AbortSignal): Promise<View> {
    const { promise, resolve, reject } = defer<View>();
    const aborter = new AbortController();
    const cancel = (): void => reject(signal.reason);
    signal.addEventListener('abort', cancel);
    (async () => {
      const { call } = await this.#client.dial(address, { signal: aborter.signal, fail: reject }, ignore);
      const [reply, isWell] = await Promise.all([call('CLUSTER', ['SLOTS']), isHealthy(call)]);
      const ranges = (reply as SlotsReply).map(([first, last, ...nodes]) => ({
        first: Number(first),
        last: Number(last),
        // A node that does not know its own address leaves the host out.
        nodes: nodes.map(([host, port]) =>
          this.#client.addressOf(String(host || address.host), Number(port)),
        ),
      }));
      return { ranges, isHealthy: isWell };
    })().then(resolve, reject);
    return promise.finally(() => {
      signal.removeEventListener('abort', cancel);
      aborter.abort();
    });
  }
}

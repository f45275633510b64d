// The primary's side of the links: the in-memory registry and transport, served to each worker over its pipe.
import type { Duplex } from 'node:stream';
import { nextTurn } from '../../common/event-loop.js';
import { ignore } from '../../common/promises.js';
import { memoryRegistry, memoryTransport } from '../brokers/memory.js';
import type { LinkOptions, RegistryLink, TransportLink } from '../links.js';
import type { WorkerLinks } from './links.js';
import { type Call, type ErrorFields, Kind, MAX_QUEUED_BYTES, Pipe } from './pipe.js';

export interface StartListener {
  onStarted(): void;
  onFailed(error: ErrorFields): void;
}

/** What one worker has put in the registry under one prefix. */
interface Records {
  readonly link: Promise<RegistryLink>;
  readonly nodes: Set<string>;
  readonly routes: Set<string>;
}

export function createBroker(): WorkerLinks {
  return { registry: memoryRegistry(), transport: memoryTransport() };
}

/** Serves one worker. When its pipe closes, its nodes, routes and subscriptions go. */
export class BrokerSession {
  readonly #broker: WorkerLinks;
  readonly #listener: StartListener;
  readonly #pipe: Pipe;
  readonly #recordsByPrefix = new Map<string, Records>();
  readonly #links = new Map<number, TransportLink>();
  /** These get no envelope until the worker has read its whole queue, so that a stall makes one gap. */
  readonly #cutOff = new Set<number>();

  constructor(broker: WorkerLinks, socket: Duplex, listener: StartListener) {
    this.#broker = broker;
    this.#listener = listener;
    this.#pipe = new Pipe(
      socket,
      {
        onFrame: (kind, id, text, bytes) => void this.#answer(kind, id, text, bytes),
        onDrain: () => this.#resume(),
        onClose: () => void this.#removeAll(),
      },
      nextTurn,
    );
  }

  askToStop(signal: NodeJS.Signals): void {
    this.#pipe.send(Kind.stop, 0, signal);
  }

  async #answer(kind: number, id: number, text: string, bytes: Buffer): Promise<void> {
    const result = await (kind === Kind.publish ? this.#publish(text, bytes) : this.#call(JSON.parse(text)));
    this.#pipe.send(Kind.reply, id, JSON.stringify(result));
  }

  #publish(address: string, envelope: Buffer): Promise<boolean> | undefined {
    const gap = address.indexOf(' ');
    return this.#links.get(Number(address.slice(0, gap)))?.publish(address.slice(gap + 1), envelope);
  }

  async #call(call: Call): Promise<unknown> {
    switch (call[0]) {
      case 'started':
        return this.#listener.onStarted();
      case 'failed':
        return this.#listener.onFailed(call[1]);
      case 'open':
        return this.#open(call[1], call[2]);
      case 'subscribe':
      case 'unsubscribe':
        return this.#links.get(call[1])?.[call[0]](call[2]);
      case 'close':
        await this.#links.get(call[1])?.close();
        return this.#links.delete(call[1]);
    }
    const { link: opening, nodes, routes } = this.#recordsOf(call[1]);
    const link = await opening;
    switch (call[0]) {
      case 'putNode':
        nodes.add(call[2]);
        return link.putNode(call[2], call[3], call[4]);
      case 'hasNode':
        return link.hasNode(call[2]);
      case 'listNodes':
        return link.listNodes();
      case 'removeNode':
        nodes.delete(call[2]);
        return link.removeNode(call[2]);
      case 'putRoutes':
        for (const [id] of call[2]) routes.add(id);
        return link.putRoutes(new Map(call[2]), call[3]);
      case 'getRoutes':
        return link.getRoutes(call[2]);
      case 'removeRoutes':
        for (const id of call[2]) routes.delete(id);
        return link.removeRoutes(call[2]);
    }
  }

  async #open(link: number, prefix: string): Promise<void> {
    const onEnvelope = (envelope: Uint8Array): void => {
      if (this.#pipe.queuedBytes >= MAX_QUEUED_BYTES) this.#cutOff.add(link);
      if (!this.#cutOff.has(link)) this.#pipe.send(Kind.envelope, link, '', envelope);
    };
    this.#links.set(link, await this.#broker.transport.open(optionsFor(prefix), onEnvelope));
  }

  #resume(): void {
    for (const link of this.#cutOff) this.#pipe.send(Kind.resumed, link);
    this.#cutOff.clear();
  }

  #recordsOf(prefix: string): Records {
    let records = this.#recordsByPrefix.get(prefix);
    if (records === undefined) {
      records = { link: this.#broker.registry.open(optionsFor(prefix)), nodes: new Set(), routes: new Set() };
      this.#recordsByPrefix.set(prefix, records);
    }
    return records;
  }

  async #removeAll(): Promise<void> {
    for (const link of this.#links.values()) await link.close();
    for (const { link: opening, nodes, routes } of this.#recordsByPrefix.values()) {
      const link = await opening;
      for (const id of nodes) await link.removeNode(id);
      await link.removeRoutes([...routes]);
    }
  }
}

/** A link in memory neither waits nor fails. */
function optionsFor(prefix: string): LinkOptions {
  return { prefix, timeoutMs: 0, onError: ignore, onReconnect: ignore };
}

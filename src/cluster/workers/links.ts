// A worker's registry and transport, which call the primary.
import type { Duplex } from 'node:stream';
import { nextTick } from '../../common/event-loop.js';
import { type Deferred, defer, rejected } from '../../common/promises.js';
import { WebSocketError } from '../../index.js';
import type { LinkOptions, Registry, RegistryLink, Transport, TransportLink } from '../links.js';
import { type Call, Kind, MAX_QUEUED_BYTES, Pipe } from './pipe.js';

/** What `runWorkers` gives each worker, to pass to `Cluster.join`. */
export interface WorkerLinks {
  readonly registry: Registry;
  readonly transport: Transport;
}

/** What a call counts beside its frame, so that tiny ones have a bound too. */
const CALL_BYTES = 256;

interface Subscriber {
  readonly options: LinkOptions;
  onEnvelope(envelope: Uint8Array): void;
}

export class BrokerClient {
  readonly links: WorkerLinks = {
    registry: { open: async ({ prefix }) => this.#openRegistry(prefix) },
    transport: { open: (options, onEnvelope) => this.#openTransport({ options, onEnvelope }) },
  };
  readonly #pipe: Pipe;
  readonly #onStop: (signal: NodeJS.Signals) => void;
  readonly #calls = new Map<number, Deferred<unknown>>();
  readonly #subscribers = new Map<number, Subscriber>();
  #lastCall = 0;
  #lastLink = 0;
  #isClosed = false;

  constructor(socket: Duplex, onStop: (signal: NodeJS.Signals) => void) {
    this.#onStop = onStop;
    this.#pipe = new Pipe(
      socket,
      {
        onFrame: (kind, id, text, bytes) => this.#onFrame(kind, id, text, bytes),
        onClose: () => this.#onClose(),
      },
      // The outbox has gathered a turn's messages already.
      nextTick,
    );
  }

  call<Result = void>(...call: Call): Promise<Result> {
    return this.#request(Kind.call, JSON.stringify(call));
  }

  #request<Result>(kind: number, text: string, bytes?: Uint8Array): Promise<Result> {
    if (this.#isClosed) return rejected(primaryError('has gone'));
    if (this.#pipe.queuedBytes + this.#calls.size * CALL_BYTES >= MAX_QUEUED_BYTES)
      return rejected(primaryError('is not keeping up with this worker'));
    const reply = defer<unknown>();
    this.#lastCall = (this.#lastCall + 1) >>> 0;
    this.#calls.set(this.#lastCall, reply);
    this.#pipe.send(kind, this.#lastCall, text, bytes);
    return reply.promise as Promise<Result>;
  }

  #openRegistry(prefix: string): RegistryLink {
    return {
      putNode: (id, record, ttlMs) => this.call('putNode', prefix, id, record, ttlMs),
      hasNode: (id) => this.call('hasNode', prefix, id),
      listNodes: () => this.call('listNodes', prefix),
      removeNode: (id) => this.call('removeNode', prefix, id),
      putRoutes: (routes, ttlMs) => this.call('putRoutes', prefix, [...routes], ttlMs),
      getRoutes: async (ids) =>
        (await this.call<(string | null)[]>('getRoutes', prefix, ids)).map((record) => record ?? undefined),
      removeRoutes: (ids) => this.call('removeRoutes', prefix, ids),
      async close() {},
    };
  }

  async #openTransport(subscriber: Subscriber): Promise<TransportLink> {
    const link = ++this.#lastLink;
    await this.call('open', link, subscriber.options.prefix);
    this.#subscribers.set(link, subscriber);
    return {
      publish: (channel, envelope) => this.#request(Kind.publish, `${link} ${channel}`, envelope),
      subscribe: (channels) => this.call('subscribe', link, channels),
      unsubscribe: (channels) => this.call('unsubscribe', link, channels),
      close: async () => {
        if (this.#subscribers.delete(link) && !this.#isClosed) await this.call('close', link);
      },
    };
  }

  #onFrame(kind: number, id: number, text: string, bytes: Buffer): void {
    if (kind === Kind.envelope) this.#subscribers.get(id)?.onEnvelope(bytes);
    else if (kind === Kind.resumed) this.#subscribers.get(id)?.options.onReconnect();
    else if (kind === Kind.stop) this.#onStop(text as NodeJS.Signals);
    else {
      this.#calls.get(id)?.resolve(text === '' ? undefined : JSON.parse(text));
      this.#calls.delete(id);
    }
  }

  #onClose(): void {
    this.#isClosed = true;
    for (const reply of this.#calls.values()) reply.reject(primaryError('has gone'));
    this.#calls.clear();
  }
}

function primaryError(state: string): WebSocketError {
  return new WebSocketError('ERR_BROKER_FAILED', `The primary process ${state}`);
}

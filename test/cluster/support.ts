// Nodes with real servers and clients, on shared brokers in memory and a clock that only the test moves.
import { expect, onTestFinished, vi } from 'vitest';
import { Cluster, memoryRegistry, memoryTransport } from '../../src/cluster/index.js';
import { startClient, startServer } from '../support/endpoints.js';
import { turns } from '../support/traffic.js';

/** The defaults of `heartbeatMs` and `timeoutMs`. */
export const BEAT_MS = 5000;
export const TIMEOUT_MS = 5000;

const STEP_MS = 500;

/** One node's way to a broker. It records the calls, and can hold or fail them. */
export class BrokerSpy {
  /** Each is `{ method, args }`. */
  calls = [];
  /** The envelopes that came in. */
  heard = [];
  isOpen = false;
  options;
  #broker;
  #link;
  #onEnvelope;
  #failure;

  constructor(broker) {
    this.#broker = broker;
  }

  async open(options, onEnvelope) {
    this.options = options;
    this.#onEnvelope = onEnvelope;
    await this.#pass('open', []);
    await this.moveTo(this.#broker);
    this.isOpen = true;
    const methods = Object.keys(this.#link).map((method) => [method, (...args) => this.#call(method, args)]);
    return Object.fromEntries(methods);
  }

  /** Starts afresh without telling the node: a transport loses its subscriptions, and a new registry is empty. */
  async moveTo(broker) {
    await this.#link?.close();
    this.#link = await broker.open(this.options, (envelope) => this.deliver(envelope));
  }

  /** The bytes are only lent, so they are spoilt afterwards. */
  deliver(envelope) {
    this.heard.push(Buffer.from(envelope));
    const lent = Buffer.from(envelope);
    this.#onEnvelope(lent);
    lent.fill(0);
  }

  /** Rejects calls of these methods, or of all. */
  fail(...methods) {
    this.#failure = { methods, apply: () => Promise.reject(new Error('The broker is down')) };
  }

  /** Keeps calls of these methods, or of all, until `restore`. */
  hold(...methods) {
    const { promise, resolve } = deferred();
    this.#failure = { methods, apply: () => promise, end: resolve };
  }

  restore() {
    this.#failure?.end?.();
    this.#failure = undefined;
  }

  /** The first argument of each call of `method`. */
  argumentsOf(method) {
    return this.calls.filter((call) => call.method === method).map(({ args }) => args[0]);
  }

  async #call(method, args) {
    if (method === 'close') this.isOpen = false;
    await this.#pass(method, args);
    return this.#link[method](...args);
  }

  async #pass(method, args) {
    this.calls.push({ method, args });
    const methods = this.#failure?.methods;
    if (methods?.length === 0 || methods?.includes(method)) await this.#failure.apply();
  }
}

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

export function stopClock() {
  vi.useFakeTimers({ toFake: ['performance', 'setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
}

/** Brokers in memory answer within a few turns of the event loop, however slow the machine is. */
export function settle() {
  return turns(6);
}

export async function pass(ms) {
  await settle();
  for (let left = ms; left > 0; left -= STEP_MS) {
    vi.advanceTimersByTime(Math.min(left, STEP_MS));
    await settle();
  }
}

export function errorWith(code, words = '') {
  return expect.objectContaining({ code, message: expect.stringContaining(words) });
}

/** A server, and the options with which it would join. */
export class Node {
  errors = [];
  server;
  cluster;

  constructor(testCluster, { server, url, events }) {
    Object.assign(this, { server, url, events });
    this.registry = new BrokerSpy(testCluster.registry);
    this.transport = new BrokerSpy(testCluster.transport);
    onTestFinished(async () => {
      this.registry.restore();
      this.transport.restore();
      await this.cluster?.leave();
    });
  }

  async join(options = {}) {
    const { url, registry, transport } = this;
    const onError = (error) => this.errors.push(error);
    this.cluster = await Cluster.join(this.server, { url, registry, transport, onError, ...options });
    return this;
  }

  /** A new client on these topics: `{ id, client, served, messages, texts, leave }`. */
  async connect(topics = [], options = {}) {
    const { connection: client, events } = await startClient(this.url, { heartbeat: false, ...options });
    const served = await this.events.connect.next();
    for (const topic of topics) served.subscribe(topic);
    await settle();
    return {
      id: served.id,
      client,
      served,
      messages: events.message,
      /** All that the server has been given for this client so far. */
      async texts() {
        await settle();
        await client.ping();
        return events.message.all.map(String);
      },
      leave: async () => {
        client.close();
        await this.events.disconnect.next();
        await settle();
      },
    };
  }
}

export class TestCluster {
  registry = memoryRegistry();
  transport = memoryTransport();

  constructor() {
    stopClock();
  }

  /** One that has not joined yet. */
  async unjoinedNode(serverOptions = {}) {
    return new Node(this, await startServer({ heartbeat: false, ...serverOptions }));
  }

  async node(options = {}, serverOptions = {}) {
    return (await this.unjoinedNode(serverOptions)).join(options);
  }

  async nodes(count, options = {}) {
    const nodes = [];
    while (nodes.length < count) nodes.push(await this.node(options));
    return nodes;
  }

  /** A link of the test's own to the registry. */
  records() {
    return this.registry.open({ prefix: 'websocket:cluster' });
  }

  async hasRoute(id) {
    return (await (await this.records()).getRoutes([id]))[0] !== undefined;
  }
}

export async function idsSeenBy({ cluster }) {
  return (await cluster.nodes()).map(({ id }) => id);
}

export function idsOf(...nodes) {
  return nodes.map(({ cluster }) => cluster.id).sort();
}

/** What `node` last said of itself. */
export async function recordOf({ cluster }) {
  return (await cluster.nodes()).find(({ id }) => id === cluster.id);
}

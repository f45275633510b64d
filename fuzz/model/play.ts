import type { Endpoint } from '../../src/connection/endpoint.js';
import type { Connection } from '../../src/index.js';
import { ServerContext } from '../../src/server/context.js';
import { fanOut } from '../../src/server/topics.js';
import type { PeerMessage } from '../generators/frames.js';
import { bytesOf } from '../generators/payloads.js';
import { accept, openClient } from '../simulation/endpoints.js';
import type { MemoryTransport } from '../simulation/memory-transport.js';
import type { World } from '../simulation/world.js';
import { fingerprint } from '../simulation/ws-reader.js';
import { Consumer } from './consumer.js';
import { Peer } from './peer.js';
import { Producer } from './producer.js';
import type { Scenario, Step } from './scenario.js';

/** Enough to fill the inbox and the backlog, so that the socket stops being read. */
const FLOOD = { messages: 12, size: 30_000 };

/** So many that, if each kept a buffer of other connections' bytes alive, the bounds would not hold. */
const BURST_MESSAGES = 200;

interface Bystander {
  readonly socket: MemoryTransport;
  readonly connection: Connection;
  readonly peer: Peer;
  readonly expected: string[];
}

/** One connection between an application and a peer, which both do as a scenario's steps say. */
export class Play {
  readonly socket: MemoryTransport;
  readonly connection: Connection;
  readonly consumer: Consumer;
  readonly producer: Producer;
  readonly peer: Peer;
  /** A server's second connection, which shares each broadcast's bytes, and must never be disturbed. */
  readonly bystander: Bystander | undefined;
  /** The kinds of step so far, which decide the ends that are allowed. */
  readonly happened = new Set<Step['do']>();
  readonly #world: World;
  readonly #contexts: ServerContext[] = [];

  constructor(world: World, scenario: Scenario) {
    const { role, compression, borrowMessages, heartbeat, maxBufferedBytes } = scenario;
    this.#world = world;
    this.socket = world.socket();
    this.consumer = new Consumer(world, scenario);
    this.consumer.gate.set(!scenario.pausedAtFirst.includes('consumer'));
    const options = { compression, borrowMessages, heartbeat, maxBufferedBytes, ...this.consumer.handlers };

    if (role === 'client') {
      this.connection = openClient(this.socket, options);
    } else {
      const socket = world.socket();
      const contexts = this.#contexts;
      contexts.push(
        new ServerContext({}, { compression, heartbeat: false, onMessage() {} }),
        new ServerContext({}, options),
      );
      this.connection = accept(contexts[1], this.socket);
      const connection = accept(contexts[0], socket);
      this.bystander = {
        socket,
        connection,
        peer: new Peer(world, socket, 'client', compression),
        expected: [],
      };
    }
    this.socket.defersWrites = scenario.writesLater;
    this.peer = new Peer(world, this.socket, role === 'client' ? 'server' : 'client', compression);
    this.producer = new Producer(world, this.connection);
    if (scenario.echoes) {
      this.consumer.onMessage = (message) => this.producer.send(message, message.isText, message.bytes);
    }
    for (const what of scenario.pausedAtFirst) this.perform({ do: 'pause', what });
  }

  /** What the library says that the connection and the bystander hold. */
  get memoryBytes(): number {
    const connections = [this.connection, this.bystander?.connection] as (Endpoint | undefined)[];
    return connections.reduce((sum, each) => sum + (each?.settings.memory.bytes ?? 0), 0);
  }

  perform(step: Step): unknown {
    const { connection, consumer, producer, peer, socket } = this;
    this.happened.add(step.do);
    switch (step.do) {
      case 'send':
      case 'broadcast':
        return this.#send(step);
      case 'broadcast many':
        return this.#broadcastMany(step);
      case 'sendStream':
        return producer.sendStream(step);
      case 'send with replaceKey':
        return producer.sendReplaceable();
      case 'ping':
      case 'drain':
      case 'close':
        return this.#world.watch(step.do, connection[step.do]());
      case 'flush':
      case 'terminate':
        return connection[step.do]();
      case 'pause':
      case 'resume':
        if (step.what === 'bystander') return this.bystander?.socket.peerReads(step.do === 'resume');
        if (step.what === 'peer') return socket.peerReads(step.do === 'resume');
        return (step.what === 'source' ? producer.sourceGate : consumer.gate).set(step.do === 'resume');
      case 'consumer will throw':
      case 'consumer will close':
        consumer.plan = step.do === 'consumer will throw' ? 'throw' : 'close';
        return;
      case 'peer sends':
        return peer.send(step.message, step.withheld);
      case 'peer floods':
        return this.#flood();
      case 'peer trickles':
        return this.#trickle();
      case 'peer pings':
        return peer.ping();
      case 'peer answers':
        return peer.answer();
      case 'peer closes':
        return peer.close();
      case 'peer breaks the protocol':
        return peer.breakProtocol();
      case 'peer ends':
        return socket.peerEnds();
      case 'peer resets':
        return socket.destroy(new Error('read ECONNRESET'));
      case 'time passes':
        return this.#world.clock.advance(step.ms);
    }
  }

  #send(step: Extract<Step, { do: 'send' | 'broadcast' }>): void {
    const bytes = bytesOf(step.payload);
    const isText = step.payload.kind === 'text';
    const data = isText ? bytes.toString() : Buffer.from(bytes);
    const options = { compress: step.compress };
    if (step.do === 'broadcast' && this.bystander) {
      this.producer.expect(isText, bytes, () => this.#broadcast(this.#contexts, data, options));
      this.bystander.expected.push(fingerprint(isText, bytes));
    } else {
      this.producer.send(data, isText, bytes, options);
    }
    // The caller may reuse its buffer at once.
    if (typeof data !== 'string') data.fill(0);
  }

  #broadcast(contexts: ServerContext[], ...[data, options]: Parameters<Connection['send']>): void {
    fanOut(new Set(contexts.flatMap((context) => [...context.connections.values()])), data, options);
  }

  #broadcastMany({ size, between }: Extract<Step, { do: 'broadcast many' }>): void {
    const extra = Buffer.alloc(Math.abs(between));
    const seen = fingerprint(false, extra);
    for (let seed = 0; seed < BURST_MESSAGES; seed++) {
      this.#send({ do: 'broadcast', payload: { kind: 'noise', size, seed }, compress: false });
      if (between < 0) this.producer.send(extra, false, extra);
      if (between <= 0 || !this.bystander) continue;
      this.#broadcast(this.#contexts.slice(0, 1), extra, { compress: false });
      this.bystander.expected.push(seen);
    }
  }

  /** Messages of one byte, between the bystander's longer ones. */
  #trickle(): void {
    for (let seed = 0; seed < BURST_MESSAGES; seed++) {
      this.peer.send(plainMessage(1, seed), 0);
      this.bystander?.peer.send(plainMessage(4090, 0), 0);
    }
  }

  #flood(): void {
    for (let seed = 0; seed < FLOOD.messages; seed++) this.peer.send(plainMessage(FLOOD.size, seed), 0);
  }
}

function plainMessage(size: number, seed: number): PeerMessage {
  return { payload: { kind: 'noise', size, seed }, fragments: [], compress: false, pingInside: false };
}

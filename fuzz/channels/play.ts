import assert from 'node:assert/strict';
import {
  type Cursor,
  END,
  formatCursor,
  type History,
  OPEN,
  parseCursor,
} from '../../src/channels/history.js';
import { type ChannelEvent, Channels, memoryHistory } from '../../src/channels/index.js';
import { defer, ignore } from '../../src/common/promises.js';
import { Client, openClient } from '../../src/rpc/client/client.js';
import { SocketLink } from '../../src/rpc/client/link.js';
import { RpcRouter } from '../../src/rpc/index.js';
import { ServerContext } from '../../src/server/context.js';
import type { World } from '../simulation/world.js';
import { FaultyHistory, PLANNED_FAULT } from './faulty-history.js';
import { Account, type Message, Model } from './model.js';
import type { Scenario, Step } from './scenario.js';
import { Wire } from './wire.js';

/** A few of these fill a page, and a dozen all that a node keeps. */
const PADDING = 'x'.repeat(100_000);
const BACKOFF = { initialDelayMs: 50, maxDelayMs: 50 };

interface Node {
  readonly history: FaultyHistory;
  readonly channels: Channels<Message, unknown, string>;
  readonly context: ServerContext;
  readonly wires: Wire[];
}

interface Follower {
  readonly name: string;
  readonly user: string | null;
  /** Where it connects next. */
  node: number;
  wire?: Wire;
  client?: Client;
  account?: Account;
  stall?: ReturnType<typeof defer<void>>;
  hasLeft?: boolean;
}

/** Two nodes on one history, and followers with the real client, who all do as a scenario's steps say. */
export class Play {
  readonly model: Model;
  readonly nodes: Node[] = [];
  readonly followers: Follower[] = [];
  readonly #world: World;
  readonly #limits: Pick<Scenario, 'maxMessages' | 'maxAgeMs'>;
  readonly #users = new Map<unknown, string | null>();
  readonly #abandoned: Wire[] = [];
  #store!: History;
  #count = 0;
  #skippedMs = 0;

  constructor(world: World, { maxMessages, maxAgeMs }: Scenario) {
    this.#world = world;
    this.#limits = { maxMessages, maxAgeMs };
    this.model = new Model(this.#limits);
    const [{ now }, { random }] = [Date, Math];
    Date.now = () => 1.8e12 + Math.floor(world.clock.now) + this.#skippedMs;
    // The client's jitter would spoil a replay.
    Math.random = () => 0.5;
    world.restorers.push(() => Object.assign(Date, { now }) && Object.assign(Math, { random }));
    this.#replaceStore();
    this.nodes.push(this.#startNode(), this.#startNode());
  }

  /** Only 'time passes' returns a promise. */
  perform(step: Step): unknown {
    const node = this.nodes['node' in step ? step.node : 0];
    const follower = this.followers['who' in step ? step.who % this.followers.length : 0];
    switch (step.do) {
      case 'publish':
        return this.#publish(node, step.name, step.count);
      case 'publish long ones':
        return this.#publish(node, step.name, 12, PADDING);
      case 'follow':
        return void this.#follow(step).catch((error) => this.#world.escaped.push(error));
      case 'leave':
        follower.hasLeft = true;
        return void follower.client?.close();
      case 'consumer':
        follower.stall?.resolve();
        follower.stall = step.isTaking ? undefined : defer();
        return;
      case 'network':
        return follower.wire?.socket.peerReads(step.isFlowing);
      case 'drop':
        follower.node = step.nextNode;
        if (!step.isNoticedLate || follower.wire === undefined) return follower.wire?.close();
        this.#abandoned.push(follower.wire);
        return follower.wire.abandon();
      case 'notices':
        return node.history.setNotices(step.mode);
      case 'replies':
        return node.history.setReplies(step.mode);
      case 'one arrives':
        return node.history[step.what].passOne();
      case 'restart node':
        this.#stop(node);
        this.nodes[step.node] = this.#startNode();
        return;
      case 'lose history':
        return this.#replaceStore();
      case 'time passes':
        return this.#world.clock.advance(step.ms);
    }
  }

  endFaults(): void {
    for (const { history } of this.nodes) {
      history.setReplies('prompt');
      history.setNotices('prompt');
    }
    for (const wire of this.#abandoned) wire.close();
    for (const who of this.followers.keys()) {
      this.perform({ do: 'consumer', who, isTaking: true });
      this.perform({ do: 'network', who, isFlowing: true });
    }
  }

  /** Also after a failure, as a history whose channels never expire would keep the simulation going. */
  end(): void {
    for (const who of this.followers.keys()) this.perform({ do: 'leave', who });
    for (const node of this.nodes) this.#stop(node);
    this.#skippedMs += 2 * this.#limits.maxAgeMs;
  }

  #replaceStore(): void {
    // A restart takes time, or the new positions would lie before the old ones.
    this.#skippedMs += 20;
    this.#store = memoryHistory(this.#limits);
    const link = this.#store[OPEN]({
      onEntry: ignore,
      onPresence: ignore,
      onMissed: ignore,
      onError: ignore,
    });
    link.read('', END).then(({ epoch }) => this.model.epochs.push(epoch));
    for (const { history } of this.nodes) history.moveTo(this.#store);
  }

  #startNode(): Node {
    const onError = (error: unknown): unknown => error === PLANNED_FAULT || this.#world.escaped.push(error);
    const history = new FaultyHistory(this.#store, (name, json, cursor) =>
      this.model.published.push({ ...cursor, name, number: JSON.parse(json).number }),
    );
    const channels = new Channels<Message, unknown, string>({
      authorize: () => true,
      member: (call) => this.#users.get(call.connection),
      history,
      onError,
    });
    const handlers = new RpcRouter({ onError }).mount('channels', channels.router).handlers();
    return {
      history,
      channels,
      context: new ServerContext({}, { ...handlers, heartbeat: false }),
      wires: [],
    };
  }

  #stop({ history, channels, wires }: Node): void {
    for (const wire of wires) wire.close();
    channels.close();
    history.setReplies('failing');
  }

  #publish({ channels }: Node, name: string, count: number, padding?: string): void {
    for (let index = 0; index < count; index++) {
      channels
        .publish(name, { number: this.#count++, padding })
        .catch((error) => assert.equal(error, PLANNED_FAULT));
    }
  }

  async #follow({ node, name, user, after: back }: Extract<Step, { do: 'follow' }>): Promise<void> {
    const { model } = this;
    const follower: Follower = { node, name, user };
    this.followers.push(follower);
    const after = back === undefined ? undefined : model.published.at(-1 - back);
    const client = await this.#connect(follower);
    follower.client = client;
    if (follower.hasLeft) return void client.close();
    const subscription = client.subscribe('channels.follow', { name, after: after && formatCursor(after) });
    const earlier = model.published.length;
    await subscription.ready.catch((error) => assert(follower.hasLeft, error));
    if (follower.hasLeft) return;
    const start = after ?? (parseCursor(subscription.cursor) as Cursor);
    const first = model.behind(name, start)[0];
    assert(after || !first || model.published.indexOf(first) >= earlier, 'A follower starts in the past');
    follower.account = new Account(model, name, user, start);
    for await (const event of subscription) {
      follower.account.take(event as ChannelEvent<Message, string>);
      while (follower.stall) await follower.stall.promise;
    }
    assert(follower.hasLeft, 'A subscription ends by itself');
  }

  #connect(follower: Follower): Promise<Client> {
    const world = this.#world;
    return openClient(
      (transport) => new Client(transport, { onError: (error) => world.escaped.push(error) }),
      async (_url, _options, use) => {
        const { context, wires } = this.nodes[follower.node];
        follower.wire = new Wire(world, context);
        wires.push(follower.wire);
        this.#users.set([...context.connections.values()].at(-1), follower.user);
        use(new SocketLink(follower.wire));
      },
      'ws://example.com/',
      { reconnect: { backoff: BACKOFF } },
    );
  }
}

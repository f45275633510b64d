import assert from 'node:assert/strict';
import { type RpcCall, RpcError, RpcRouter } from '../../src/rpc/index.js';
import { ServerContext } from '../../src/server/context.js';
import type { World } from '../simulation/world.js';
import { Caller } from './caller.js';
import { Feeds } from './feeds.js';
import { CALLERS, type Entry, Ledger } from './ledger.js';
import { checkStart, REFUSED } from './rules.js';
import { METHODS, type Scenario, type Step } from './scenario.js';

const PLANNED_FAULT = new Error('planned');
/** Enough to make `send` ask the router to wait. */
const LARGE = 'x'.repeat(300_000);

/** A router with two callers, who all do as a scenario's steps say. */
export class Play {
  readonly ledger: Ledger;
  readonly feeds = new Feeds();
  readonly callers: Caller[];
  /** The callers whom a step has disconnected. */
  readonly gone = new Set<number>();
  /** For each caller, how many notifications `router.notify` owes it. */
  readonly newsOwed = CALLERS.map(() => 0);
  readonly cap: number;
  readonly #router: RpcRouter;

  constructor(world: World, { cap, sessions, writesLater }: Scenario) {
    this.cap = cap;
    const ledger = new Ledger(world.clock, sessions !== 'none');
    this.ledger = ledger;
    // This is also how an assertion gets out of a handler.
    this.#router = new RpcRouter({
      onError: (error) => error === PLANNED_FAULT || world.escaped.push(error),
    });
    for (const [name, options] of Object.entries(METHODS)) {
      this.#router.method(name, options, (call) => this.#handle(call));
    }
    this.#router.subscription('feed', ({ params }) => this.feeds.source(ledger, params as number[]));
    const handlers = this.#router.handlers({
      session:
        sessions !== 'none' ? { current: () => ({ token: ledger.token, epoch: ledger.epoch }) } : false,
      // The token bucket reads the real clock, and the model lets a caller idle without a session.
      limits: { maxConcurrentCalls: cap, rateLimit: false, handshakeTimeoutMs: Number.POSITIVE_INFINITY },
    });
    this.callers = CALLERS.map((who) => {
      const onMessage: typeof handlers.onMessage = (connection, message) => {
        ledger.noteRead(who, message.text);
        const pause = handlers.onMessage(connection, message);
        if (pause) world.watch('the pause in reading', pause);
        return pause;
      };
      const options = { ...handlers, onMessage, heartbeat: false };
      const caller = new Caller(world, new ServerContext({}, options));
      caller.socket.defersWrites = writesLater;
      return caller;
    });
    if (sessions !== 'open at first') return;
    for (const who of CALLERS) this.perform({ do: 'handshake', who, token: 'current' });
  }

  /** Only 'time passes' returns a promise. */
  perform(step: Step): unknown {
    const { ledger } = this;
    switch (step.do) {
      case 'call':
      case 'batch': {
        const calls = step.calls.map((call) => wireOf(ledger.add(step.who, call)));
        for (const message of step.do === 'batch' ? [calls] : calls) this.#send(step.who, message);
        return;
      }
      case 'cancel': {
        // It may name the other caller's call, which must have no effect.
        const id = pick(ledger.entries, step.which)?.id;
        return (
          id === undefined || this.#send(step.who, { jsonrpc: '2.0', method: 'rpc.cancel', params: { id } })
        );
      }
      case 'subscribe':
        return this.#send(step.who, this.feeds.add(step.who, step.count));
      case 'steer': {
        const feed = pick(this.feeds.all, step.which);
        return feed && this.#send(step.who, this.feeds.steer(step.who, step.method, feed));
      }
      case 'handler ends':
        return pick(ledger.running, step.which)?.run?.end(step.by);
      case 'time passes':
        return ledger.clock.settle().then(() => ledger.clock.advance(step.ms));
      case 'handshake': {
        const token = { current: ledger.token, previous: ledger.previousToken, empty: '' }[step.token];
        return this.#send(step.who, { jsonrpc: '2.0', method: 'handshake', params: { token } });
      }
      case 'rotate':
        return ledger.rotate(step.keepsToken);
      case 'notify': {
        const audience = ledger.entitled.filter((who) => this.callers[who].connection.state === 'open');
        for (const who of audience) this.newsOwed[who]++;
        return assert.equal(
          this.#router.notify('news', this.#stamped()),
          audience.length,
          'notify miscounts',
        );
      }
      case 'reader':
        return this.callers[step.who].socket.peerReads(step.isReading);
      case 'disconnect':
        return this.#disconnect(step.who, step.by);
    }
  }

  #send(who: number, message: unknown): void {
    this.callers[who].send(Buffer.from(JSON.stringify(message)));
  }

  #disconnect(who: number, by: string): void {
    const caller = this.callers[who];
    this.gone.add(who);
    if (by === 'closing') caller.close();
    else if (by === 'resetting') caller.socket.destroy(new Error('ECONNRESET'));
    else caller.connection.close();
  }

  #handle({ params, signal }: Pick<RpcCall, 'params' | 'signal'>): unknown {
    const entry = this.ledger.entries[(params as { id: number }).id];
    checkStart(this, entry);
    const result = this.#stamped({ id: entry.id, padding: entry.method === 'large' ? LARGE : '' });
    const startedAt = this.ledger.clock.now;
    if (entry.method === 'quick' || entry.method === 'large') {
      entry.run = { startedAt, signal, end() {} };
      entry.endedBy = 'returning';
      return result;
    }
    return new Promise((resolve, reject) => {
      const end = (by: string): void => {
        entry.endedBy ??= by;
        if (by === 'returning') resolve(result);
        else if (by === 'obeying') reject(signal.reason);
        else reject(by === 'refusing' ? new RpcError(REFUSED, 'No') : PLANNED_FAULT);
      };
      entry.run = { startedAt, signal, end };
      if (entry.method !== 'obedient') return;
      if (signal.aborted) end('obeying');
      else signal.addEventListener('abort', () => end('obeying'));
    });
  }

  /** Adds who has a session at the moment of encoding, which for a slow reader lies long before it arrives. */
  #stamped(fields?: object): object {
    return { toJSON: () => ({ ...fields, entitled: this.ledger.entitled }) };
  }
}

function wireOf({ id, method, isNotification }: Entry): object {
  return { jsonrpc: '2.0', method, params: { id }, id: isNotification ? undefined : id };
}

function pick<Item>(entries: Item[], which: number): Item | undefined {
  return entries.at(-1 - (which % entries.length));
}

// The subscriptions of a scenario, and what must hold of them. Their ids are strings, and those of calls numbers.
import assert from 'node:assert/strict';
import { assertSame } from '../assertions.js';

const WINDOW = 256;
const VALUES_PER_ACK = 64;

interface Feed {
  readonly id: string;
  readonly who: number;
  /** Of its values. */
  readonly count: number;
  acks: number;
  isCancelled: boolean;
  isRunning: boolean;
}

interface Received {
  readonly id?: unknown;
  readonly method?: string;
  readonly error?: unknown;
  readonly params?: {
    readonly id?: unknown;
    readonly values?: { readonly number: number; readonly entitled: number[] }[];
    readonly error?: unknown;
  };
}

const idOf = ({ id, params }: Received): unknown => id ?? params?.id;
export const isOfFeed = (message: Received): boolean => typeof idOf(message) === 'string';

export class Feeds {
  readonly all: Feed[] = [];

  /** Returns the request. */
  add(who: number, count: number): object {
    const index = this.all.length;
    const id = `feed ${index}`;
    this.all.push({ id, who, count, acks: 0, isCancelled: false, isRunning: false });
    return { jsonrpc: '2.0', method: 'rpc.subscribe', params: { method: 'feed', params: [index] }, id };
  }

  /** Returns the notification. For the other caller's feed, it must have no effect. */
  steer(who: number, method: 'rpc.ack' | 'rpc.cancel', feed: Feed): object {
    if (feed.who === who && method === 'rpc.ack') feed.acks++;
    if (feed.who === who && method === 'rpc.cancel') feed.isCancelled = true;
    return { jsonrpc: '2.0', method, params: { id: feed.id } };
  }

  async *source(ledger: { readonly entitled: number[] }, [index]: number[]): AsyncGenerator<object> {
    const feed = this.all[index];
    assert(ledger.entitled.includes(feed.who), `${feed.id} starts without a session`);
    feed.isRunning = true;
    try {
      for (let number = 1; number <= feed.count; number++) {
        assert(number <= WINDOW + feed.acks * VALUES_PER_ACK, `${feed.id} is not held back`);
        yield { toJSON: () => ({ number, entitled: ledger.entitled }) };
      }
    } finally {
      feed.isRunning = false;
    }
  }

  /** Once the caller has read all that was sent. */
  checkDelivery(who: number, received: Received[], isGone: boolean): void {
    for (const { id, who: owner, count, isCancelled } of this.all) {
      const [reply, ...rest] = received.filter((message) => idOf(message) === id);
      if (owner !== who) assert(reply === undefined, `${id} reached the wrong caller`);
      if (owner !== who || (isGone && reply === undefined)) continue;
      assert(reply?.id === id, `${id} does not begin with a reply`);
      if (reply.error) assertSame(rest, [], `${id} goes on after a refusal`);
      const end = rest.at(-1)?.method === 'rpc.end' ? rest.pop() : undefined;
      assert(
        rest.every(({ method }) => method === 'rpc.next'),
        `${id} is answered twice, or goes on after its end`,
      );
      const values = rest.flatMap(({ params }) => params?.values ?? []);
      for (const [index, { number, entitled }] of values.entries()) {
        assert.equal(number, index + 1, `${id} loses or doubles a value`);
        assert(entitled.includes(who), `${id} reached a caller without a session`);
      }
      if (end && !end.params?.error) assert.equal(values.length, count, `${id} ends early`);
      if (end || reply.error || isCancelled || isGone) continue;
      assert(values.length >= WINDOW, `${id} is stuck`);
    }
  }
}

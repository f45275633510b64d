// What must hold of a router, whatever the order of events.
import assert from 'node:assert/strict';
import { RpcErrorCode } from '../../src/rpc/index.js';
import { assertSame } from '../assertions.js';
import { isOfFeed } from './feeds.js';
import { type Entry, type Ledger, optionsOf } from './ledger.js';
import type { Play } from './play.js';
import { LONGEST_BATCH } from './scenario.js';

export const REFUSED = 7;

interface Received {
  readonly id?: number;
  readonly method?: string;
  readonly params?: { readonly id?: number; readonly entitled: number[] };
  readonly result?: { readonly id: number };
  readonly error?: { readonly code: number };
}

const nameOf = ({ id, method }: Entry): string => `Call ${id} (${method})`;

/** At the moment when a handler is called. */
export function checkStart({ ledger, cap }: Play, entry: Entry): void {
  const name = nameOf(entry);
  assert(entry.run === undefined, `${name} runs twice`);
  assert(ledger.mayRun(entry), `${name} runs without a session`);
  assert(!entry.isCancelled, `${name} starts after it was cancelled`);
  assert(ledger.running.filter(({ who }) => who === entry.who).length < cap, `${name} runs beyond the cap`);
  const hasRival = ledger.running.some(({ method }) => method === entry.method);
  assert(!(optionsOf(entry).serial && hasRival), `${name} runs beside another, though it is serial`);
}

/** Once nothing more can happen without a step. */
export function checkAtRest({ ledger, callers, gone, cap }: Play): void {
  for (const entry of ledger.running) {
    const { state } = callers[entry.who].connection;
    if (entry.run?.signal.aborted) {
      const hasCause = entry.isCancelled || state !== 'open' || ledger.isOverdue(entry, entry.readAt);
      assert(hasCause, `${nameOf(entry)} is aborted without cause`);
    } else {
      const hasCause =
        entry.isCancelled || state === 'closed' || ledger.isOverdue(entry, entry.run?.startedAt);
      assert(!hasCause, `${nameOf(entry)} is not aborted`);
    }
  }
  for (const [who, { connection }] of callers.entries()) {
    if (gone.has(who)) continue;
    assert.equal(connection.state, 'open', 'A connection ended by itself');
    const unfinished = ledger.entries.filter(
      (entry) =>
        entry.who === who && entry.readAt !== undefined && !entry.endedBy && !mayBeDropped(ledger, entry),
    );
    assert(unfinished.length < 2 * cap + LONGEST_BATCH, 'The connection is read though its calls pile up');
  }
}

/** Once every reader reads and every handler has ended. */
export function checkDelivery({ ledger, feeds, callers, gone, newsOwed }: Play): void {
  for (const [who, caller] of callers.entries()) {
    const all: Received[] = caller.received.flatMap((text) => JSON.parse(text));
    feeds.checkDelivery(who, all, gone.has(who));
    const received = all.filter((message) => !isOfFeed(message));
    const replies = received.filter(({ method }) => method === undefined);
    const notifications = received.filter(({ method }) => method !== undefined);
    for (const notification of notifications) checkNotification(ledger, who, notification);
    for (const reply of replies) checkReply(ledger, who, reply);
    const answered = replies.map(({ id }) => id as number).sort((a, b) => a - b);
    assert.equal(new Set(answered).size, answered.length, 'A call is answered twice');
    if (gone.has(who)) continue;

    const own = ledger.entries.filter((entry) => entry.who === who);
    const asked = own.filter(({ isNotification }) => !isNotification).map(({ id }) => id);
    assertSame(answered, asked, 'A call has no reply');
    for (const entry of own) assert(entry.run || mayBeDropped(ledger, entry), `${nameOf(entry)} never ran`);
    const news = notifications.filter(({ method }) => method === 'news');
    assert.equal(news.length, newsOwed[who], 'A notification is lost or doubled');
  }
}

function mayBeDropped(ledger: Ledger, entry: Entry): boolean {
  return Boolean(entry.isCancelled || entry.lostSession) || ledger.isOverdue(entry, entry.readAt);
}

function checkNotification(ledger: Ledger, who: number, { method, params }: Received): void {
  assert(params?.entitled.includes(who), `${method} reached a caller without a session`);
  if (method === 'news') return;
  const entry = ledger.entries[params?.id as number];
  const isMeant = method === 'toAll' || (method === 'toOthers' && entry.who !== who);
  assert(isMeant && entry.endedBy === 'returning', `${nameOf(entry)} is broadcast to the wrong caller`);
}

function checkReply(ledger: Ledger, who: number, { id, result, error }: Received): void {
  const entry = ledger.entries[id as number];
  assert(entry?.who === who && !entry.isNotification, `A reply with the id ${id} was not asked for`);
  const isRefusable = entry.lostSession && entry.run === undefined;
  const explanations: Record<number, boolean | undefined> = {
    [REFUSED]: entry.endedBy === 'refusing',
    [RpcErrorCode.internalError]: entry.endedBy === 'throwing',
    [RpcErrorCode.cancelled]: entry.isCancelled,
    [RpcErrorCode.timeout]: ledger.isOverdue(entry, entry.readAt),
    [RpcErrorCode.authenticationRequired]: isRefusable,
    [RpcErrorCode.sessionExpired]: isRefusable,
  };
  const isExplained = error ? explanations[error.code] : entry.endedBy === 'returning' && result?.id === id;
  assert(isExplained, `${nameOf(entry)} got ${error?.code ?? 'a result'}, which nothing explains`);
}

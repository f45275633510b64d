import { quote } from '../../common/errors.js';
import { isObject } from '../../common/options.js';
import { RpcError, RpcErrorCode, TIMEOUT_WORDS } from '../errors.js';
import type { WaitOptions } from './api.js';
import type { Link } from './link.js';
import { limitWait } from './waiting.js';
import { encode, type Outcome, prepare, type Request } from './wire.js';

/** A server need not ever answer a cancelled call. */
const MAX_ABANDONED = 4096;
const SENT: Outcome = Object.freeze({ status: 'fulfilled', value: undefined });

/** One message that waits for its answers: a call or a batch. */
interface Flight {
  readonly text: string;
  readonly requests: readonly Request[];
  /** For each entry, and undefined for a notification. */
  readonly ids: readonly (number | undefined)[];
  readonly outcomes: (Outcome | undefined)[];
  unanswered: number;
  /** Entries without an outcome get this one. */
  land(rest: Outcome): void;
}

/** The calls that are under way. Each ends once: by its reply, its timeout, its signal or the connection's end. */
export class Calls {
  readonly #link: Link;
  readonly #report: (error: unknown) => void;
  readonly #places = new Map<unknown, { flight: Flight; index: number }>();
  /** How to fail each flight and each pause. */
  readonly #waits = new Set<(reason: unknown) => void>();
  /** The ids of cancelled calls, whose replies are no news. */
  readonly #abandoned = new Set<number>();
  /** The highest id that was dropped from those. */
  #forgottenId = 0;
  /** Ids start at 1, as some servers take 0 for none. */
  #lastId = 0;
  #endError: Error | null = null;

  constructor(link: Link, report: (error: unknown) => void) {
    this.#link = link;
    this.#report = report;
  }

  /** Resolves with an outcome for each request. A list goes as a batch. */
  send(message: Request | Request[], limits: WaitOptions): Promise<Outcome[]> {
    const isBatch = Array.isArray(message);
    const requests = isBatch ? message : [message];
    if (limits.signal?.aborted || this.#endError !== null) {
      const reason = limits.signal?.aborted ? limits.signal.reason : this.#endError;
      return Promise.resolve(requests.map(() => ({ status: 'rejected', reason })));
    }
    const ids = requests.map(({ isNotification }) => (isNotification ? undefined : ++this.#lastId));
    const text = isBatch
      ? `[${message.map((request, index) => encode(request, ids[index])).join(',')}]`
      : encode(message, ids[0]);

    return new Promise((resolve) => {
      const fail = (reason: unknown): void => flight.land({ status: 'rejected', reason });
      const giveUp = (reason: unknown): void => {
        const open = ids.filter((id) => this.#places.has(id)) as number[];
        fail(reason);
        if (!this.#link.recall(text)) for (const id of open) this.#cancel(id);
      };
      const stopWaiting = limitWait(limits, () => giveUp(timedOut(message, limits)), giveUp);
      const flight: Flight = {
        text,
        requests,
        ids,
        outcomes: [],
        unanswered: 0,
        land: (rest) => {
          stopWaiting();
          this.#waits.delete(fail);
          for (const id of ids) this.#places.delete(id);
          resolve(ids.map((_, index) => flight.outcomes[index] ?? { ...rest }));
        },
      };
      this.#waits.add(fail);
      this.#launch(flight);
    });
  }

  /** Waits, unless the signal or the connection's end comes first. */
  pause(timeoutMs: number, signal: AbortSignal | undefined): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw signal.reason;
      if (this.#endError !== null) throw this.#endError;
      const ending = (settle: (reason?: never) => void) => (reason?: unknown) => {
        stopWaiting();
        this.#waits.delete(fail);
        settle(reason as never);
      };
      const fail = ending(reject);
      const stopWaiting = limitWait({ timeoutMs, signal }, ending(resolve), fail);
      this.#waits.add(fail);
    });
  }

  /** The name of the pending call with this id. */
  methodOf(id: unknown): string | undefined {
    const place = this.#places.get(id);
    return place?.flight.requests[place.index].method;
  }

  /** Returns false if no call expected this. */
  answer(id: unknown, outcome: Outcome): boolean {
    if (id === null) return this.#refuseBatch(outcome);
    const place = this.#places.get(id);
    if (place === undefined) return this.#wasAbandoned(id);
    const { flight, index } = place;
    this.#places.delete(id);
    flight.outcomes[index] = outcome;
    if (--flight.unanswered === 0) flight.land(SENT);
    return true;
  }

  end(error: Error): void {
    this.#endError = error;
    for (const fail of this.#waits) fail(error);
  }

  #launch(flight: Flight): void {
    for (const [index, id] of flight.ids.entries()) {
      if (id === undefined) continue;
      this.#places.set(id, { flight, index });
      flight.unanswered++;
    }
    // It waits for the end, which knows the close code.
    if (!this.#link.isUsable) return;
    try {
      this.#link.send(flight.text);
      if (flight.unanswered === 0) flight.land(SENT);
    } catch (reason) {
      flight.land({ status: 'rejected', reason });
    }
  }

  /** The error for a whole batch has no id, but our server names the batch in its data. */
  #refuseBatch(outcome: Outcome): boolean {
    const data = outcome.status === 'rejected' ? outcome.reason.data : undefined;
    if (!isObject(data)) return false;
    const flight = this.#places.get(data.firstId)?.flight;
    flight?.land(outcome);
    return flight !== undefined || this.#wasAbandoned(data.firstId);
  }

  #cancel(id: number): void {
    this.#abandoned.add(id);
    if (this.#abandoned.size > MAX_ABANDONED) {
      const [oldest] = this.#abandoned;
      this.#abandoned.delete(oldest);
      this.#forgottenId = Math.max(this.#forgottenId, oldest);
    }
    try {
      this.#link.send(encode(prepare('rpc.cancel', { id }, true)));
    } catch (error) {
      this.#report(error);
    }
  }

  #wasAbandoned(id: unknown): boolean {
    return typeof id === 'number' && (this.#abandoned.delete(id) || (id >= 1 && id <= this.#forgottenId));
  }
}

function timedOut(message: Request | Request[], { timeoutMs }: WaitOptions): RpcError {
  const what = Array.isArray(message) ? 'the batch' : quote(message.method);
  return new RpcError(RpcErrorCode.timeout, `No reply to ${what} came ${TIMEOUT_WORDS} (${timeoutMs})`);
}

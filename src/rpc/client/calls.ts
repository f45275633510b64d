import { quote } from '../../common/errors.js';
import { isObject } from '../../common/rules.js';
import { limitWait } from '../../common/waiting.js';
import { RpcError, RpcErrorCode, TIMEOUT_WORDS } from '../errors.js';
import { type Link, PING } from './link.js';
import { encode, type Outcome, prepare, type Request } from './messages.js';
import type { WaitOptions } from './options.js';

/** A server need not ever answer a cancelled call. */
const MAX_ABANDONED = 4096;
const SENT: Outcome = Object.freeze({ status: 'fulfilled', value: undefined });

/** One message that waits for its answers: a call or a batch. */
interface PendingMessage {
  readonly requests: readonly Request[];
  /** For each entry, and undefined for a notification. */
  readonly ids: readonly (number | undefined)[];
  readonly outcomes: (Outcome | undefined)[];
  unanswered: number;
  /** Entries without an outcome get this one. */
  settle(rest: Outcome): void;
}

/** The calls that are under way. Each ends once: by its reply, its timeout, its signal or the connection's end. */
export class Calls {
  readonly #link: Link;
  readonly #report: (error: unknown) => void;
  readonly #byId = new Map<unknown, { pending: PendingMessage; index: number }>();
  /** How to fail each pending message, with its text, and each pause. */
  readonly #waits = new Map<(reason: unknown) => void, string | null>();
  /** The ids of cancelled calls, whose replies are ignored. */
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

  /** Resolves with an outcome for each request. A list goes as a batch. `onId` is told the id before it is sent. */
  send(message: Request | Request[], limits: WaitOptions, onId?: (id: number) => void): Promise<Outcome[]> {
    const isBatch = Array.isArray(message);
    const requests = isBatch ? message : [message];
    if (limits.signal?.aborted || this.#endError !== null) {
      const reason = limits.signal?.aborted ? limits.signal.reason : this.#endError;
      return Promise.resolve(requests.map(() => ({ status: 'rejected', reason })));
    }
    const ids = requests.map(({ isNotification }) => (isNotification ? undefined : ++this.#lastId));
    onId?.(this.#lastId);
    const text = isBatch
      ? `[${message.map((request, index) => encode(request, ids[index])).join(',')}]`
      : encode(message, ids[0]);

    return new Promise((resolve) => {
      const fail = (reason: unknown): void => pending.settle({ status: 'rejected', reason });
      const giveUp = (reason: unknown): void => {
        const open = ids.filter((id) => this.#byId.has(id)) as number[];
        fail(reason);
        if (!this.#link.recall(text)) for (const id of open) this.#cancel(id);
      };
      const stopWaiting = limitWait(limits, () => giveUp(timedOut(message, limits)), giveUp);
      const pending: PendingMessage = {
        requests,
        ids,
        outcomes: [],
        unanswered: 0,
        settle: (rest) => {
          stopWaiting();
          this.#waits.delete(fail);
          for (const id of ids) this.#byId.delete(id);
          resolve(ids.map((_, index) => pending.outcomes[index] ?? { ...rest }));
        },
      };
      this.#waits.set(fail, text);
      this.#transmit(pending, text);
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
      this.#waits.set(fail, null);
    });
  }

  /** The name of the pending call with this id. */
  methodOf(id: unknown): string | undefined {
    const entry = this.#byId.get(id);
    return entry?.pending.requests[entry.index].method;
  }

  /** Returns false if no call expected this. */
  answer(id: unknown, outcome: Outcome): boolean {
    if (id === null) return this.#refuseBatch(outcome);
    const entry = this.#byId.get(id);
    if (entry === undefined) return id === PING || this.#wasAbandoned(id);
    const { pending, index } = entry;
    this.#byId.delete(id);
    pending.outcomes[index] = outcome;
    if (--pending.unanswered === 0) pending.settle(SENT);
    return true;
  }

  end(error: Error): void {
    this.#endError = error;
    for (const [fail] of this.#waits) fail(error);
  }

  /** Fails what has left on a connection that broke. */
  interrupt(error: Error, unsent: ReadonlySet<string>): void {
    for (const [fail, text] of this.#waits) if (text !== null && !unsent.has(text)) fail(error);
  }

  /** Sends a notification about the call or subscription with this id. */
  tell(method: string, id: number): void {
    try {
      this.#link.send(encode(prepare(method, { id }, true)));
    } catch (error) {
      this.#report(error);
    }
  }

  #transmit(pending: PendingMessage, text: string): void {
    for (const [index, id] of pending.ids.entries()) {
      if (id === undefined) continue;
      this.#byId.set(id, { pending, index });
      pending.unanswered++;
    }
    // It waits for the end, which knows the close code.
    if (!this.#link.isUsable) return;
    try {
      this.#link.send(text);
      if (pending.unanswered === 0) pending.settle(SENT);
    } catch (reason) {
      pending.settle({ status: 'rejected', reason });
    }
  }

  /** The error for a whole batch has no id, but our server names the batch in its data. */
  #refuseBatch(outcome: Outcome): boolean {
    const data = outcome.status === 'rejected' ? outcome.reason.data : undefined;
    if (!isObject(data)) return false;
    const pending = this.#byId.get(data.firstId)?.pending;
    pending?.settle(outcome);
    return pending !== undefined || this.#wasAbandoned(data.firstId);
  }

  #cancel(id: number): void {
    this.#abandoned.add(id);
    if (this.#abandoned.size > MAX_ABANDONED) {
      const [oldest] = this.#abandoned;
      this.#abandoned.delete(oldest);
      this.#forgottenId = Math.max(this.#forgottenId, oldest);
    }
    this.tell('rpc.cancel', id);
  }

  #wasAbandoned(id: unknown): boolean {
    return typeof id === 'number' && (this.#abandoned.delete(id) || (id >= 1 && id <= this.#forgottenId));
  }
}

function timedOut(message: Request | Request[], { timeoutMs }: WaitOptions): RpcError {
  const what = Array.isArray(message) ? 'the batch' : quote(message.method);
  return new RpcError(RpcErrorCode.timeout, `No reply to ${what} came ${TIMEOUT_WORDS} (${timeoutMs})`);
}

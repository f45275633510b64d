import type { Timer } from '../../common/timer.js';
import { ConnectionClosedError } from '../../index.js';
import type { WireCall } from '../dialects/dialect.js';
import { Call } from './call.js';
import { guardedController } from './guarded-controller.js';
import type { Found, Method } from './method-table.js';
import type { Peer } from './peer.js';
import type { Entry } from './read-message.js';
import type { Reply } from './replies.js';
import { reportInCall } from './report.js';

/** A call that was admitted, with all that is needed to run and answer it. */
export class Job {
  readonly caller: Peer;
  readonly method: Method;
  readonly wire: WireCall;
  /** Of its JSON, in UTF-16 units. */
  readonly length: number;
  readonly call: Call;
  /** Null once the call has been answered, which a timeout or a cancellation does before its handler ends. */
  reply: Reply | null;
  timer: Timer | undefined = undefined;
  /** Whether time has passed since it was admitted, in which its session may have ended. */
  hasWaited = false;
  /** Whether the handler ran and did not fail. A middleware may answer in its place. */
  hasTakenEffect = false;
  /** Settles when all that its middleware has started is over, which may be after the answer. */
  aftermath: Promise<void> | undefined = undefined;
  /** Made on first use, as it costs more than all the rest of a call. */
  #controller: AbortController | null = null;
  #abortReason: Error | null = null;
  #idValue: unknown;

  constructor(caller: Peer, { wire, text }: Entry, { method, pathParams }: Found, reply: Reply) {
    this.caller = caller;
    this.method = method;
    this.wire = wire;
    this.length = text.length;
    this.reply = reply;
    this.call = new Call(this, pathParams);
  }

  get signal(): AbortSignal {
    this.#controller ??= guardedController((error) => this.report(error));
    if (this.#abortReason !== null) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  abort(reason: Error): void {
    this.#abortReason ??= reason;
    this.#controller?.abort(reason);
  }

  /** `id` was parsed from `text`. Numbers beyond 2^53 may parse alike, so their digits must match as well. */
  hasId(id: unknown, text: string): boolean {
    if (this.wire.id === undefined) return false;
    this.#idValue ??= JSON.parse(this.wire.id);
    const isRounded = typeof id === 'number' && Math.abs(id) > Number.MAX_SAFE_INTEGER;
    return id === this.#idValue && (!isRounded || text.includes(this.wire.id));
  }

  /** Leaves out what is only the handler's way of obeying the signal, or of noticing that the caller left. */
  report(error: unknown): void {
    const reason = this.#abortReason;
    if (reason !== null && (error === reason || (error as Error | null)?.name === 'AbortError')) return;
    if (error instanceof ConnectionClosedError && this.caller.connection.state !== 'open') return;
    reportInCall(this, error);
  }
}

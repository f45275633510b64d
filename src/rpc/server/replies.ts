import type { ServerConnection } from '../../index.js';
import type { Dialect, WireCall } from '../dialects/dialect.js';
import type { RpcError } from '../errors.js';
import { INTERNAL_ERROR } from '../refusals.js';
import type { Hooks, Report } from './hooks.js';

const CLOSE_INTERNAL_ERROR = 1011;

/**
 * Takes the answer to one call, exactly once, and never throws. `null` is the answer to a notification.
 * Returns `false` if it knows that the caller gets an error in its place.
 */
export type Reply = (request: WireCall, text: string | null) => unknown;

/** An answer that must wait for others. `text` is undefined until it is there. */
interface HeldReply {
  request?: WireCall;
  text?: string | null;
  /** What it keeps alive: the JSON of its call, whose params `request` holds, and then that of its answer too. */
  length: number;
}

interface ReplyOptions extends Pick<Hooks, 'beforeSend' | 'afterSend'> {
  readonly dialect: Dialect;
  readonly report: Report;
}

/** Sends one connection's replies: alone, in the order of their calls, or gathered into a batch. */
export class Replies {
  /** While the peer is behind with reading, no further call should start. */
  isCongested = false;
  /** Of the answers that wait for an earlier one or for the rest of their batch, and of their calls. */
  heldLength = 0;
  readonly #connection: ServerConnection;
  readonly #options: ReplyOptions;
  readonly #onDrain: () => void;
  readonly #ordered: HeldReply[] = [];
  /** From calls that ended during congestion. Sent at once, they could together exceed `maxBufferedBytes`. */
  readonly #unsent: [text: string, isReply: boolean][] = [];

  constructor(connection: ServerConnection, options: ReplyOptions, onDrain: () => void) {
    this.#connection = connection;
    this.#options = options;
    this.#onDrain = onDrain;
  }

  get heldCount(): number {
    return this.#ordered.length;
  }

  /** Throws, and leaves the call unanswered, if the result cannot be encoded. Returns as `reply` does. */
  succeed(reply: Reply, request: WireCall, result: unknown): boolean {
    const text = request.isNotification ? null : this.#options.dialect.encodeResult(request, result);
    return reply(request, text) !== false;
  }

  fail(reply: Reply, request: WireCall, error: RpcError): void {
    reply(request, request.isNotification ? null : this.#encodeError(request, error));
  }

  readonly direct: Reply = (request, text) => {
    if (text === null || this.#connection.state !== 'open') return true;
    try {
      this.#send(this.#options.beforeSend(this.#connection, text));
      return true;
    } catch (error) {
      // Not the text as it was: the hook may be there to take something out of it.
      this.#options.report(error);
      this.#send(this.#encodeError(request, INTERNAL_ERROR));
      return false;
    }
  };

  /** For a subscription, whose notifications must not overtake its reply. */
  notify(text: string): void {
    this.#send(text, false);
  }

  inOrder(callLength: number): Reply {
    const held: HeldReply = { length: callLength };
    this.#ordered.push(held);
    return (request, text) => {
      this.#hold(held, request, text);
      while (this.#ordered[0]?.text !== undefined) {
        const next = this.#ordered.shift() as Required<HeldReply>;
        this.heldLength -= next.length;
        this.direct(next.request, next.text);
      }
    };
  }

  /** One `Reply` for each entry. The answers keep the entries' order, and a batch without any gets no reply. */
  batch(callLengths: readonly number[]): Reply[] {
    const batch = callLengths.map((length): HeldReply => ({ length }));
    let missing = batch.length;
    return batch.map((held) => (request, text) => {
      this.#hold(held, request, text);
      if (--missing === 0) this.#sendBatch(batch as Required<HeldReply>[]);
    });
  }

  #hold(held: HeldReply, request: WireCall, text: string | null): void {
    held.request = request;
    held.text = text;
    held.length += text?.length ?? 0;
    this.heldLength += held.length;
  }

  #sendBatch(batch: Required<HeldReply>[]): void {
    for (const { length } of batch) this.heldLength -= length;
    const answers = batch.filter(({ text }) => text !== null);
    if (answers.length === 0 || this.#connection.state !== 'open') return;
    try {
      const joined = `[${answers.map(({ text }) => text).join(',')}]`;
      this.#send(this.#options.beforeSend(this.#connection, joined));
    } catch (error) {
      // Besides the hook, the answers may together be too long for a string.
      this.#options.report(error);
      this.#send(`[${answers.map(({ request }) => this.#encodeError(request, INTERNAL_ERROR)).join(',')}]`);
    }
  }

  #encodeError(request: WireCall, error: RpcError): string | null {
    try {
      return this.#options.dialect.encodeError(request, error);
    } catch (failure) {
      // Its data may have a cycle or a BigInt.
      this.#options.report(failure);
      if (error !== INTERNAL_ERROR) return this.#encodeError(request, INTERNAL_ERROR);
      // The caller would wait for ever, or take the next reply for this one.
      this.#connection.close(CLOSE_INTERNAL_ERROR, 'A call could not be answered');
      return null;
    }
  }

  #send(text: string | null, isReply = true): void {
    const connection = this.#connection;
    if (text === null || connection.state !== 'open') return;
    if (this.isCongested) {
      this.#unsent.push([text, isReply]);
      return;
    }
    if (!connection.send(text)) {
      if (connection.state !== 'open') return;
      this.isCongested = true;
      const resume = (): void => this.#resume();
      connection.drain().then(resume, resume);
    }
    if (isReply) this.#options.afterSend(connection, text);
  }

  #resume(): void {
    this.isCongested = false;
    for (const [text, isReply] of this.#unsent.splice(0)) this.#send(text, isReply);
    this.#onDrain();
  }
}

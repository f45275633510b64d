import { isUtf8 } from 'node:buffer';
import { isError, isObject } from '../../common/options.js';
import { isThenable } from '../../common/promises.js';
import { ConnectionClosedError, type Message, type ServerConnection } from '../../index.js';
import { RpcError } from '../errors.js';
import type { NotifyOptions } from './api.js';
import { type Audience, sendNotification } from './audience.js';
import { startDeadline } from './deadline.js';
import { currentToken, Gate } from './gate.js';
import { Job } from './job.js';
import type { Found, Method, MethodTable, Scope } from './method-table.js';
import { readNotifyOptions, replyNotifyRules, type Serving } from './options.js';
import { type Entry, readMessage, unreadable } from './read-message.js';
import * as refusals from './refusals.js';
import { Replies, type Reply } from './replies.js';
import { reportOutsideCall } from './report.js';
import { Runner } from './runner.js';
import type { Traps } from './traps.js';

const POLICY_VIOLATION = 1008;
const TRY_AGAIN_LATER = 1013;

/** What a peer needs of the router that serves it. */
export interface Host {
  readonly table: MethodTable;
  readonly scope: Scope;
  readonly audience: Audience;
  readonly discovery: Found;
  readonly traps: Traps;
}

/** One connection of a router: reads its messages, and decides which of their calls may run. */
export class Peer {
  readonly connection: ServerConnection;
  readonly serving: Serving;
  readonly host: Host;
  readonly gate: Gate;
  readonly runner: Runner;
  readonly #replies: Replies;
  /** Only the first session has one. A client learns of a rotation from its next call, however late that is. */
  readonly #cancelDeadline: (() => void) | null;
  #isTurnedAway = false;

  constructor(connection: ServerConnection, host: Host, serving: Serving) {
    this.connection = connection;
    this.serving = serving;
    this.host = host;
    this.gate = new Gate(serving);
    this.#replies = new Replies(this);
    this.runner = new Runner(serving, this.#replies);

    const { remoteAddress } = connection;
    if (serving.abandoned.of(remoteAddress) >= serving.maxAbandonedCalls) {
      this.#turnAway(TRY_AGAIN_LATER, 'This address has reached maxAbandonedCalls');
    }
    const timeoutMs = serving.handshakeTimeoutMs;
    this.#cancelDeadline = startDeadline(timeoutMs, () =>
      this.#turnAway(POLICY_VIOLATION, `No session was opened within handshakeTimeoutMs (${timeoutMs})`),
    );
    host.audience.peers.set(connection, this);
    // Not onDisconnect, which waits for the very back-pressure that only an abort may end.
    connection.closed.then((info) => {
      this.#cancelDeadline?.();
      host.audience.peers.delete(connection);
      this.runner.scheduler.chargeTo((change) => serving.abandoned.add(remoteAddress, change));
      this.runner.abortAll(new ConnectionClosedError(info));
    });
  }

  receive(message: Message): Promise<void> | undefined {
    if (this.#isTurnedAway) return undefined;
    const read = this.#read(message);
    if (Array.isArray(read)) {
      const replies = this.#replies.batch(read.map(({ text }) => text.length));
      for (const [index, entry] of read.entries()) this.#admit(entry, replies[index]);
    } else {
      this.#admit(
        read,
        read.wire.keepsOrder ? this.#replies.inOrder(read.text.length) : this.#replies.direct,
      );
    }
    return this.runner.scheduler.backPressure();
  }

  /** From a call of `origin` to its own caller, who needs a session only if that method does. */
  notify(name: string, params: unknown, options: Pick<NotifyOptions, 'replace'>, origin: Method): boolean {
    const { replace } = readNotifyOptions(name, options, replyNotifyRules);
    if (this.#sessionRefusal(origin) !== null) return false;
    const text = this.serving.dialect.encodeNotification(name, params);
    return sendNotification(this.connection, name, text, replace);
  }

  checkSession(method: Method | undefined): void {
    const refusal = this.#sessionRefusal(method);
    if (refusal !== null) throw refusal;
  }

  report(error: unknown): void {
    reportOutsideCall(this.host.scope, error);
  }

  /** The text that a hook returned, if any. An error that it returned counts as thrown. */
  replacementFrom(hook: 'beforeParse' | 'beforeSend', result: unknown): string | undefined {
    if (result === undefined || typeof result === 'string') return result;
    if (isError(result)) throw result;
    this.host.traps.checkHook(hook, result);
    this.watch(result);
    return undefined;
  }

  /** Reports the rejection of a promise that nobody awaits. */
  watch(result: unknown): void {
    if (isThenable(result)) result.then(undefined, (error: unknown) => this.report(error));
  }

  #turnAway(code: number, reason: string): void {
    this.#isTurnedAway = true;
    this.connection.close(code, reason);
  }

  #read(message: Message): Entry | Entry[] {
    try {
      const replacement = this.replacementFrom(
        'beforeParse',
        this.serving.hooks.beforeParse?.(this.connection, message),
      );
      if (replacement !== undefined) return readMessage(replacement, this.serving);
      if (!message.isText && !isUtf8(message.bytes)) throw refusals.PARSE_ERROR;
      return readMessage(message.text, this.serving);
    } catch (error) {
      return unreadable(this.#toRpcError(error), this.serving);
    }
  }

  /** The checks that are made at once, in the order in which a stranger may learn of them. */
  #admit(entry: Entry, reply: Reply): void {
    const { wire, text, error = wire.error } = entry;
    const { session, dialect, discover } = this.serving;
    const ignoresCase = dialect.ignoresCase === true;
    try {
      if (error !== undefined) {
        // It costs as a call does, but keeps its own error, which may be all that says what was refused.
        this.gate.spend();
        throw error;
      }
      const name = ignoresCase ? wire.method.toLowerCase() : wire.method;
      if (name === 'rpc.cancel') {
        const hasCancelled = isObject(wire.params) && this.runner.cancel(wire.params.id, text);
        // A caller whose bucket is empty can still end what it has started.
        if (!hasCancelled && !this.gate.spend()) throw refusals.RATE_LIMITED;
        this.#replies.succeed(reply, wire, hasCancelled);
        return;
      }
      if (!this.gate.spend()) throw refusals.RATE_LIMITED;
      if (session !== undefined && name === 'handshake') {
        this.#checkLength(text, undefined);
        const opened = this.gate.handshake(wire.params, currentToken(session));
        this.#cancelDeadline?.();
        this.#replies.succeed(reply, wire, opened);
        return;
      }
      const isDiscovery = discover && name === 'rpc.discover';
      const found = isDiscovery ? this.host.discovery : this.host.table.find(wire.method, ignoresCase);
      this.checkSession(found?.method);
      if (found === null) throw refusals.METHOD_NOT_FOUND;
      if (wire.isNotification && found.method.options.notifications === false) throw refusals.NEEDS_ID;
      this.#checkLength(text, found.method);
      this.runner.submit(new Job(this, entry, found, reply));
    } catch (refusal) {
      this.#replies.fail(reply, wire, this.#toRpcError(refusal));
    }
  }

  /** An unknown method needs a session too, so that the names stay secret. */
  #sessionRefusal(method: Method | undefined): RpcError | null {
    const { session } = this.serving;
    if (!(method?.options.session ?? session !== undefined)) return null;
    // A stranger is refused without a look at the source, which may be a file.
    return this.gate.refusalUnder(session && this.gate.hasSession ? currentToken(session) : undefined);
  }

  #checkLength(text: string, method: Method | undefined): void {
    const maxBytes = method?.options.maxPayloadBytes ?? this.serving.maxPayloadBytes;
    // A UTF-16 unit takes at most three bytes.
    if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) {
      throw refusals.tooLarge('The call', 'maxPayloadBytes', maxBytes);
    }
  }

  #toRpcError(error: unknown): RpcError {
    if (error instanceof RpcError) return error;
    this.report(error);
    return refusals.INTERNAL_ERROR;
  }
}

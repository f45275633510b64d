import { isUtf8 } from 'node:buffer';
import { Deadline } from '../../common/deadline.js';
import { isObject, readOptions } from '../../common/options.js';
import { TokenBucket } from '../../common/token-bucket.js';
import { ConnectionClosedError, type Message, type ServerConnection } from '../../index.js';
import { jsonRpc } from '../dialects/json-rpc.js';
import { RpcError } from '../errors.js';
import * as refusals from '../refusals.js';
import type { TokenSource } from './api.js';
import { type Broadcaster, sendNotification } from './broadcaster.js';
import type { Hooks, Report } from './hooks.js';
import { type Caller, Invocation, type ParamsFor } from './invocation.js';
import type { Match, Method } from './method-table.js';
import { checkNotifyName, type RouteConfig, replyNotifyRules } from './options.js';
import { type Entry, readMessage, unreadable } from './read-message.js';
import { Replies, type Reply } from './replies.js';
import { Scheduler } from './scheduler.js';
import { Session } from './session.js';
import { IN_BATCH, IS_SUBSCRIPTION, NO_SUBSCRIPTION, Subscriptions, unwrap } from './subscriptions.js';
import type { Warnings } from './warnings.js';

const POLICY_VIOLATION = 1008;
const TRY_AGAIN_LATER = 1013;

/** What the connections of one `handlers()` share. */
export interface Route extends RouteConfig, Hooks {
  readonly tokenSource: TokenSource | null;
  readonly handshakeResult: object | undefined;
  readonly broadcaster: Broadcaster;
  readonly warnings: Warnings;
  readonly report: Report;
  /** The unfinished calls of closed connections, by address. Without it, redialling would lift a peer's cap. */
  readonly abandoned: Map<string | undefined, number>;
  find(name: string, ignoresCase: boolean): Match | null;
}

/** One connection of a router: reads its messages, and decides which of their calls may run. */
export class Peer implements Caller {
  readonly connection: ServerConnection;
  readonly #route: Route;
  readonly #address: string | undefined;
  readonly #session: Session | null;
  readonly #bucket: TokenBucket | undefined;
  readonly #replies: Replies;
  readonly #scheduler: Scheduler;
  /** Only the first session has one. A client learns of a rotation from its next call, however late that is. */
  readonly #handshakeDeadline: Deadline | undefined;
  /** Made on first use. */
  #subscriptions: Subscriptions | null = null;
  #isRefused = false;

  constructor(connection: ServerConnection, route: Route) {
    const { dialect, tokenSource, rateLimit: rate, handshakeTimeoutMs, broadcaster } = route;
    this.connection = connection;
    this.#route = route;
    this.#session = tokenSource && new Session(tokenSource);
    if (rate)
      this.#bucket = new TokenBucket(rate.callsPerSecond, rate.burst ?? Math.ceil(rate.callsPerSecond));
    this.#replies = new Replies(connection, route, () => {
      this.#scheduler.advance();
      this.#subscriptions?.resume();
    });
    this.#scheduler = new Scheduler(route, this.#replies);

    this.#address = connection.remoteAddress;
    if (this.#hasAbandonedTooMany())
      this.#refuse(TRY_AGAIN_LATER, 'This address has reached maxAbandonedCalls');
    if (Number.isFinite(handshakeTimeoutMs)) {
      const reason = `No session was opened within handshakeTimeoutMs (${handshakeTimeoutMs})`;
      const onMissed = (): void => this.#refuse(POLICY_VIOLATION, reason);
      this.#handshakeDeadline = new Deadline(onMissed, handshakeTimeoutMs).unref();
    }
    const removeRecipient = broadcaster.add({ connection, dialect, session: this.#session });
    // Not onDisconnect, which waits for the very back-pressure that only an abort may end.
    connection.closed.then((info) => {
      this.#handshakeDeadline?.clear();
      removeRecipient();
      const error = new ConnectionClosedError(info);
      this.#scheduler.close(error, (change) => this.#charge(change));
      this.#subscriptions?.close(error);
    });
  }

  receive(message: Message): Promise<void> | undefined {
    if (this.#isRefused) return undefined;
    const read = this.#read(message);
    if (Array.isArray(read)) {
      const replies = this.#replies.batch(read.map(({ text }) => text.length));
      for (const [index, entry] of read.entries()) this.#admit(entry, replies[index], true);
    } else {
      const { request, text } = read;
      this.#admit(read, request.keepsOrder ? this.#replies.inOrder(text.length) : this.#replies.direct);
    }
    return this.#scheduler.backPressure();
  }

  idle(): Promise<void> | undefined {
    const subscriptions = this.#subscriptions;
    if (subscriptions === null) return this.#scheduler.idle();
    return this.connection.closed.then(() => this.#scheduler.idle()).then(() => subscriptions.idle());
  }

  notify(origin: Method, name: string, params: unknown, options: unknown): boolean {
    checkNotifyName(name);
    const { replace } = readOptions(options, replyNotifyRules);
    if (this.#sessionRefusal(origin) !== null) return false;
    const { dialect } = this.#route;
    return sendNotification(this.connection, name, dialect.encodeNotification(name, params), replace);
  }

  tellOthers(invocation: Invocation, paramsFor: ParamsFor): Promise<void> {
    return this.#route.broadcaster.sendToOthers(invocation, paramsFor);
  }

  checkSession(method: Method | undefined): void {
    const refusal = this.#sessionRefusal(method);
    if (refusal !== null) throw refusal;
  }

  #hasAbandonedTooMany(): boolean {
    return (this.#route.abandoned.get(this.#address) ?? 0) >= this.#route.maxAbandonedCalls;
  }

  #charge(change: number): void {
    const { abandoned } = this.#route;
    const count = (abandoned.get(this.#address) ?? 0) + change;
    if (count > 0) abandoned.set(this.#address, count);
    else abandoned.delete(this.#address);
  }

  #refuse(code: number, reason: string): void {
    this.#isRefused = true;
    this.connection.close(code, reason);
  }

  #read(message: Message): Entry | Entry[] {
    try {
      const replacement = this.#route.beforeParse(this.connection, message);
      if (replacement !== undefined) return readMessage(replacement, this.#route);
      if (!message.isText && !isUtf8(message.bytes)) throw refusals.PARSE_ERROR;
      return readMessage(message.text, this.#route);
    } catch (error) {
      return unreadable(this.#toRpcError(error), this.#route);
    }
  }

  /** The checks that are made at once, in the order in which a caller without a session may learn of them. */
  #admit(entry: Entry, reply: Reply, isInBatch = false): void {
    const { request, text, error = request.error } = entry;
    const ignoresCase = this.#route.dialect.ignoresCase === true;
    try {
      if (error !== undefined) {
        // It costs as a call does, but keeps its own error, which may be all that says what was refused.
        this.#spend();
        throw error;
      }
      const name = ignoresCase ? request.method.toLowerCase() : request.method;
      const isJsonRpc = this.#route.dialect === jsonRpc;
      if (name === 'rpc.cancel' || (name === 'rpc.ack' && isJsonRpc)) {
        const hasEffect = isObject(request.params) && this.#steer(name, request.params.id, text);
        // A caller whose bucket is empty can still follow and end what it has started.
        if (!hasEffect && !this.#spend()) throw refusals.RATE_LIMITED;
        this.#replies.succeed(reply, request, hasEffect);
        return;
      }
      if (!this.#spend()) throw refusals.RATE_LIMITED;
      if (name === 'rpc.ping' && isJsonRpc) {
        this.#replies.succeed(reply, request, null);
        return;
      }
      if (this.#session !== null && name === 'handshake') {
        this.#checkLength(text, undefined);
        const { epoch, isNew } = this.#session.open(request.params);
        // It was charged like any call, so that guesses are limited. The one that opens a session is free.
        if (isNew) this.#bucket?.spend(-1, 0);
        this.#handshakeDeadline?.clear();
        this.#replies.succeed(reply, request, { ...this.#route.handshakeResult, epoch });
        return;
      }
      if (name !== 'rpc.subscribe' || !isJsonRpc) this.#scheduler.submit(this.#invoke(entry, reply, false));
      else if (isInBatch) throw IN_BATCH;
      else this.#subscribe(this.#invoke({ request: unwrap(request), text }, reply, true));
    } catch (refusal) {
      this.#replies.fail(reply, request, this.#toRpcError(refusal));
    }
  }

  /** Returns whether a call or a subscription with this id was waiting for it. */
  #steer(name: 'rpc.cancel' | 'rpc.ack', id: unknown, text: string): boolean {
    if (name === 'rpc.ack') return this.#subscriptions?.acknowledge(id) ?? false;
    return this.#scheduler.cancel(id, text) || (this.#subscriptions?.cancel(id) ?? false);
  }

  /** Throws the refusal. */
  #invoke(entry: Entry, reply: Reply, subscribes: boolean): Invocation {
    const { request, text } = entry;
    const match = this.#route.find(request.method, this.#route.dialect.ignoresCase === true);
    this.checkSession(match?.method);
    if (match === null) throw refusals.METHOD_NOT_FOUND;
    const { isSubscription = false, options } = match.method;
    if (isSubscription !== subscribes) throw isSubscription ? IS_SUBSCRIPTION : NO_SUBSCRIPTION;
    if (request.isNotification && options.notifications === false) throw refusals.NEEDS_ID;
    this.#checkLength(text, match.method);
    return new Invocation(this, entry, match, reply);
  }

  #subscribe(invocation: Invocation): void {
    const { maxSubscriptions, maxAbandonedCalls } = this.#route;
    // Nobody would get its values, and nothing would end it.
    if (this.connection.state !== 'open') return;
    if (this.#hasAbandonedTooMany())
      throw refusals.tooLarge('This address', 'maxAbandonedCalls', maxAbandonedCalls);
    this.#subscriptions ??= new Subscriptions(this.#replies, maxSubscriptions, (change) =>
      this.#charge(change),
    );
    this.#subscriptions.add(invocation);
    this.#scheduler.submit(invocation);
  }

  /** An unknown method needs a session too, so that the names stay secret. */
  #sessionRefusal(method: Method | undefined): RpcError | null {
    if (!(method?.options.session ?? this.#session !== null)) return null;
    return this.#session === null ? refusals.NO_SESSION : this.#session.refusal();
  }

  /** Returns false, and takes nothing, if the rate limit is reached. */
  #spend(): boolean {
    if (this.#bucket !== undefined && this.#bucket.available() < 1) return false;
    this.#bucket?.spend(1, 0);
    return true;
  }

  #checkLength(text: string, method: Method | undefined): void {
    const maxBytes = method?.options.maxPayloadBytes ?? this.#route.maxPayloadBytes;
    // A UTF-16 unit takes at most three bytes.
    if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) {
      throw refusals.tooLarge('The call', 'maxPayloadBytes', maxBytes);
    }
  }

  #toRpcError(error: unknown): RpcError {
    if (error instanceof RpcError) return error;
    this.#route.report(error);
    return refusals.INTERNAL_ERROR;
  }
}

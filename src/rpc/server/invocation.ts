import { inspect } from 'node:util';
import type { Timer } from '../../common/timer.js';
import { ConnectionClosedError, type ServerConnection } from '../../index.js';
import type { WireCall } from '../dialects/dialect.js';
import { type RpcError, runReporting } from '../errors.js';
import type { RpcCall } from './api.js';
import { type Report, reportError } from './hooks.js';
import type { Match, Method, Scope } from './method-table.js';
import type { Entry } from './read-message.js';
import type { Reply } from './replies.js';

/** Resolves with undefined for a connection that is not to be told. */
export type ParamsFor = (connection: ServerConnection) => Promise<unknown>;

/** For the routers that are part of this package. `call` is one that a handler got. */
export let invocationOf: (call: RpcCall) => Invocation;

/** What a call needs of the connection that it came from. */
export interface Caller {
  readonly connection: ServerConnection;
  /** Throws if the method needs a session, and the caller has none. */
  checkSession(method: Method): void;
  /** From a call of `origin`. The caller needs a session to get it only if that method does. */
  notify(origin: Method, name: string, params: unknown, options: unknown): boolean;
  tellOthers(invocation: Invocation, paramsFor: ParamsFor): Promise<void>;
}

/** What goes on after a call's reply: a subscription. */
export interface Sequel {
  /** The call's result, whatever its middleware returns. */
  readonly result: unknown;
  /** Takes what the handler returned. */
  start(returned: unknown): void;
  onAnswered(error: RpcError | undefined): void;
}

/** A call that was admitted, with all that is needed to run and answer it. */
export class Invocation {
  readonly connection: ServerConnection;
  readonly method: Method;
  readonly request: WireCall & { readonly cursor?: string };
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
  remainingWork: Promise<void> | undefined = undefined;
  sequel: Sequel | null = null;
  readonly #caller: Caller;
  /** Made on first use, as it costs more than all the rest of a call. */
  #controller: AbortController | null = null;
  #abortReason: Error | null = null;
  #idValue: unknown;

  constructor(caller: Caller, { request, text }: Entry, { method, pathParams }: Match, reply: Reply) {
    this.#caller = caller;
    this.connection = caller.connection;
    this.method = method;
    this.request = request;
    this.length = text.length;
    this.reply = reply;
    this.call = new Call(this, pathParams);
  }

  get signal(): AbortSignal {
    this.#controller ??= guardedController((error) => this.report(error));
    if (this.#abortReason !== null) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  notify(name: string, params: unknown, options: unknown): boolean {
    return this.#caller.notify(this.method, name, params, options);
  }

  /** Like the option `broadcast`, with params of their own for each. */
  tellOthers(paramsFor: ParamsFor): Promise<void> {
    return this.#caller.tellOthers(this, paramsFor);
  }

  checkSession(): void {
    this.#caller.checkSession(this.method);
  }

  recheckSession(): void {
    if (this.hasWaited) this.checkSession();
  }

  /** The call for the middleware and `onError` of `scope`, which get their own router's services. */
  callIn(scope: Scope): RpcCall {
    const { call, method } = this;
    const above = method.scopes.slice(0, method.scopes.indexOf(scope) + 1);
    const services = above.findLast((each) => each.services !== undefined)?.services;
    if (services === undefined || services === call.services) return call;
    return new Proxy(call, { get: (_, key) => (key === 'services' ? services : Reflect.get(call, key)) });
  }

  markAnswered(error?: RpcError): void {
    this.reply = null;
    this.timer?.clear();
    this.sequel?.onAnswered(error);
  }

  abort(reason: Error): void {
    this.#abortReason ??= reason;
    this.#controller?.abort(reason);
  }

  /** `id` was parsed from `text`. Numbers beyond 2^53 may parse alike, so their digits must match as well. */
  hasId(id: unknown, text: string): boolean {
    if (this.request.id === undefined) return false;
    this.#idValue ??= JSON.parse(this.request.id);
    const isRounded = typeof id === 'number' && Math.abs(id) > Number.MAX_SAFE_INTEGER;
    return id === this.#idValue && (!isRounded || text.includes(this.request.id));
  }

  /** To the innermost `onError`, unless the handler only obeyed the signal or noticed that the caller left. */
  report(error: unknown): void {
    const reason = this.#abortReason;
    if (reason !== null && (error === reason || (error as Error | null)?.name === 'AbortError')) return;
    if (error instanceof ConnectionClosedError && this.connection.state !== 'open') return;
    const { name, scopes } = this.method;
    const scope = scopes.findLast(({ onError }) => onError) ?? scopes[0];
    reportError(scope, `${name} threw`, error, this.callIn(scope));
  }
}

/** A call as the application sees it. All that it must not touch is in the invocation. */
class Call implements RpcCall {
  readonly method: string;
  params: unknown;
  readonly pathParams: RpcCall['pathParams'];
  readonly isNotification: boolean;
  readonly connection: ServerConnection;
  readonly services: unknown;
  readonly #invocation: Invocation;

  static {
    invocationOf = (call) => (call as Call).#invocation;
  }

  constructor(invocation: Invocation, pathParams: RpcCall['pathParams']) {
    this.method = invocation.method.name;
    this.params = invocation.request.params;
    this.pathParams = pathParams;
    this.isNotification = invocation.request.isNotification === true;
    this.connection = invocation.connection;
    this.services = invocation.method.services;
    this.#invocation = invocation;
  }

  get signal(): AbortSignal {
    return this.#invocation.signal;
  }

  get cursor(): string | undefined {
    return this.#invocation.sequel === null ? undefined : this.#invocation.request.cursor;
  }

  get notify(): RpcCall['notify'] {
    return (name, params, options = {}) => this.#invocation.notify(name, params, options);
  }

  /** For logs. The params and the services are left out, as they may hold secrets. */
  toJSON(): object {
    const { method, pathParams, isNotification, connection } = this;
    return { method, pathParams: { ...pathParams }, isNotification, connectionId: connection.id };
  }

  [inspect.custom](): string {
    return `RpcCall ${inspect(this.toJSON())}`;
  }
}

type Listener = Parameters<AbortSignal['addEventListener']>[1];

/**
 * A controller whose listeners' exceptions go to `report`. Node makes them uncaught, and any peer can set
 * them off by leaving.
 */
function guardedController(report: Report): AbortController {
  const controller = new AbortController();
  const { signal } = controller;
  const guards = new WeakMap<Listener, Listener>();
  const guardOf = (listener: Listener): Listener => {
    if (Object(listener) !== listener) return listener;
    const run = (event: Event): unknown =>
      typeof listener === 'function' ? listener.call(signal, event) : listener.handleEvent(event);
    if (!guards.has(listener)) guards.set(listener, (event) => runReporting(() => run(event), report));
    return guards.get(listener) as Listener;
  };
  const { addEventListener, removeEventListener } = signal;
  signal.addEventListener = (type: string, listener: Listener, options?: object | boolean) =>
    addEventListener.call(signal, type, guardOf(listener), options);
  signal.removeEventListener = (type: string, listener: Listener, options?: object | boolean) =>
    removeEventListener.call(signal, type, guards.get(listener) ?? listener, options);
  return controller;
}

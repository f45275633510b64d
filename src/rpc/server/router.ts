import { invalidArgument } from '../../common/errors.js';
import { CHECKS_ACCESS, invalidOption, readOptions } from '../../common/options.js';
import type { ServerConnection } from '../../index.js';
import { describeMethods } from '../openrpc/describe.js';
import type { OpenRpcDocument } from '../openrpc/document.js';
import type { InputOf, OutputOf, Schema } from '../schema.js';
import type {
  HasMethods,
  MethodsOf,
  Mounted,
  PathParamsOf,
  Signature,
  SubscriptionSignature,
} from '../signature.js';
import type {
  MethodOptions,
  Middleware,
  NotifyOptions,
  RouterOptions,
  RpcCall,
  RpcHandlers,
  ServeOptions,
  SubscriptionCall,
  SubscriptionOptions,
} from './api.js';
import { Broadcaster } from './broadcaster.js';
import { type Report, reportError, wrapHooks } from './hooks.js';
import { joinName, type Method, MethodTable, type Scope, withoutPathParams } from './method-table.js';
import {
  checkNotifyName,
  methodRules,
  notifyRules,
  readServeOptions,
  resolveConfig,
  routerRules,
  subscriptionRules,
} from './options.js';
import { Peer, type Route } from './peer.js';
import { Warnings } from './warnings.js';

type CallOf<Name extends string, Params, Services, Data> = RpcCall<
  Params,
  Services,
  Data,
  PathParamsOf<Name>
>;

type SubscribeOf<Name extends string, Params, Services, Data> = SubscriptionCall<
  Params,
  Services,
  Data,
  PathParamsOf<Name>
>;

type Source<Value> = AsyncIterable<Value> | PromiseLike<AsyncIterable<Value>>;

/** `Data` is the type of `connection.data`. `Methods` grows with each call of the chain, for `RpcClient`. */
export class RpcRouter<Services = undefined, Data = unknown, Methods extends Signature = never>
  implements HasMethods<Methods>
{
  declare readonly '~methods'?: { readonly all: Methods };
  readonly #scope: Scope;
  readonly #table = new MethodTable();
  readonly #warnings = new Warnings();
  /** For hooks, dialects and token sources. */
  readonly #report: Report = (error) => reportError(this.#scope, 'an error outside a call', error);
  readonly #broadcaster = new Broadcaster(this.#report);
  /** Where this router is mounted. */
  readonly #mounts: { prefix: string; parent: RpcRouter }[] = [];
  /** How it is served. A forgotten `session` on a second route would be a way around the token. */
  readonly #accessModes = new Set<'session' | 'open' | 'unset'>();

  constructor(options: RouterOptions<Services, Data> = {}) {
    this.#scope = { ...readOptions(options, routerRules), middleware: [] };
  }

  /** Wraps every call of this router and of those mounted on it, whenever its method was added. */
  use(middleware: Middleware<Services, Data>): this {
    if (typeof middleware !== 'function') throw invalidArgument('use takes a function');
    this.#scope.middleware.push(middleware as Middleware);
    return this;
  }

  /** `name` may be a path with parameters, such as `/user/:id/update`. Once mounted, `''` is the prefix itself. */
  method<Name extends string, Result>(
    name: Name,
    handler: (call: CallOf<Name, unknown, Services, Data>) => Result,
  ): RpcRouter<Services, Data, Methods | Signature<Name, unknown, Awaited<Result>>>;
  method<
    Name extends string,
    Result extends InputOf<ResultSchema, unknown> | PromiseLike<InputOf<ResultSchema, unknown>>,
    ParamsSchema extends Schema | undefined = undefined,
    ResultSchema extends Schema | undefined = undefined,
  >(
    name: Name,
    options: MethodOptions<
      CallOf<Name, OutputOf<ParamsSchema, unknown>, Services, Data>,
      ParamsSchema,
      ResultSchema,
      Data
    >,
    handler: (call: CallOf<Name, OutputOf<ParamsSchema, unknown>, Services, Data>) => Result,
  ): RpcRouter<
    Services,
    Data,
    Methods | Signature<Name, InputOf<ParamsSchema, unknown>, OutputOf<ResultSchema, Awaited<Result>>>
  >;
  method(name: string, ...rest: unknown[]): unknown {
    return this.#register('method', name, rest);
  }

  /** `source` is an async generator, or returns an async iterable. A subscriber gets each of its values. */
  subscription<Name extends string, Value>(
    name: Name,
    source: (call: SubscribeOf<Name, unknown, Services, Data>) => Source<Value>,
  ): RpcRouter<Services, Data, Methods | SubscriptionSignature<Name, unknown, Value>>;
  subscription<
    Name extends string,
    Value extends InputOf<ValueSchema, unknown>,
    ParamsSchema extends Schema | undefined = undefined,
    ValueSchema extends Schema | undefined = undefined,
  >(
    name: Name,
    options: SubscriptionOptions<
      SubscribeOf<Name, OutputOf<ParamsSchema, unknown>, Services, Data>,
      ParamsSchema,
      ValueSchema
    >,
    source: (call: SubscribeOf<Name, OutputOf<ParamsSchema, unknown>, Services, Data>) => Source<Value>,
  ): RpcRouter<
    Services,
    Data,
    Methods | SubscriptionSignature<Name, InputOf<ParamsSchema, unknown>, OutputOf<ValueSchema, Value>>
  >;
  subscription(name: string, ...rest: unknown[]): unknown {
    return this.#register('subscription', name, rest);
  }

  /** Serves the methods of `router`, later ones too: `add` becomes `math.add` under the prefix `math`. */
  mount<Prefix extends string, Child extends HasMethods>(
    prefix: Prefix,
    router: Child,
  ): RpcRouter<Services, Data, Methods | Mounted<Prefix, MethodsOf<Child>>>;
  mount(prefix: string, router: unknown): unknown {
    if (typeof prefix !== 'string' || !(router instanceof RpcRouter))
      throw invalidArgument('mount takes a prefix and a router');
    if (this.#withAncestors('').some((each) => each.router === router))
      throw invalidArgument('A router cannot be mounted inside itself');
    this.#addAll(router.#table.methods.map((method) => this.#adopt(prefix, method)));
    this.#warnings.checkName(prefix);
    router.#mounts.push({ prefix, parent: this as unknown as RpcRouter });
    return this;
  }

  /** Each call makes another route, with its own dialect, session and limits. */
  handlers(given: ServeOptions<Data> = {}): RpcHandlers<Data> {
    const options = readServeOptions(given);
    const route = this.#createRoute(options);
    const mode = options.session ? 'session' : options.session === undefined ? 'unset' : 'open';
    if (mode !== 'open' && this.#accessModes.has(mode === 'session' ? 'unset' : 'session')) {
      throw invalidOption(
        'This router is served with a session and without. If that is meant, say session: false',
      );
    }
    if (options.session) this.#table.reserveHandshake(route.dialect.ignoresCase === true);
    this.#accessModes.add(mode);
    this.#warnings.checkUnset('SESSION', given, options);
    const peers = new WeakMap<ServerConnection, Peer>();
    const peerOf = (connection: ServerConnection): Peer => {
      let peer = peers.get(connection);
      if (peer === undefined) {
        peer = new Peer(connection, route);
        peers.set(connection, peer);
      }
      return peer;
    };
    return {
      // Or the route would inherit the server's, and go on reading when the limits say to wait.
      concurrency: 1,
      ...(options.session && { [CHECKS_ACCESS]: true }),
      onConnect: (connection) => void peerOf(connection),
      onMessage: (connection, message) => peerOf(connection).receive(message),
      onDisconnect: (connection) => peers.get(connection)?.idle(),
    };
  }

  /** Reaches the connections of this router, and with the prefix those of where it is mounted. Returns how many. */
  notify(method: string, params?: unknown, given: NotifyOptions<Data> = {}): number {
    checkNotifyName(method);
    const options = readOptions(given, notifyRules);
    this.#warnings.checkUnset('TO', given, options, method);
    let count = 0;
    for (const { router, name } of this.#withAncestors(method)) {
      count += router.#broadcaster.notify(name, params, options);
    }
    return count;
  }

  /** The OpenRPC document that `rpc.discover` returns. */
  describe(): OpenRpcDocument {
    return describeMethods(this.#table.methods, this.#scope.info);
  }

  #register(kind: 'method' | 'subscription', name: string, rest: unknown[]): this {
    const [given, handler] = rest.length === 1 ? [{}, rest[0]] : rest;
    if (typeof name !== 'string' || typeof handler !== 'function') {
      throw invalidArgument(`${kind} takes a name, optional options and then a function`);
    }
    const isSubscription = kind === 'subscription';
    const options = readOptions(
      given,
      (isSubscription ? subscriptionRules : methodRules) as typeof methodRules,
    );
    this.#addAll([{ ...methodOf(this.#scope, name, options, handler as Method['handler']), isSubscription }]);
    this.#warnings.checkName(name);
    if (!isSubscription) this.#warnings.checkHandler(name, handler);
    this.#warnings.checkUnset('METHOD_SESSION', given as object, options, name);
    this.#warnings.checkUnset('AUTHORIZE', given as object, options, name);
    return this;
  }

  #createRoute(options: ServeOptions): Route {
    const { session, hooks = {}, discover = true } = options;
    const discovery = withoutPathParams(methodOf(this.#scope, 'rpc.discover', {}, () => this.describe()));
    return {
      ...resolveConfig(options),
      tokenSource: session || null,
      handshakeResult: options.handshakeResult,
      ...wrapHooks(hooks, this.#warnings, this.#report),
      broadcaster: this.#broadcaster,
      warnings: this.#warnings,
      report: this.#report,
      abandoned: new Map(),
      find: (name, ignoresCase) =>
        discover && (ignoresCase ? name.toLowerCase() : name) === 'rpc.discover'
          ? discovery
          : this.#table.find(name, ignoresCase),
    };
  }

  /** This router and every one above it, with what `name` is called there. */
  #withAncestors(name: string): { router: RpcRouter; name: string }[] {
    const above = this.#mounts.flatMap(({ prefix, parent }) => parent.#withAncestors(joinName(prefix, name)));
    return [{ router: this as unknown as RpcRouter, name }, ...above];
  }

  /** Adds them here and above, or nowhere if one name is not free. */
  #addAll(methods: readonly Method[]): void {
    for (const method of methods) {
      for (const { router, name } of this.#withAncestors(method.name)) router.#table.checkFree(name);
    }
    for (const method of methods) this.#table.add(method);
    for (const { prefix, parent } of this.#mounts)
      parent.#addAll(methods.map((each) => parent.#adopt(prefix, each)));
  }

  #adopt(prefix: string, method: Method): Method {
    const scope = this.#scope;
    const services = method.services === undefined ? scope.services : method.services;
    return { ...method, name: joinName(prefix, method.name), scopes: [scope, ...method.scopes], services };
  }
}

function methodOf(scope: Scope, name: string, options: MethodOptions, handler: Method['handler']): Method {
  return { name, options, handler, scopes: [scope], services: scope.services, lock: { last: null } };
}

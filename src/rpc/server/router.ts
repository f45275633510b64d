import { CHECKS_ACCESS, readOptions } from '../../common/options.js';
import { type ServerConnection, UsageError } from '../../index.js';
import { describeMethods } from '../openrpc/describe.js';
import type { OpenRpcDocument } from '../openrpc/document.js';
import type { InputOf, OutputOf, Schema } from '../schema.js';
import type { HasMethods, MethodsOf, Mounted, PathParamsOf, Signature } from '../signature.js';
import type {
  MethodOptions,
  Middleware,
  NotifyOptions,
  RouterOptions,
  RpcCall,
  RpcHandlers,
  ServeOptions,
} from './api.js';
import { Audience } from './audience.js';
import { joinName, type Method, MethodTable, withoutPathParams } from './method-table.js';
import {
  methodRules,
  notifyRules,
  readNotifyOptions,
  readServeOptions,
  resolveServing,
  routerRules,
} from './options.js';
import { type Host, Peer } from './peer.js';
import { Traps } from './traps.js';

type CallOf<Name extends string, Params, Services, Data> = RpcCall<
  Params,
  Services,
  Data,
  PathParamsOf<Name>
>;

/** `Data` is the type of `connection.data`. `Methods` grows with each call of the chain, for `RpcClient`. */
export class RpcRouter<Services = undefined, Data = unknown, Methods extends Signature = never>
  implements HasMethods<Methods>
{
  declare readonly '~methods'?: { readonly all: Methods };
  readonly #host: Host;
  /** Where this router is mounted. */
  readonly #mounts: { prefix: string; parent: RpcRouter }[] = [];
  /** How it is served. A forgotten `session` on a second route would be a way around the token. */
  readonly #ways = new Set<'guarded' | 'open' | 'unsaid'>();

  constructor(options: RouterOptions<Services, Data> = {}) {
    const scope = { ...readOptions(options, routerRules), middleware: [] };
    const discovery = withoutPathParams(methodOf(scope, 'rpc.discover', {}, () => this.describe()));
    this.#host = { table: new MethodTable(), scope, audience: new Audience(), discovery, traps: new Traps() };
  }

  /** Wraps every call of this router and of those mounted on it, whenever its method was added. */
  use(middleware: Middleware<Services, Data>): this {
    if (typeof middleware !== 'function') throw misuse('use takes a function');
    this.#host.scope.middleware.push(middleware as Middleware);
    return this;
  }

  /** `name` may be a path with parameters, such as `/user/:id/update`. */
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
    const [given, handler] = rest.length === 1 ? [{}, rest[0]] : rest;
    if (typeof name !== 'string' || name === '' || typeof handler !== 'function') {
      throw misuse('method takes a name, optional options and then a function');
    }
    const options = readOptions(given, methodRules);
    const { scope, traps } = this.#host;
    this.#addAll([methodOf(scope, name, options, handler as Method['handler'])]);
    traps.checkName(name);
    traps.checkHandler(name, handler);
    traps.checkUnset('METHOD_SESSION', given as object, options, name);
    traps.checkUnset('AUTHORIZE', given as object, options, name);
    return this;
  }

  /** Serves the methods of `router`, later ones too: `add` becomes `math.add` under the prefix `math`. */
  mount<Prefix extends string, Child extends HasMethods>(
    prefix: Prefix,
    router: Child,
  ): RpcRouter<Services, Data, Methods | Mounted<Prefix, MethodsOf<Child>>>;
  mount(prefix: string, router: unknown): unknown {
    if (typeof prefix !== 'string' || !(router instanceof RpcRouter))
      throw misuse('mount takes a prefix and a router');
    if (this.#places('').some(({ holder }) => holder === router.#host))
      throw misuse('A router cannot be mounted inside itself');
    this.#addAll(router.#host.table.methods.map((method) => this.#adopt(prefix, method)));
    this.#host.traps.checkName(prefix);
    router.#mounts.push({ prefix, parent: this as unknown as RpcRouter });
    return this;
  }

  /** Each call makes another way in, with its own dialect, session and limits. */
  handlers(given: ServeOptions<Data> = {}): RpcHandlers<Data> {
    const options = readServeOptions(given);
    const serving = resolveServing(options);
    const way = options.session ? 'guarded' : options.session === undefined ? 'unsaid' : 'open';
    if (way !== 'open' && this.#ways.has(way === 'guarded' ? 'unsaid' : 'guarded')) {
      const message =
        'This router is served with a session and without. If that is meant, say session: false';
      throw new UsageError('ERR_INVALID_OPTION', message);
    }
    if (serving.session) this.#host.table.reserveHandshake(serving.dialect.ignoresCase === true);
    this.#ways.add(way);
    this.#host.traps.checkUnset('SESSION', given, options);
    const peers = new WeakMap<ServerConnection, Peer>();
    const peerOf = (connection: ServerConnection): Peer => {
      let peer = peers.get(connection);
      if (peer === undefined) {
        peer = new Peer(connection, this.#host, serving);
        peers.set(connection, peer);
      }
      return peer;
    };
    return {
      // Or the route would inherit the server's, and go on reading when the limits say to wait.
      concurrency: 1,
      ...(serving.session && { [CHECKS_ACCESS]: true }),
      onConnect: (connection) => void peerOf(connection),
      onMessage: (connection, message) => peerOf(connection).receive(message),
      onDisconnect: (connection) => peers.get(connection)?.runner.scheduler.idle(),
    };
  }

  /** Reaches the connections of this router, and with the prefix those of where it is mounted. Returns how many. */
  notify(method: string, params?: unknown, given: NotifyOptions<Data> = {}): number {
    const options = readNotifyOptions(method, given, notifyRules);
    this.#host.traps.checkUnset('TO', given, options, method);
    let count = 0;
    for (const { holder, name } of this.#places(method)) {
      count += holder.audience.notify(name, params, options);
    }
    return count;
  }

  /** The OpenRPC document that `rpc.discover` returns. */
  describe(): OpenRpcDocument {
    return describeMethods(this.#host.table.methods, this.#host.scope.info);
  }

  /** This router and every one above it, with what `name` is called there. */
  #places(name: string): { holder: Host; name: string }[] {
    const above = this.#mounts.flatMap(({ prefix, parent }) => parent.#places(joinName(prefix, name)));
    return [{ holder: this.#host, name }, ...above];
  }

  /** Adds them here and above, or nowhere if one name is not free. */
  #addAll(methods: readonly Method[]): void {
    for (const method of methods) {
      for (const { holder, name } of this.#places(method.name)) holder.table.checkFree(name);
    }
    for (const method of methods) this.#host.table.add(method);
    for (const { prefix, parent } of this.#mounts)
      parent.#addAll(methods.map((each) => parent.#adopt(prefix, each)));
  }

  #adopt(prefix: string, method: Method): Method {
    const { scope } = this.#host;
    const services = method.services === undefined ? scope.services : method.services;
    return { ...method, name: joinName(prefix, method.name), scopes: [scope, ...method.scopes], services };
  }
}

function methodOf(
  scope: Host['scope'],
  name: string,
  options: MethodOptions,
  handler: Method['handler'],
): Method {
  return {
    name,
    options,
    handler,
    scopes: [scope],
    services: scope.services,
    turn: { last: null },
  };
}

function misuse(message: string): UsageError {
  return new UsageError('ERR_INVALID_ARGUMENT', message);
}

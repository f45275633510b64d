// From a router's type to what a client may send and will get. Types alone.
import type { OpenRpcDocument } from '../openrpc/document.js';
import type { HasMethods, MethodsOf, NamesOf, Signature, SubscriptionSignature } from '../signature.js';

type Callable<Router extends HasMethods> =
  Exclude<MethodsOf<Router>, SubscriptionSignature> | Signature<'rpc.discover', undefined, OpenRpcDocument>;

type AsMethods<Methods> =
  Methods extends SubscriptionSignature<infer Name, infer Params, infer Value>
    ? Signature<Name, Params, Value>
    : Unnamed<Methods>;

/** A router's subscriptions as if they were its methods, so that the types below serve both. */
export type Subscribable<Router extends HasMethods> = HasMethods<
  Extract<AsMethods<MethodsOf<Router>>, Signature>
>;

export type MethodName<Router extends HasMethods> = NamesOf<Callable<Router>['name']>;

type Or<First, Second> = [First] extends [never] ? Second : First;
type Split<Name> = Name extends `${infer Head}/${infer Tail}` ? [Head, ...Split<Tail>] : [Name];

/** Pairs each method with the parts of its name that are still to be matched. */
type Routes<Methods> = Methods extends Signature ? [Split<Methods['name']>, Methods] : never;
type Past<Route, Part> = Route extends [[Part, ...infer Rest], infer Method] ? [Rest, Method] : never;

/** As on the server, a parameter takes one part, and a literal further left wins. */
type Match<Route, Parts> = [Route] extends [never]
  ? never
  : Parts extends [infer Part, ...infer Rest]
    ? Or<
        Match<string extends Part ? never : Past<Route, Part>, Rest>,
        Part extends '' ? never : Match<Past<Route, `:${string}`>, Rest>
      >
    : Route extends [[], infer Method]
      ? Method
      : never;

/** Those whose names are not known before they run, which is all of them without a router's type. */
type Unnamed<Methods> = Methods extends Signature
  ? string extends Methods['name']
    ? Methods
    : never
  : never;

/** Both ways, or a template such as `/user/${string}` would pick every name that fits it. */
type Named<Methods, Name> = Methods extends Signature
  ? [Name, Methods['name']] extends [Methods['name'], Name]
    ? Methods
    : never
  : never;

type Find<Router extends HasMethods, Name> = Name extends string
  ? Or<
      Named<Callable<Router>, Name>,
      Or<Match<Routes<Callable<Router>>, Split<Name>>, Unnamed<Callable<Router>>>
    >
  : never;

/** JSON-RPC carries params only as an object or an array. */
type Structured<Params> = unknown extends Params ? object | undefined : Extract<Params, object | undefined>;

type ArgumentsFor<Method, Rest extends unknown[]> = Method extends Signature
  ? undefined extends Method['params']
    ? [params?: Structured<Method['params']>, ...Rest]
    : [params: Structured<Method['params']>, ...Rest]
  : never;

/** What follows the name: the params, and then `Rest`. */
export type Arguments<Router extends HasMethods, Name, Rest extends unknown[] = []> = ArgumentsFor<
  Find<Router, Name>,
  Rest
>;

type ResultFor<Method> = Method extends Signature ? AfterJson<Method['result']> : never;
export type ResultOf<Router extends HasMethods, Name> = ResultFor<Find<Router, Name>>;

type EntryFor<Method> = Method extends Signature
  ? { method: NamesOf<Method['name']>; notification?: boolean } & (undefined extends Method['params']
      ? { params?: Structured<Method['params']> }
      : { params: Structured<Method['params']> })
  : never;

export type BatchEntry<Router extends HasMethods> = EntryFor<Callable<Router>>;

/** `BatchEntry` alone lets `/user/:id` stand in for `/user/:id/update`, since a template cannot exclude a slash. */
export type RoutedEntries<Router extends HasMethods, Entries> = {
  [Index in keyof Entries]: Entries[Index] extends { method: infer Name }
    ? EntryFor<Find<Router, Name>>
    : never;
};

type EntryResult<Router extends HasMethods, Entry> = Entry extends { method: infer Name }
  ? Entry extends { notification: true }
    ? undefined
    : ResultOf<Router, Name> | (Entry extends { method: Name; notification?: false } ? never : undefined)
  : never;

export type BatchResults<Router extends HasMethods, Entries> = {
  -readonly [Index in keyof Entries]: PromiseSettledResult<EntryResult<Router, Entries[Index]>>;
};

/** What JSON leaves out of an object, and writes as null elsewhere. */
// biome-ignore lint/suspicious/noConfusingVoidType: it is the result of a handler that returns nothing.
type Unwritten = undefined | void | symbol | ((...args: never) => unknown);

/** A value once it has been through `JSON.stringify` and `JSON.parse`. */
type AfterJson<Value> = unknown extends Value
  ? Value
  : Value extends { toJSON(...args: never): infer Json }
    ? AfterJson<Json>
    : Value extends string | number | boolean | null
      ? Value
      : Value extends Unwritten
        ? null
        : Value extends bigint
          ? never
          : Value extends readonly unknown[]
            ? ArrayAfterJson<Value>
            : Value extends ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> | RegExp | ArrayBuffer
              ? Record<string, never>
              : ObjectAfterJson<Value>;

/** Only tuples are mapped, as a mapped array is expanded at once, and a recursive one without end. */
type ArrayAfterJson<List extends readonly unknown[]> = List[number][] extends List
  ? AfterJson<List[number]>[]
  : { -readonly [Index in keyof List]: AfterJson<List[Index]> };

type Presence<Member> = unknown extends Member ? 'always' : Member extends Unwritten ? 'never' : 'always';

type ObjectAfterJson<Value> = Flat<
  {
    [Key in keyof Value as Presence<Value[Key]> extends 'always' ? Exclude<Key, symbol> : never]: AfterJson<
      Value[Key]
    >;
  } & {
    [Key in keyof Value as 'always' | 'never' extends Presence<Value[Key]>
      ? Exclude<Key, symbol>
      : never]?: AfterJson<Exclude<Value[Key], Unwritten>>;
  }
>;

type Flat<Value> = { [Key in keyof Value]: Value[Key] } & {};

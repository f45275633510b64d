// How a router's type tells a client what it can call. Types alone.

/** A router's methods are a union of these. */
export interface Signature<Name extends string = string, Params = unknown, Result = unknown> {
  readonly name: Name;
  readonly params: Params;
  readonly result: Result;
}

/** That of a subscription, whose `result` is each of its values. */
export interface SubscriptionSignature<Name extends string = string, Params = unknown, Value = unknown>
  extends Signature<Name, Params, Value> {
  readonly isSubscription: true;
}

/** What `typeof router` has in common with every other router. The property exists only in types. */
export interface HasMethods<Methods extends Signature = Signature> {
  readonly '~methods'?: { readonly all: Methods };
}

export type MethodsOf<Router extends HasMethods> = NonNullable<Router['~methods']>['all'];

/** The names that a pattern takes: `/user/${string}/update` for `/user/:id/update`. */
export type NamesOf<Pattern extends string> = Pattern extends `${infer Head}/:${infer Tail}`
  ? `${Head}/${string}${Tail extends `${string}/${infer Rest}` ? NamesOf<`/${Rest}`> : ''}`
  : Pattern;

export type PathParamsOf<Pattern extends string> = Pattern extends `${string}/:${infer Tail}`
  ? Tail extends `${infer Name}/${infer Rest}`
    ? Name | PathParamsOf<`/${Rest}`>
    : Tail
  : never;

type Joined<Prefix extends string, Name extends string> = Prefix extends '' | `${string}${'.' | '/'}`
  ? `${Prefix}${Name}`
  : Name extends '' | `/${string}`
    ? `${Prefix}${Name}`
    : `${Prefix}${Prefix extends `/${string}` ? '/' : '.'}${Name}`;

export type Mounted<Prefix extends string, Methods> =
  Methods extends Signature<infer Name, infer Params, infer Result>
    ? Methods extends SubscriptionSignature
      ? SubscriptionSignature<Joined<Prefix, Name>, Params, Result>
      : Signature<Joined<Prefix, Name>, Params, Result>
    : never;

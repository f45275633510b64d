// The public types of resources.
import type { ServerConnection } from '../../index.js';
import type { InputOf, OutputOf, Schema } from '../schema.js';
import type { Signature, SubscriptionSignature } from '../signature.js';

export interface Identified {
  readonly id: number;
}

type Answer<Value> = Value | PromiseLike<Value>;

/**
 * Where a resource's records lie. Each write is all or nothing. To refuse one, such as for a unique field, throw an
 * `RpcError`. No list is empty, longer than 1,000, or has an id twice.
 */
export interface ResourceStore<Fields = object, Stored extends Identified = Fields & Identified> {
  /** Up to `limit` records with an id above `after`, by rising id. Fewer mean the end. */
  list(page: { limit: number; after: number }): Answer<readonly Stored[]>;
  /** Those that exist, in any order. */
  get(ids: readonly number[]): Answer<readonly Stored[]>;
  /** Returns the records as stored, in the same order, each with a new id above 0. */
  create(records: readonly Fields[]): Answer<readonly Stored[]>;
  /** Sets the given fields, of which each has at least one, and returns the records as stored. Throws if one is gone. */
  update(changes: readonly (Partial<Fields> & Identified)[]): Answer<readonly Stored[]>;
  delete(ids: readonly number[]): Answer<unknown>;
}

/** What `authorize` is asked. For whoever may not `read` a record, it does not exist. */
export type ResourceAccess<Fields = object, Stored = Fields & Identified, Data = unknown> = {
  readonly connection: ServerConnection<Data>;
} & (
  | { readonly action: 'list'; readonly record?: undefined; readonly fields?: undefined }
  | { readonly action: 'read' | 'delete'; readonly record: Stored; readonly fields?: undefined }
  | { readonly action: 'create'; readonly record?: undefined; readonly fields: Fields }
  | { readonly action: 'update'; readonly record: Stored; readonly fields: Partial<Fields> }
);

export interface ServerEvent {
  readonly type: 'message' | 'gap' | 'cursor';
  readonly data?: unknown;
  readonly cursor: string;
}

/** From `channels.serverChannel`. */
export interface ServerChannel {
  publish(data: unknown): Promise<string>;
  /** Resolves once nothing can be missed any more. It goes on until `signal` aborts. */
  follow(options: {
    after?: string;
    signal: AbortSignal;
  }): Promise<AsyncIterable<ServerEvent> & { readonly cursor: string }>;
}

export type ResourceChange<Stored> =
  /** `removed` has the ids of the records that were deleted, or that the follower may no longer read. */
  | { type: 'change'; put: Stored[]; removed: number[]; cursor: string }
  /** Changes may be missing, so load the records again. */
  | { type: 'gap'; cursor: string };

/** A store that does not say what it holds has the schema's output and an id. */
export type StoredOf<Create, Stored> = [Stored] extends [never]
  ? OutputOf<Create, object> & Identified
  : Stored;

export interface ResourceOptions<
  Create extends Schema = Schema<object>,
  Stored extends Identified = Identified,
  Data = unknown,
  Omitted extends RouteName = RouteName,
  Update extends Schema | undefined = Schema | undefined,
> {
  /** Any Standard Schema, for a record without its id. */
  schema: Create;
  /** For the fields of an update. Default: the stored record with those fields must fit `schema`. */
  updateSchema?: Update;
  store: ResourceStore<NoInfer<OutputOf<Create, object>>, Stored>;
  /** Only `true` admits. */
  authorize(
    access: ResourceAccess<NoInfer<OutputOf<Create, object>>, NoInfer<StoredOf<Create, Stored>>, Data>,
  ): boolean | Promise<boolean>;
  /** The routes to leave out. */
  omit?: readonly Omitted[];
  /** Changes then go out through it, to the subscription `/Changes`, and not as notifications. */
  channel?: ServerChannel;
}

export interface Announcer<Stored> {
  /** Tells the channel's followers of a change that no route made: the records as they were, and as they are. */
  announce(before: readonly Stored[], after: readonly Stored[]): Promise<void>;
  /** Gives them a gap, for changes that are not known. */
  announceGap(): void;
}

type Ids = { ids: readonly number[] };

interface Routes<Input, Patch, Stored> {
  List: Signature<'', { limit?: number; after?: number } | undefined, Stored[]>;
  Get: Signature<'/:id', undefined, Stored>;
  GetByIds: Signature<'/GetByIds', Ids, Stored[]>;
  Create: Signature<'/Create', Input, Stored>;
  CreateMany: Signature<'/CreateMany', readonly Input[], Stored[]>;
  Update: Signature<'/:id/Update', Patch, Stored>;
  UpdateMany: Signature<'/UpdateMany', readonly (Patch & Identified)[], Stored[]>;
  Delete: Signature<'/:id/Delete', undefined, Stored>;
  DeleteMany: Signature<'/DeleteMany', Ids, Stored[]>;
}

export type RouteName = keyof Routes<unknown, unknown, unknown>;

export type ResourceMethods<Create, Stored, Omitted, Update> =
  | Routes<InputOf<Create, object>, InputOf<Update, Partial<InputOf<Create, object>>>, Stored>[Exclude<
      RouteName,
      Omitted
    >]
  | SubscriptionSignature<'/Changes', undefined, ResourceChange<Stored>>;

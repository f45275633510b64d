import { invalidArgument, UsageError } from '../../common/errors.js';
import { afterTurn } from '../../common/event-loop.js';
import { ignore } from '../../common/promises.js';
import type { ServerConnection } from '../../index.js';
import { RpcError } from '../errors.js';
import { FORBIDDEN } from '../refusals.js';
import type { RpcCall, SubscriptionCall } from '../server/api.js';
import { invocationOf } from '../server/invocation.js';
import type { Identified, ResourceAccess, ResourceOptions } from './api.js';
import { Changes } from './changes.js';
import { type Fields, MAX_RECORDS, notFound, validate } from './params.js';

type Records = readonly Identified[];
type Access = ResourceAccess<object, Identified>;

/** What a write did. Its caller gets `after`, or `before` of a deletion. */
interface Outcome {
  readonly before: Records;
  readonly after: Records;
}

/** Checks access, uses the store and tells of changes. A call on one record is a call on a list of one. */
export class Resource {
  readonly #options: ResourceOptions;
  readonly #changes: Changes | undefined;
  /** Writes take turns, so that each is checked against what it changes, and told of in order. */
  #lastWrite: Promise<unknown> = Promise.resolve();

  constructor(options: ResourceOptions) {
    this.#options = options;
    this.#changes = options.channel && new Changes(options.channel, (ids) => this.#get(ids));
  }

  async list(
    { connection, signal }: RpcCall,
    { limit, after }: { limit: number; after: number },
  ): Promise<Records> {
    await this.#demand({ action: 'list', connection });
    const page: Identified[] = [];
    for (let next = { limit, after }; ; ) {
      const records = await this.#options.store.list(next);
      page.push(...(await this.#readable(connection, records)));
      // A short page means the end, so the places of unreadable records are filled.
      if (page.length >= limit || records.length < next.limit) return page.slice(0, limit);
      next = { limit: Math.min(2 * next.limit, MAX_RECORDS), after: (records.at(-1) as Identified).id };
      await afterTurn();
      signal.throwIfAborted();
    }
  }

  /** Leaves out those that are missing or unreadable. */
  async find({ connection }: RpcCall, ids: number[]): Promise<Records> {
    return this.#readable(connection, await this.#get(ids));
  }

  /** Throws unless all are there and readable. The error is the same, so that it does not tell which ones exist. */
  async getAll(call: RpcCall, ids: number[]): Promise<Records> {
    const records = await this.find(call, ids);
    const missing = ids.find((id, index) => records[index]?.id !== id);
    if (missing !== undefined) throw notFound(missing);
    return records;
  }

  create(call: RpcCall, list: Fields[], isMany: boolean): Promise<unknown> {
    return this.#write(call, list, isMany, async (commit) => {
      for (const fields of list)
        await this.#demand({ action: 'create', connection: call.connection, fields });
      commit();
      return { before: [], after: await this.#options.store.create(list) };
    });
  }

  update(call: RpcCall, list: (Fields & Identified)[], isMany: boolean): Promise<unknown> {
    return this.#write(call, list, isMany, async (commit) => {
      const ids = list.map(({ id }) => id);
      const before = await this.getAll(call, ids);
      const changes: Identified[] = [];
      for (const [index, { id, ...given }] of list.entries()) {
        const record = before[index];
        const fields = await this.#validateUpdate(record, given, isMany ? [index] : []);
        await this.#demand({ action: 'update', connection: call.connection, record, fields });
        // SQL has no update without a column.
        if (Object.keys(fields).length > 0) changes.push({ ...fields, id });
      }
      commit();
      const stored = changes.length === 0 ? [] : await this.#options.store.update(changes);
      return { before, after: inOrder(ids, [...before, ...stored]) };
    });
  }

  delete(call: RpcCall, ids: number[], isMany: boolean): Promise<unknown> {
    return this.#write(call, ids, isMany, async (commit) => {
      const before = await this.getAll(call, ids);
      for (const record of before)
        await this.#demand({ action: 'delete', connection: call.connection, record });
      commit();
      await this.#options.store.delete(ids);
      return { before, after: [] };
    });
  }

  async follow(call: SubscriptionCall): Promise<AsyncIterable<unknown>> {
    const { connection } = call;
    await this.#demand({ action: 'list', connection });
    return this.#needChanges().follow(call, (records) => this.#readable(connection, records));
  }

  /** It does not wait its turn, as a store may call it from within a write. */
  async announce(before: Records, after: Records): Promise<void> {
    if (
      ![before, after].every(
        (list) => Array.isArray(list) && list.every((each) => Number.isInteger(each?.id)),
      )
    ) {
      throw invalidArgument('announce takes two lists of records');
    }
    await this.#needChanges().publish(before, after);
  }

  announceGap(): void {
    this.#needChanges().publishGap();
  }

  #needChanges(): Changes {
    if (this.#changes === undefined)
      throw new UsageError('ERR_INVALID_STATE', 'This needs the option channel');
    return this.#changes;
  }

  /** `work` calls `commit` just before it uses the store. */
  async #write(
    call: RpcCall,
    list: unknown[],
    isMany: boolean,
    work: (commit: () => void) => Promise<Outcome>,
  ): Promise<unknown> {
    if (list.length === 0) return [];
    const invocation = invocationOf(call);
    let isCommitting = false;
    const commit = (): void => {
      // The caller has been told that it timed out or was cancelled.
      if (call.signal.reason instanceof RpcError) throw call.signal.reason;
      invocation.checkSession();
      isCommitting = true;
    };
    const write = this.#lastWrite.then(async () => {
      const { before, after } = await work(commit).catch((error: unknown) => {
        // A store that lost its database may have committed all the same.
        if (isCommitting && !(error instanceof RpcError)) this.#changes?.publishGap();
        throw error;
      });
      const records = after.length > 0 ? after : before;
      const result = isMany ? records : records[0];
      const told =
        this.#changes?.publish(before, after) ??
        invocation.tellOthers(async (connection) => {
          const readable = await this.#readable(connection, records);
          if (readable.length === 0) return undefined;
          return readable.length === records.length ? result : readable;
        });
      // It is stored, so the call has not failed.
      await told.catch((error: unknown) => invocation.report(error));
      return result;
    });
    this.#lastWrite = write.then(ignore, ignore);
    return write;
  }

  async #validateUpdate(record: Identified, given: Fields, path: number[]): Promise<Fields> {
    const { schema, updateSchema } = this.#options;
    if (updateSchema !== undefined) return validate(updateSchema, given, path);
    // As the caller would have sent it. Only the given fields are kept, so that no other is transformed twice.
    const whole = await validate(schema, { ...JSON.parse(JSON.stringify(record)), ...given }, path);
    return Object.fromEntries(Object.entries(whole).filter(([name]) => Object.hasOwn(given, name)));
  }

  async #get(ids: number[]): Promise<Records> {
    return ids.length === 0 ? [] : inOrder(ids, await this.#options.store.get(ids));
  }

  async #readable(connection: ServerConnection, records: Records): Promise<Identified[]> {
    const readable: Identified[] = [];
    for (const record of records) {
      if ((await this.#options.authorize({ action: 'read', connection, record })) === true)
        readable.push(record);
    }
    return readable;
  }

  async #demand(access: Access): Promise<void> {
    if ((await this.#options.authorize(access)) !== true) throw FORBIDDEN;
  }
}

/** Of two records with one id, the later counts. */
function inOrder(ids: number[], records: Records): Records {
  const byId = new Map(records.map((record) => [record.id, record]));
  return ids.flatMap((id) => byId.get(id) ?? []);
}

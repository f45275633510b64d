import { FUNCTION, hasMethods, invalidOption, type Rules, readOptions } from '../../common/options.js';
import { METHOD_NOT_FOUND } from '../refusals.js';
import type { Schema } from '../schema.js';
import type { RpcCall } from '../server/api.js';
import { invocationOf } from '../server/invocation.js';
import { SCHEMA } from '../server/options.js';
import { RpcRouter } from '../server/router.js';
import type { Announcer, Identified, ResourceMethods, ResourceOptions, RouteName, StoredOf } from './api.js';
import {
  createManyParams,
  createParams,
  idIn,
  idsParams,
  pageParams,
  updateManyParams,
  updateParams,
} from './params.js';
import { Resource } from './resource.js';

const ROUTE_NAMES: readonly unknown[] = [
  'List',
  'Get',
  'GetByIds',
  'Create',
  'CreateMany',
  'Update',
  'UpdateMany',
  'Delete',
  'DeleteMany',
] satisfies RouteName[];

const rules: Rules<ResourceOptions> = {
  schema: SCHEMA,
  updateSchema: SCHEMA,
  store: [
    'an object with list, get, create, update and delete',
    (value) => hasMethods(value, 'list', 'get', 'create', 'update', 'delete'),
  ],
  authorize: FUNCTION,
  omit: [
    `a list of ${ROUTE_NAMES.join(', ')}`,
    (value) => Array.isArray(value) && value.every((name) => ROUTE_NAMES.includes(name)),
  ],
  channel: ['what channels.serverChannel(name) returns', (value) => hasMethods(value, 'publish', 'follow')],
};

/** The routes that list, read and change one kind of record. Mount it under a path, such as `/User`. */
export function resourceRouter<
  Create extends Schema,
  Stored extends Identified,
  Data = unknown,
  const Omitted extends RouteName = never,
  Update extends Schema | undefined = undefined,
>(
  options: ResourceOptions<Create, Stored, Data, Omitted, Update>,
): RpcRouter<undefined, Data, ResourceMethods<Create, StoredOf<Create, Stored>, Omitted, Update>> &
  Announcer<StoredOf<Create, Stored>>;
export function resourceRouter(given: unknown): unknown {
  const options = readOptions(given, rules);
  const missing = (['schema', 'store', 'authorize'] as const).find((name) => options[name] === undefined);
  if (missing !== undefined) throw invalidOption(`resourceRouter needs ${missing}`);
  const { schema, updateSchema = schema, omit = [], channel } = options;
  const resource = new Resource(options);
  const router = new RpcRouter();

  function add<Params>(
    route: RouteName,
    name: string,
    description: string,
    params: Schema<unknown, Params> | undefined,
    handler: (call: RpcCall, params: Params) => unknown,
  ): void {
    if (!omit.includes(route))
      router.method(name, { description, params }, (call) => handler(call, call.params as Params));
  }
  const idOf = (call: RpcCall): number => {
    // Not percent-decoded: the others are told under the name that was called, and would not recognise `%37`.
    const id = invocationOf(call).request.method.split('/')[call.method.split('/').lastIndexOf(':id')];
    // A route that was left out would pass for an id.
    if (ROUTE_NAMES.includes(id) || id === 'Changes') throw METHOD_NOT_FOUND;
    return idIn(id);
  };

  add('List', '', 'A page of records, by rising id', pageParams, (call, page) => resource.list(call, page));
  add('Get', '/:id', 'One record', undefined, async (call) => (await resource.getAll(call, [idOf(call)]))[0]);
  add('GetByIds', '/GetByIds', 'Those of the records that exist', idsParams, (call, ids) =>
    resource.find(call, ids),
  );
  add('Create', '/Create', 'Stores a record', createParams(schema), (call, fields) =>
    resource.create(call, [fields], false),
  );
  add(
    'CreateMany',
    '/CreateMany',
    'Stores all of the records, or none',
    createManyParams(schema),
    (call, list) => resource.create(call, list, true),
  );
  add('Update', '/:id/Update', 'Sets fields of a record', updateParams(updateSchema), (call, fields) =>
    resource.update(call, [{ ...fields, id: idOf(call) }], false),
  );
  add(
    'UpdateMany',
    '/UpdateMany',
    'Sets fields of all of the records, or of none',
    updateManyParams(updateSchema),
    (call, list) => resource.update(call, list, true),
  );
  add('Delete', '/:id/Delete', 'Deletes a record', undefined, (call) =>
    resource.delete(call, [idOf(call)], false),
  );
  add('DeleteMany', '/DeleteMany', 'Deletes all of the records, or none', idsParams, (call, ids) =>
    resource.delete(call, ids, true),
  );
  if (channel !== undefined) {
    router.subscription('/Changes', { description: 'Each change once and in order, or a gap' }, (call) =>
      resource.follow(call),
    );
  }
  return Object.assign(router, {
    announce: resource.announce.bind(resource),
    announceGap: () => resource.announceGap(),
  });
}

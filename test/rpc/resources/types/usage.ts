// Compiled by types.test.ts, and never run.
import * as v from 'valibot';
import { z } from 'zod';
import {
  memoryStore,
  type ResourceAccess,
  type ResourceStore,
  RpcClient,
  RpcRouter,
  resourceRouter,
  servePipe,
} from '../../../../src/rpc/index.js';

/** Refuses `any` and `never`, and does not mind how an object's type is put together. */
type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [never]): void;
};

type User = { id: number; name: string; age: number };
const users = resourceRouter({
  schema: z.object({ name: z.string(), age: z.int().default(0) }),
  store: memoryStore(),
  omit: ['DeleteMany'],
  authorize({ action, record, fields }) {
    if (action === 'list') typeOf(record).is<undefined>();
    if (action === 'read' || action === 'delete') typeOf(record).is<User>();
    if (action === 'create') typeOf(fields).is<{ name: string; age: number }>();
    if (action === 'update') typeOf(fields).is<{ name?: string; age?: number }>();
    return true;
  },
});

type PostFields = { title: string };
type Post = PostFields & { id: number; owner: string; at: Date };
type Data = { user: string };
declare const store: ResourceStore<PostFields, Post>;
const schema = v.object({ title: v.string() });
const posts = resourceRouter({
  schema,
  updateSchema: v.object({ title: v.string() }),
  store,
  authorize: ({ connection, record }: ResourceAccess<PostFields, Post, Data>) =>
    record?.owner === connection.data.user,
});
resourceRouter({
  schema,
  store,
  authorize: ({ action, record }) => action === 'read' && record.at.getTime() > 0,
});
resourceRouter({ schema, store: memoryStore<PostFields>(), authorize: ({ record }) => record?.title === '' });
// @ts-expect-error: authorize is required
resourceRouter({ schema, store });
// @ts-expect-error: it must say true or false
resourceRouter({ schema, store, authorize: ({ record }) => record });
// @ts-expect-error: the store needs a title
resourceRouter({ schema: v.object({ name: v.string() }), store, authorize: () => true });
// @ts-expect-error: no such route
resourceRouter({ schema, store, authorize: () => true, omit: ['Remove'] });

const router = new RpcRouter<undefined, Data>().mount('/User', users).mount('/Post', posts);

const open = new RpcRouter().mount('/User', users);
await using pipe = await servePipe(open, { path: 'rpc.sock', handshakeResult: { authenticated: true } });
// @ts-expect-error: a pipe speaks JSON-RPC
servePipe(open, { path: 'rpc.sock', dialect: 'command' });
typeOf(await (await RpcClient.connectPipe<typeof open>(pipe.path)).call('/User/7')).is<User>();

const client = await RpcClient.connect<typeof router>('ws://localhost');
declare const id: number;
typeOf(await client.call('/User')).is<User[]>();
typeOf(await client.call('/User', { limit: 1, after: id })).is<User[]>();
typeOf(await client.call(`/User/${id}`)).is<User>();
typeOf(await client.call('/User/GetByIds', { ids: [id] })).is<User[]>();
typeOf(await client.call('/User/Create', { name: 'a' })).is<User>();
typeOf(await client.call('/User/CreateMany', [{ name: 'a' }])).is<User[]>();
typeOf(await client.call(`/User/${id}/Update`, { age: 1 })).is<User>();
typeOf(await client.call('/User/UpdateMany', [{ id, age: 1 }])).is<User[]>();
typeOf(await client.call(`/User/${id}/Delete`)).is<User>();
typeOf((await client.call('/Post/DeleteMany', { ids: [id] }))[0].at).is<string>();
for await (const event of client.subscribe('/User/Changes')) {
  if (event.type === 'change') typeOf(event.put).is<User[]>();
}
// @ts-expect-error: a name is needed
client.call('/User/Create', { age: 1 });
// @ts-expect-error: an age is a number
client.call(`/User/${id}/Update`, { age: '1' });
// @ts-expect-error: each needs its id
client.call('/User/UpdateMany', [{ age: 1 }]);
// @ts-expect-error: it was left out
client.call('/User/DeleteMany', { ids: [id] });
// @ts-expect-error: updateSchema needs the title
client.call(`/Post/${id}/Update`, {});

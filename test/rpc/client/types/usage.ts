// Compiled by types.test.ts, and never run.
import * as v from 'valibot';
import { WebSocket as WsWebSocket } from 'ws';
import { z } from 'zod';
import { type ChannelEvent, Channels } from '../../../../src/channels/index.js';
import { RpcClient as BrowserClient } from '../../../../src/rpc/browser.js';
import { RpcClient, RpcRouter, type RpcSubscription } from '../../../../src/rpc/index.js';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
/** Unlike `satisfies`, this refuses `any` and `never`. */
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...mismatch: Same<Actual, Expected> extends true ? [] : [never]): void;
};
declare function make<Value>(): Value;

type Json = string | number | null | Json[] | { [key: string]: Json };
interface Tree {
  at: Date;
  children: Tree[];
}
interface Mixed {
  at: Date;
  maybe: number | undefined;
  optional?: Date;
  gone: undefined;
  run(): void;
  list: (Date | undefined)[];
  pair: readonly [Date, 1];
  byName: Record<string, Date>;
  set: Set<number>;
  anything: unknown;
}

const users = new RpcRouter()
  .method('/:id', () => 'user' as const)
  .method('/me', () => 'me' as const)
  .method('/:id/rename', { params: z.object({ name: z.string() }) }, () => true)
  .method('/admin/:action', () => 'admin' as const);
const math = new RpcRouter().method(
  'add',
  { params: z.object({ a: z.number(), b: z.number().default(0) }) },
  async ({ params }) => params.a + params.b,
);
const router = new RpcRouter()
  .method('ping', () => 'pong')
  .method('nothing', () => {})
  .method('date', () => make<Date | undefined>())
  .method('mixed', () => make<Mixed>())
  .method('tree', () => make<Tree>())
  .method('json', () => make<Json>())
  .method('sum', { params: z.array(z.number()) }, () => 0)
  .method('tag', { params: z.object({ tags: z.array(z.string()) }) }, () => 0)
  .method('list', { params: v.optional(v.object({ limit: v.number() })) }, () => ['a'])
  .method('parse', { params: z.tuple([z.string().transform(Number)]) }, ({ params }) => params[0])
  .mount('math', math)
  .mount('/user', users);

const client = await RpcClient.connect<typeof router>('ws://localhost', { token: 'a', headers: { a: 'b' } });

// Names
typeOf(await client.call('ping')).is<string>();
typeOf(await client.call('math.add', { a: 1 }, { timeoutMs: 1, retries: 2 })).is<number>();
typeOf(await client.call('/user/7')).is<'user'>();
typeOf(await client.call('/user/me')).is<'me'>();
typeOf(await client.call(`/user/${make<string>()}`)).is<'user'>();
typeOf(await client.call(`/user/${make<number>()}/rename`, { name: 'a' })).is<boolean>();
typeOf(await client.call('/user/admin/rename')).is<'admin'>();
typeOf((await client.call('rpc.discover')).info.title).is<string>();
// @ts-expect-error: there is no such method.
client.call('pong');
// @ts-expect-error: it is mounted under a prefix.
client.call('add', { a: 1 });
// @ts-expect-error: a parameter takes one part of the path.
client.call('/user/7/8/9');
// @ts-expect-error: any string could be a wrong one.
client.call(make<string>());

// Params
client.call('list');
client.call('list', { limit: 1 });
client.call('ping', undefined, { signal: AbortSignal.abort() });
client.call('parse', ['1']);
typeOf(client.notify('sum', [1, 2])).is<boolean>();
// @ts-expect-error: they are required.
client.call('math.add');
// @ts-expect-error: a is a number.
client.call('math.add', { a: '1' });
// @ts-expect-error: there is no c.
client.call('math.add', { a: 1, c: 1 });
// @ts-expect-error: the caller sends the schema's input.
client.call('parse', [1]);
// @ts-expect-error: params are an object or an array.
client.call('ping', 1);
// @ts-expect-error: a path's params are checked too.
client.notify('/user/7/rename', {});
// @ts-expect-error: there is no such option.
client.call('ping', undefined, { timeout: 1 });

// Results
typeOf(await client.call('nothing')).is<null>();
typeOf(await client.call('date')).is<string | null>();
typeOf((await client.call('tree')).children[0].children[0].at).is<string>();
(await client.call('json')) satisfies Json;
typeOf(await client.call('mixed')).is<{
  at: string;
  maybe?: number;
  optional?: string;
  list: (string | null)[];
  pair: [string, 1];
  byName: { [name: string]: string };
  set: Record<string, never>;
  anything: unknown;
}>();

// Batches
const results = await client.batch([
  { method: 'sum', params: [1, 2] },
  { method: 'tag', params: { tags: ['a'] }, notification: true },
  { method: 'date' },
  { method: '/user/7/rename', params: { name: 'a' } },
  { method: 'ping', notification: make<boolean>() },
]);
typeOf(results).is<
  [
    PromiseSettledResult<number>,
    PromiseSettledResult<undefined>,
    PromiseSettledResult<string | null>,
    PromiseSettledResult<boolean>,
    PromiseSettledResult<string | undefined>,
  ]
>();
typeOf(await client.batch([1, 2].map((a) => ({ method: 'math.add', params: { a } })))).is<
  PromiseSettledResult<number>[]
>();
// @ts-expect-error: there is no such method.
client.batch([{ method: 'pong' }]);
// @ts-expect-error: the params are those of another method.
client.batch([{ method: 'math.add', params: [1, 2] }]);
// @ts-expect-error: they are required.
client.batch([{ method: 'ping' }, { method: 'sum' }]);
// @ts-expect-error: also where a shorter path has a parameter in that place.
client.batch([{ method: '/user/7/rename', params: { name: 1 } }]);

// Subscriptions
const rooms = new RpcRouter()
  .method('/:id', () => 'room' as const)
  .subscription(
    '/:id/events',
    { params: z.object({ limit: z.number().default(1) }) },
    async function* (call) {
      typeOf([call.params.limit, call.pathParams.id, call.cursor] as const).is<
        readonly [number, string, string | undefined]
      >();
      yield { at: new Date() };
    },
  );
const feeds = new RpcRouter()
  .method('ping', () => 'pong')
  .subscription('clock', async () => make<AsyncIterable<number>>())
  .subscription('parsed', { result: z.string().transform(Number) }, () => make<AsyncIterable<string>>())
  .mount('/rooms', rooms)
  .mount('channels', new Channels<{ text: string }>({ authorize: () => true }).router);
const follower = await RpcClient.connect<typeof feeds>('ws://localhost', { reconnect: true });
for await (const time of follower.subscribe('clock')) typeOf(time).is<number>();
typeOf(follower.subscribe('parsed', undefined, { cursor: 'a' })).is<RpcSubscription<number>>();
typeOf(follower.subscribe('/rooms/7/events', {})).is<RpcSubscription<{ at: string }>>();
typeOf(await follower.call('/rooms/7')).is<'room'>();
typeOf(await follower.call('ping')).is<string>();
for await (const event of follower.subscribe('channels.follow', { name: 'a' })) {
  typeOf(event.type).is<ChannelEvent['type']>();
  if (event.type === 'message') typeOf(event.data).is<{ text: string }>();
}
typeOf((await BrowserClient.connect<typeof feeds>('ws://localhost')).subscribe('clock')).is<
  RpcSubscription<number>
>();
// @ts-expect-error: it is a subscription.
follower.call('clock');
// @ts-expect-error: so is this, though a method's path could match it.
follower.call('/rooms/7/events', {});
// @ts-expect-error: also in a batch.
follower.batch([{ method: 'channels.follow', params: { name: 'a' } }]);
// @ts-expect-error: it is a method.
follower.subscribe('ping');
// @ts-expect-error: so is this.
follower.subscribe('rpc.discover');
// @ts-expect-error: and this.
follower.subscribe('/rooms/7');
// @ts-expect-error: this router has none.
client.subscribe('ping');
// @ts-expect-error: limit is a number.
follower.subscribe('/rooms/7/events', { limit: '1' });
// @ts-expect-error: the name is required.
follower.subscribe('channels.follow', {});
// @ts-expect-error: the values do not fit the schema.
new RpcRouter().subscription('a', { result: z.string() }, () => make<AsyncIterable<number>>());
// @ts-expect-error: an array is no async iterable.
new RpcRouter().subscription('a', () => [1]);

// Without a router's type
const untyped = await RpcClient.connect('ws://localhost');
typeOf(await untyped.call(make<string>(), { any: 'thing' })).is<unknown>();
typeOf(await untyped.call('a/b')).is<unknown>();
typeOf(untyped.subscribe(make<string>(), [1])).is<RpcSubscription<unknown>>();
typeOf(await untyped.batch([{ method: 'a', params: [1] }])).is<[PromiseSettledResult<unknown>]>();
untyped.on('tick', (params) => typeOf(params).is<unknown>());
typeOf(untyped.on<{ at: number }>('tick', ({ at }) => at)).is<() => void>();

// Transports
typeOf(await new RpcClient<typeof router>(new WsWebSocket('ws://localhost')).call('ping')).is<string>();
typeOf(await new BrowserClient<typeof router>(new WebSocket('ws://localhost')).call('ping')).is<string>();
typeOf(await (await BrowserClient.connect<typeof router>('ws://localhost')).call('ping')).is<string>();
// @ts-expect-error: a URL is for connect.
new RpcClient('ws://localhost');
// @ts-expect-error: the client reads the messages.
RpcClient.connect('ws://localhost', { onMessage() {} });
// @ts-expect-error: a browser cannot set headers.
BrowserClient.connect('ws://localhost', { headers: {} });
// @ts-expect-error: this would pass if the checks above could not fail.
typeOf(JSON.parse('1')).is<number>();

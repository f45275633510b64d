import { toStandardJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { memoryStore, OpenRpcCatalog, RpcError, resourceRouter } from '../../../src/rpc/index.js';
import { metaSchemaErrors, verdicts } from '../openrpc/support.js';
import { failureOf, schema, serveUsers } from './support.js';

async function open(options) {
  const served = await serveUsers(options);
  const client = await served.join('ann');
  const call = (route, params) => client.call(`/User${route}`, params);
  return { ...served, client, call, fail: (route, params) => failureOf(call(route, params)) };
}

const named = (count) => Array.from({ length: count }, () => ({ name: 'a' }));
const invalid = (...path) => ({ code: -32602, data: { issues: [{ path }] } });

describe.each([
  ['zod', z.strictObject({ name: z.string().trim(), age: z.int().default(0) })],
  ['valibot', v.strictObject({ name: v.pipe(v.string(), v.trim()), age: v.optional(v.number(), 0) })],
])('with %s', (_, schema) => {
  it('serves the nine routes', async () => {
    const { call } = await open({ schema });
    const [a, b, c] = [
      { id: 1, name: 'a', age: 5 },
      { id: 2, name: 'b', age: 0 },
      { id: 3, name: 'c', age: 0 },
    ];
    expect(await call('/Create', { id: 77, name: ' a ', age: 5 })).toEqual(a);
    expect(await call('/CreateMany', [{ name: 'b' }, { name: 'c', id: 1 }])).toEqual([b, c]);
    expect(await call('')).toEqual([a, b, c]);
    expect(await call('', { limit: 1, after: 1 })).toEqual([b]);
    expect(await call('/2')).toEqual(b);
    expect(await call('/GetByIds', { ids: [3, 9, 1] })).toEqual([c, a]);
    expect(await call('/1/Update', { name: ' A ', id: 2 })).toEqual({ ...a, name: 'A' });
    const aged = [
      { ...c, age: 3 },
      { ...b, age: 2 },
    ];
    expect(
      await call('/UpdateMany', [
        { id: 3, age: 3 },
        { id: 2, age: 2 },
      ]),
    ).toEqual(aged);
    expect(await call('/1/Delete')).toEqual({ ...a, name: 'A' });
    expect(await call('/DeleteMany', { ids: [3, 2] })).toEqual(aged);
    expect(await call('')).toEqual([]);
    expect(await call('/Create', { name: 'd' })).toMatchObject({ id: 4 });
  });

  it('says where the params are wrong, and changes nothing', async () => {
    const { call, fail, errors } = await open({ schema });
    const stored = await call('/CreateMany', named(2));
    for (const [route, params, expected] of [
      ['/Create', { name: 1 }, invalid('name')],
      ['/Create', undefined, invalid()],
      ['/CreateMany', [{ name: 'b' }, {}], invalid(1, 'name')],
      ['/CreateMany', named(1001), invalid()],
      ['/CreateMany', { name: 'b' }, invalid()],
      ['/1/Update', { age: 'old' }, invalid('age')],
      ['/1/Update', [], invalid()],
      [
        '/UpdateMany',
        [
          { id: 1, age: 1 },
          { id: 2, name: null },
        ],
        invalid(1, 'name'),
      ],
      ['/UpdateMany', [{ id: 1, age: 1 }, { id: 1 }], invalid(1, 'id')],
      ['/UpdateMany', [{ age: 1 }], invalid(0, 'id')],
      ['/UpdateMany', [{ id: 1, age: 1 }, { id: 9 }], { code: 404, data: { id: 9 } }],
      ['/DeleteMany', { ids: [1, 9, 2] }, { code: 404, data: { id: 9 } }],
      ['/DeleteMany', { ids: [1, '2'] }, invalid('ids', 1)],
      ['/GetByIds', {}, invalid('ids')],
      ['/9', undefined, { code: 404, data: { id: 9 } }],
      ['', { limit: 1001 }, invalid('limit')],
      ['', { limit: 0 }, invalid('limit')],
      ['', { after: -1 }, invalid('after')],
      ['', { offset: 1 }, invalid('offset')],
      ...['0', '01', '1.0', '-1', '%31', '9'.repeat(16)].map((id) => [
        `/${id}/Delete`,
        undefined,
        invalid('id'),
      ]),
    ])
      expect(await fail(route, params), route).toMatchObject(expected);
    expect(await call('')).toEqual(stored);
    expect(errors.all).toEqual([]);
  });
});

it('leaves out the routes in omit', async () => {
  const { client, fail } = await open({ omit: ['List', 'Create', 'Delete', 'DeleteMany'] });
  for (const route of ['', '/Create', '/1/Delete', '/DeleteMany', '/Changes'])
    expect(await fail(route, { name: 'a' }), route).toMatchObject({ code: -32601 });
  expect((await client.call('rpc.discover')).methods).toHaveLength(5);
});

it.each([
  [{ authorize: undefined }, 'needs authorize'],
  [{ schema: {} }, 'Standard Schema'],
  [{ store: new Map() }, 'store'],
  [{ omit: ['delete'] }, 'omit'],
  [{ channel: 'users' }, 'serverChannel'],
])('refuses the options %j', (options, words) => {
  expect(() => resourceRouter({ schema, store: memoryStore(), authorize: () => true, ...options })).toThrow(
    words,
  );
});

it('fills a page past unreadable records, so that only the last is short', async () => {
  const { call, store } = await open();
  store.create(named(3000).map((record, index) => ({ ...record, owner: index % 1200 < 50 ? 'ann' : 'bob' })));
  const first = await call('');
  expect([first.length, first[50].id, first[99].id]).toEqual([100, 1201, 1250]);
  expect((await call('', { after: 1250 })).map(({ id }) => id)).toEqual(named(50).map((_, at) => 2401 + at));
});

describe('an update', () => {
  it('is checked as a whole, and transforms only the given fields', async () => {
    const whole = z
      .object({ from: z.int(), to: z.int(), note: z.string().transform((text) => `${text}!`) })
      .refine(({ from, to }) => from <= to);
    const { call, fail } = await open({ schema: whole });
    await call('/Create', { from: 1, to: 2, note: 'a' });
    expect(await fail('/1/Update', { from: 3 })).toMatchObject({ code: -32602 });
    expect(await call('/1/Update', { to: 3, admin: true })).toEqual({ id: 1, from: 1, to: 3, note: 'a!' });
  });

  it('goes by updateSchema alone', async () => {
    const updateSchema = z
      .object({ password: z.string() })
      .transform(({ password }) => ({ hash: password.length }));
    const { call } = await open({ updateSchema });
    await call('/Create', { name: 'a' });
    expect(await call('/1/Update', { name: 'b', password: 'abc' })).toEqual({ id: 1, name: 'a', hash: 3 });
  });
});

describe('a store', () => {
  it('gets no empty list, and no change without a field', async () => {
    const { call, store } = await open();
    const [a] = await call('/CreateMany', named(2));
    const spies = ['get', 'create', 'update', 'delete'].map((name) => vi.spyOn(store, name));
    for (const route of ['/CreateMany', '/UpdateMany']) expect(await call(route, [])).toEqual([]);
    for (const route of ['/GetByIds', '/DeleteMany']) expect(await call(route, { ids: [] })).toEqual([]);
    expect(spies.flatMap(({ mock }) => mock.calls)).toEqual([]);
    expect(await call('/1/Update', { unknown: 1 })).toEqual(a);
    expect(await call('/UpdateMany', [{ id: 1 }, { id: 2, name: 'b' }])).toEqual([a, { id: 2, name: 'b' }]);
    expect(store.update.mock.calls).toEqual([[[{ id: 2, name: 'b' }]]]);
  });

  it('refuses with an RpcError, and keeps other errors to the server', async () => {
    const { call, fail, store, errors, watch } = await open({ store: memoryStore({ maxRecords: 2 }) });
    const told = await watch('bob');
    expect((await fail('/CreateMany', named(3))).message).toContain('maxRecords (2)');
    vi.spyOn(store, 'create')
      .mockRejectedValueOnce(new RpcError(409, 'Taken'))
      .mockRejectedValueOnce(new Error('SQL'));
    expect(await fail('/Create', { name: 'a' })).toEqual({ code: 409, message: 'Taken' });
    expect(await fail('/Create', { name: 'a' })).toEqual({ code: -32603, message: 'Internal error' });
    expect(errors.all).toEqual([new Error('SQL')]);
    expect(await told()).toEqual([]);
    expect(await call('/Create', { name: 'a' })).toEqual({ id: 1, name: 'a' });
  });

  it('in memory keeps copies, and updates all or nothing', () => {
    const store = memoryStore();
    const given = { tags: ['a'] };
    for (const each of [
      given,
      ...store.create([given]),
      ...store.get([1]),
      ...store.list({ limit: 1, after: 0 }),
    ])
      each.tags.push('b');
    expect(() => store.update([{ id: 1, tags: [] }, { id: 2 }])).toThrow('No record has the id 2');
    expect(store.get([1])).toEqual([{ id: 1, tags: ['a'] }]);
  });
});

const zodTree = z.strictObject({
  name: z.string(),
  get child() {
    return zodTree.optional();
  },
});
const valibotTree = v.strictObject({ name: v.string(), child: v.optional(v.lazy(() => valibotTree)) });

it.each([
  ['zod', zodTree],
  ['zod with an id', z.strictObject({ name: z.string(), child: zodTree.optional() }).meta({ id: 'Tree' })],
  ['valibot', toStandardJsonSchema(valibotTree)],
])('rpc.discover is valid and true for a recursive schema of %s', async (_, schema) => {
  const document = await (await open({ schema })).client.call('rpc.discover');
  expect(metaSchemaErrors(document)).toEqual([]);
  const catalog = OpenRpcCatalog.from(document);
  const paramsOf = (name) => catalog.method(name).params.map(({ name, required }) => [name, required]);
  expect(paramsOf('/User/Create')).toEqual([
    ['name', true],
    ['child', false],
  ]);
  expect(paramsOf('/User/:id/Update')).toEqual([
    ['name', false],
    ['child', false],
  ]);
  const judge = (name, ...values) =>
    verdicts(document, document.methods.find((each) => each.name === name)['x-params-schema'], ...values);
  const tree = { name: 'a', child: { name: 'b' } };
  expect(judge('/User/CreateMany', [tree], [{ name: 'a', child: [tree] }], [{}])).toEqual([
    true,
    false,
    false,
  ]);
  expect(judge('/User/UpdateMany', [{ id: 1, child: tree }], [{ id: 1, child: {} }], [tree])).toEqual([
    true,
    false,
    false,
  ]);
});

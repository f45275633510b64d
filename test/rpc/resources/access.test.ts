import { describe, expect, it } from 'vitest';
import { Arrivals } from '../../support/recorder.js';
import { byOwner, failureOf, serveUsers } from './support.js';

const [OPEN, ANNS, BOBS] = [
  { id: 1, name: 'a' },
  { id: 2, name: 'b', owner: 'ann' },
  { id: 3, name: 'c', owner: 'bob' },
];
const ALL = [OPEN, ANNS, BOBS];

async function open(options, serveOptions, clientOptions) {
  const served = await serveUsers(options, serveOptions);
  served.store.create(ALL);
  return {
    ...served,
    ann: await served.join('ann', clientOptions),
    stored: () => served.store.get([1, 2, 3, 4]),
  };
}

it('asks for each action, with the record and the validated fields', async () => {
  const asked = [];
  const { ann } = await open({
    authorize: ({ connection, ...rest }) => asked.push(rest) > 0 && connection.data === 'ann',
  });
  await ann.call('/User', { limit: 1 });
  await ann.call('/User/Create', { name: 'd', admin: true });
  await ann.call('/User/1/Update', { name: 'e', admin: true });
  await ann.call('/User/2/Delete');
  expect(asked).toEqual([
    { action: 'list' },
    { action: 'read', record: OPEN },
    { action: 'create', fields: { name: 'd' } },
    { action: 'read', record: OPEN },
    { action: 'update', record: OPEN, fields: { name: 'e' } },
    { action: 'read', record: ANNS },
    { action: 'delete', record: ANNS },
  ]);
});

it.each([
  ['false', () => false, -32005],
  ['1', () => 1, -32005],
  ['a promise of a string', async () => 'true', -32005],
  ['an exception', () => Promise.reject(new Error('Down')), -32603],
])('takes %s for one entry as a refusal of the whole call', async (_, refuse, code) => {
  const isRefused = ({ action, record, fields }) => action !== 'read' && (record ?? fields)?.name !== 'a';
  const { ann, stored } = await open({ authorize: (access) => !isRefused(access) || refuse() });
  for (const [method, params] of [
    ['/User'],
    ['/User/CreateMany', [{ name: 'a' }, { name: 'b' }]],
    [
      '/User/UpdateMany',
      [
        { id: 1, name: 'x' },
        { id: 2, name: 'x' },
      ],
    ],
    ['/User/DeleteMany', { ids: [1, 2] }],
  ])
    expect(await failureOf(ann.call(method, params)), method).toMatchObject({ code });
  expect(stored()).toEqual(ALL);
});

it('answers for an unreadable record as for a missing one', async () => {
  const authorize = (access) => access.action !== 'read' || byOwner(access) || 'truthy';
  const { ann, store, stored } = await open({ authorize });
  const probe = () =>
    Promise.all([
      ann.call('/User'),
      ann.call('/User/GetByIds', { ids: [3, 2] }),
      failureOf(ann.call('/User/3')),
      failureOf(ann.call('/User/3/Update', { name: 7 })),
      failureOf(
        ann.call('/User/UpdateMany', [
          { id: 2, name: 'x' },
          { id: 3, name: 'x' },
        ]),
      ),
      failureOf(ann.call('/User/3/Delete')),
      failureOf(ann.call('/User/DeleteMany', { ids: [2, 3] })),
    ]);
  const answers = await probe();
  expect(answers).toMatchObject([[OPEN, ANNS], [ANNS], ...Array(5).fill({ code: 404, data: { id: 3 } })]);
  expect(stored()).toEqual(ALL);
  store.delete([3]);
  expect(await probe()).toEqual(answers);
});

describe('a write that waits for its turn', () => {
  async function openHeld(...rest) {
    const held = new Arrivals();
    const authorize = (access) =>
      access.fields?.name === 'held' ? new Promise((resolve) => held.add(resolve)) : byOwner(access);
    return { ...(await open({ authorize }, ...rest)), held };
  }

  it('is checked against the record as the write before it left it', async () => {
    const { ann, join, held } = await openHeld();
    const bob = await join('bob');
    const taken = ann.call('/User/1/Update', { name: 'held', owner: 'ann' });
    const admit = await held.next();
    const deleted = failureOf(bob.call('/User/1/Delete'));
    await bob.call('/User/1');
    admit(true);
    await taken;
    expect(await deleted).toMatchObject({ code: 404 });
  });

  it.each(['a cancellation', 'a rotation'])('is not stored after %s', async (cause) => {
    const current = { token: 'secret', epoch: 1 };
    const { ann, held, stored } = await openHeld(
      { session: { current: () => current } },
      { token: 'secret' },
    );
    const controller = new AbortController();
    const created = failureOf(ann.call('/User/Create', { name: 'held' }, { signal: controller.signal }));
    const admit = await held.next();
    if (cause === 'a rotation') current.epoch++;
    else controller.abort();
    await ann.call('rpc.ping');
    admit(true);
    await created;
    await ann.handshake('secret');
    await ann.call('/User/1/Update', {});
    expect(stored()).toEqual(ALL);
  });
});

describe('notifications', () => {
  it('go to the others, with the part that each may read', async () => {
    const { ann, watch } = await open();
    const [bob, cy, own] = [await watch('bob'), await watch('cy'), []];
    ann.on('/User/CreateMany', (params) => own.push(params));
    const [open4, , bobs6] = await ann.call('/User/CreateMany', ALL);
    await ann.call('/User/2/Update', { name: 'x' });
    const given = await ann.call('/User/2/Update', { owner: 'bob' });
    await ann.call('/User/DeleteMany', { ids: [5, 4] });
    await ann.call('/User/1/Delete');
    await ann.call('/User');
    const deletions = [
      ['/User/DeleteMany', [open4]],
      ['/User/1/Delete', OPEN],
    ];
    expect(await bob()).toEqual([
      ['/User/CreateMany', [open4, bobs6]],
      ['/User/2/Update', given],
      ...deletions,
    ]);
    expect(await cy()).toEqual([['/User/CreateMany', [open4]], ...deletions]);
    expect(own).toEqual([]);
  });

  it('skip a connection for which authorize throws', async () => {
    const authorize = ({ connection }) => connection.data !== 'bob' || Promise.reject(new Error('Down'));
    const { ann, watch, errors } = await open({ authorize });
    const [bob, cy] = [await watch('bob'), await watch('cy')];
    await ann.call('/User/1/Delete');
    expect([await bob(), await cy(), errors.all]).toEqual([
      [],
      [['/User/1/Delete', OPEN]],
      [new Error('Down')],
    ]);
  });

  it('skip a connection without a session', async () => {
    const session = { current: () => ({ token: 'secret', epoch: 1 }) };
    const { ann, watch } = await open({}, { session }, { token: 'secret' });
    const bob = await watch('bob');
    await ann.call('/User/1/Delete');
    expect(await bob()).toEqual([]);
  });
});

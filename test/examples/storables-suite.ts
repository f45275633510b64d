// What the storables example must do on either database. It starts with the records of samples.js.
import { expect, test } from 'vitest';
import { NAMES, startStorables } from './storables-client.js';

const employee = (fields) => ({ type: 'employee', name: 'Cy', vacationDays: 20, ...fields });
const fileOf = (size) => ({
  name: 'a.html',
  base64: Buffer.from(Array.from({ length: size }, (_, index) => index % 256)).toString('base64'),
});

export function storablesSuite(newDatabase) {
  const start = async () => startStorables(await newDatabase());

  test('stores each kind of field unchanged, and has it after a crash', async () => {
    const database = await newDatabase();
    const { call, everything, child, exited } = await startStorables(database);
    const fields = {
      type: 'contractor',
      name: `𝒵oë o'"\\ ?; --`,
      email: 'zoe@example.com',
      role: 'admin',
      isActive: false,
      birthday: '1000-01-01',
      startsAt: '23:59',
      teamId: 2,
      hourlyRate: 0.1 + 0.2,
    };
    const given = { ...fields, reviewedAt: '2024-03-01T01:30:00.125+02:00', skillIds: [2, 1, 2] };
    const zoe = {
      ...fields,
      id: 3,
      initials: '𝒵O?-',
      reviewedAt: '2024-02-29T23:30:00.125Z',
      skillIds: [1, 2],
    };
    expect(await call('/User/Create', given)).toEqual(zoe);
    expect(await call('/User/3/Update', { name: 'zed' })).toEqual({ ...zoe, name: 'zed', initials: 'Z' });
    expect(await call('/User/3/Update', {})).toMatchObject({ name: 'zed' });

    const empty = {
      email: null,
      birthday: null,
      startsAt: null,
      reviewedAt: null,
      teamId: null,
      skillIds: [],
    };
    const defaults = { ...empty, initials: 'C', role: 'member', isActive: true };
    expect(await call('/User/CreateMany', [employee(), employee()])).toEqual(
      [4, 5].map((id) => employee({ ...defaults, id })),
    );
    expect(await call('/User/1/Update', empty)).toMatchObject({ ...empty, role: 'lead' });

    const names = ['a', 'A', 'ä', '😀', '😁', '007', 'x'.repeat(40)];
    const teams = await call(
      '/Team/CreateMany',
      names.map((name) => ({ name, color: '#0000FF' })),
    );
    expect(teams.map(({ name, color }) => [name, color])).toEqual(names.map((name) => [name, '#0000ff']));
    expect(await call('/Team/1/Update', { color: '#ffffff' })).toMatchObject({ color: '#ffffff' });

    // Subclasses with their own tables have their own ids and their own unique values.
    const laptop = { serial: 'X', ownerId: 3, memoryGb: 16 };
    const phone = { serial: 'X', ownerId: null, number: '+12025550199' };
    expect(await call('/Laptop/Create', laptop)).toEqual({ ...laptop, id: 2 });
    expect(await call('/Phone/Create', phone)).toEqual({ ...phone, id: 2 });

    expect(await call('/User/5/Delete')).toMatchObject({ id: 5 });
    const stored = await everything();
    child.kill('SIGKILL');
    await exited;
    const again = await startStorables(database);
    expect(await again.everything()).toEqual(stored);
    expect(await again.call('/User/Create', employee())).toMatchObject({ id: 6 });
  });

  test('refuses a bad field or a violation clearly, changes nothing, and tells nobody', async () => {
    const { call, fails, everything, follow } = await start();
    await call('/User/Create', employee({ teamId: 1, skillIds: [1] }));
    const before = await everything();
    const followers = await Promise.all(NAMES.map(follow));

    const badFields = [
      ...['', ' ', 'x'.repeat(41), 'a\0b', '\ud800', null].map((name) => ({ name })),
      ...['2023-02-29', '0999-12-31'].map((birthday) => ({ birthday })),
      ...['2024-01-01T00:00:00', '9999-12-31T23:00:00-02:00', 'x'].map((reviewedAt) => ({ reviewedAt })),
      ...[1.5, 366, '3'].map((vacationDays) => ({ vacationDays })),
      ...[[0], Array(21).fill(1)].map((skillIds) => ({ skillIds })),
      ...[{ email: 'x' }, { role: 'king' }, { isActive: 1 }, { startsAt: '24:00' }, { type: 'robot' }],
      { initials: 'X' },
    ];
    for (const fields of badFields) {
      for (const error of [
        await fails('/User/Create', employee(fields)),
        await fails('/User/1/Update', fields),
      ]) {
        expect(error.code).toBe(-32602);
        expect(JSON.stringify(error.data.issues)).toContain(Object.keys(fields)[0]);
      }
    }
    for (const fields of [{ color: 'red' }, { memberIds: [] }])
      expect((await fails('/Team/1/Update', fields)).code).toBe(-32602);
    expect((await fails('/User/Create', employee({ hourlyRate: 1 }))).code).toBe(-32602);

    // In each list, an entry that is fine comes first.
    const moved = { id: 3, name: 'Moved', teamId: 2, skillIds: [2] };
    const violations = [
      [
        '/User/CreateMany',
        [employee({ teamId: 1 }), employee({ email: 'ADA@example.com' })],
        'Another User has the email ada@example.com',
      ],
      ['/Skill/CreateMany', [{ name: 'Go' }, { name: 'Go ' }], 'Another Skill has the name Go'],
      ['/Team/2/Update', { name: 'Engines' }, 'Another Team has the name Engines'],
      ['/Laptop/Create', { serial: 'L-1001', memoryGb: 8 }, 'Another Laptop has the serial L-1001'],
      ['/User/UpdateMany', [moved, { id: 2, teamId: 9 }], 'No Team has the id 9'],
      ['/User/UpdateMany', [moved, { id: 2, skillIds: [1, 9] }], 'No Skill has the id 9'],
      ['/Phone/1/Update', { ownerId: 2 ** 40 }, `No User has the id ${2 ** 40}`],
      ['/User/UpdateMany', [moved, { id: 2, type: 'employee' }], 'User 2 cannot change its type'],
      ['/User/1/Update', { hourlyRate: 1 }, 'User 1 is of the type employee, which has no hourlyRate'],
      ['/User/DeleteMany', { ids: [3, 1] }, 'User 1 still has a device'],
      ['/Team/1/Delete', undefined, 'Team 1 still has members'],
      ['/Skill/2/Delete', undefined, 'Skill 2 still has users'],
    ];
    for (const [method, params, message] of violations)
      expect(await fails(method, params)).toMatchObject({ code: 409, message });
    expect((await fails('/User/1/Update', { teamId: 9 })).data).toEqual({ field: 'teamId', id: 9 });
    expect((await fails('/Skill/Create', { name: 'SQL' })).data).toEqual({ field: 'name', value: 'SQL' });
    expect((await fails('/User/UpdateMany', [moved, { id: 9 }])).code).toBe(404);

    expect(await everything()).toEqual(before);
    for (const [index, name] of NAMES.entries()) {
      await call(`/${name}/1/Update`, {});
      expect((await followers[index]()).put).toEqual([before[index][0]]);
    }
  });

  test('tells of each record whose reverse link changed, also while writes race', async () => {
    const { call, follow } = await start();
    const [nextTeams, nextSkills] = [await follow('Team'), await follow('Skill')];
    const linksIn = ({ put }) =>
      Object.fromEntries(put.map((each) => [each.id, each.memberIds ?? each.userIds]));
    const nextLinks = async () => [linksIn(await nextTeams()), linksIn(await nextSkills())];

    await call('/User/Create', employee({ teamId: 1, skillIds: [1] }));
    expect(await nextLinks()).toEqual([{ 1: [1, 3] }, { 1: [1, 3] }]);
    await call('/User/3/Update', { name: 'No link changes' });
    await call('/User/3/Update', { teamId: 2, skillIds: [1, 2] });
    expect(await nextLinks()).toEqual([{ 1: [1], 2: [2, 3] }, { 2: [1, 2, 3] }]);
    await call('/User/UpdateMany', [
      { id: 2, teamId: 1 },
      { id: 1, teamId: 2 },
    ]);
    expect(linksIn(await nextTeams())).toEqual({ 1: [2], 2: [1, 3] });
    await call('/User/3/Delete');
    expect(await nextLinks()).toEqual([{ 2: [1] }, { 1: [1], 2: [1, 2] }]);

    // Left to their routers, the renames would run between the moves.
    const rounds = Array.from({ length: 10 }, (_, round) => round);
    await Promise.all([
      ...rounds.map((round) => call('/User/1/Update', { teamId: 1 + (round % 2) })),
      ...rounds.map((round) => call('/Team/1/Update', { name: `Round ${round}` })),
    ]);
    for (const round of rounds)
      expect((await nextTeams()).put[0]).toMatchObject({
        name: 'Engines',
        memberIds: round % 2 ? [2] : [1, 2],
      });
    for (const round of rounds)
      expect((await nextTeams()).put).toMatchObject([{ name: `Round ${round}`, memberIds: [2] }]);
  });

  test('bounds a file and a table, and reads by pages', async () => {
    const { call, fails } = await start();
    for (const size of [0, 256 * 1024]) {
      const handbook = fileOf(size);
      expect((await call('/Team/2/Update', { handbook })).handbook).toEqual({ name: 'a.html', size });
      await call('/Team/2/Update', { name: `Size ${size}` });
      expect(await call('/Team/2/Handbook')).toEqual(handbook);
    }
    for (const handbook of [fileOf(256 * 1024 + 1), { name: '../a', base64: '' }, { name: 'a', base64: '!' }])
      expect((await fails('/Team/2/Update', { handbook })).code).toBe(-32602);
    expect((await call('/Team/2/Update', { handbook: null })).handbook).toBe(null);
    for (const id of ['2', '9', '1x']) expect((await fails(`/Team/${id}/Handbook`)).code).toBe(404);

    const skills = (count) => Array.from({ length: count }, (_, index) => ({ name: `Skill ${index}` }));
    const full = { code: 409, message: 'Skill holds at most 1000 records' };
    expect(await fails('/Skill/CreateMany', skills(999))).toMatchObject(full);
    const created = await call('/Skill/CreateMany', skills(998));
    expect(created).toMatchObject(skills(998));
    expect(await call('/Skill', { limit: 2, after: created[9].id })).toEqual(created.slice(10, 12));
    expect(await call('/Skill/GetByIds', { ids: [created[5].id, 5000] })).toEqual([created[5]]);
  });
}

// Something to look at in an empty database.

export async function addSamples(stores) {
  for (const store of Object.values(stores))
    if ((await store.list({ limit: 1, after: 0 })).length > 0) return;

  const handbook = { name: 'handbook.txt', base64: btoa('Write the test first.\n') };
  const [engines, design] = await stores.Team.create([
    { name: 'Engines', color: '#1a5fd0', handbook },
    { name: 'Design', color: '#d9480f' },
  ]);
  const [sql, drawing] = await stores.Skill.create([{ name: 'SQL' }, { name: 'Drawing' }]);
  const [ada, bob] = await stores.User.create([
    {
      type: 'employee',
      name: 'Ada Byron',
      email: 'ada@example.com',
      role: 'lead',
      birthday: '1985-12-10',
      startsAt: '08:30',
      reviewedAt: '2025-03-14T15:00:00.000Z',
      teamId: engines.id,
      skillIds: [sql.id, drawing.id],
      vacationDays: 30,
    },
    { type: 'contractor', name: 'Bob Hale', teamId: design.id, skillIds: [drawing.id], hourlyRate: 87.5 },
  ]);
  await stores.Laptop.create([{ serial: 'L-1001', ownerId: ada.id, memoryGb: 32 }]);
  await stores.Phone.create([{ serial: 'P-2001', ownerId: bob.id, number: '+12025550100' }]);
}

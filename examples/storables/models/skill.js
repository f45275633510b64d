// A skill has the reverse of a user's many-to-many link.
import { z } from 'zod';
import { linkedIds, text } from './fields.js';

export const skill = {
  name: 'Skill',
  table: 'skills',
  schema: z.strictObject({ name: text(40) }),
  uniqueField: 'name',
  whenLinked: 'still has users',

  toRow: ({ name }) => ({ name }),

  async toRecords(rows, trx) {
    const usersOf = await linkedIds(trx, rows, { table: 'user_skills', link: 'skill_id', column: 'user_id' });
    return rows.map((row) => ({ id: row.id, name: row.name, userIds: usersOf(row) }));
  },
};

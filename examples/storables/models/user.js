// Employees and contractors are subclasses of a user that share one table, with a type column.
import { RpcError } from 'finwire/rpc';
import { z } from 'zod';
import { date, dateTime, id, ifSet, linkedIds, text, time } from './fields.js';
import { skill } from './skill.js';
import { team } from './team.js';

const SUBCLASSES = {
  employee: { vacationDays: z.int().min(0).max(365) },
  contractor: { hourlyRate: z.number().min(0).max(10_000) },
};
export const USER_TYPES = Object.keys(SUBCLASSES);
export const ROLES = ['member', 'lead', 'admin'];

// The defaults are the table's. One in the schema would also apply to each update that leaves its field out.
const base = z.strictObject({
  name: text(40),
  email: z.email().max(100).toLowerCase().nullish(),
  role: z.enum(ROLES).optional(),
  isActive: z.boolean().optional(),
  birthday: date.nullish(),
  startsAt: time.schema.nullish(),
  reviewedAt: dateTime.schema.nullish(),
  teamId: id.nullish(),
  skillIds: z.array(id).max(20).optional(),
});

const initialsOf = (name) => name.replace(/(\S)\S*\s*/gu, '$1').toUpperCase();

export const user = {
  name: 'User',
  table: 'users',
  schema: z.discriminatedUnion(
    'type',
    USER_TYPES.map((type) => base.extend({ type: z.literal(type), ...SUBCLASSES[type] })),
  ),
  updateSchema: base
    .extend({ type: z.enum(USER_TYPES), ...SUBCLASSES.employee, ...SUBCLASSES.contractor })
    .partial(),
  uniqueField: 'email',
  whenLinked: 'still has a device',
  links: [
    { field: 'teamId', to: team, hasReverse: true },
    { field: 'skillIds', to: skill, hasReverse: true },
  ],

  /** `updateSchema` does not see the record, so it cannot tell which subclass this is. */
  checkUpdate({ id, type }, fields) {
    if (fields.type !== undefined && fields.type !== type)
      throw new RpcError(409, `User ${id} cannot change its type`, { field: 'type', id });
    const field = Object.keys(fields).find(
      (name) => name !== 'type' && !(name in base.shape || name in SUBCLASSES[type]),
    );
    if (field)
      throw new RpcError(409, `User ${id} is of the type ${type}, which has no ${field}`, { field, id });
  },

  toRow: (fields) => ({
    type: fields.type,
    name: fields.name,
    mail_address: fields.email,
    role: fields.role,
    is_active: ifSet(Number)(fields.isActive),
    birthday: fields.birthday,
    starts_at: time.toColumn(fields.startsAt),
    reviewed_at: dateTime.toColumn(fields.reviewedAt),
    team_id: fields.teamId,
    vacation_days: fields.vacationDays,
    hourly_rate: fields.hourlyRate,
  }),

  async afterWrite(trx, id, { skillIds }) {
    if (skillIds === undefined) return;
    await trx.deleteFrom('user_skills').where('user_id', '=', id).execute();
    const rows = [...new Set(skillIds)].map((skillId) => ({ user_id: id, skill_id: skillId }));
    if (rows.length > 0) await trx.insertInto('user_skills').values(rows).execute();
  },

  async toRecords(rows, trx) {
    const skillsOf = await linkedIds(trx, rows, {
      table: 'user_skills',
      link: 'user_id',
      column: 'skill_id',
    });
    return rows.map((row) => ({
      id: row.id,
      type: row.type,
      name: row.name,
      initials: initialsOf(row.name),
      email: row.mail_address,
      role: row.role,
      isActive: row.is_active === 1,
      birthday: row.birthday,
      startsAt: time.fromColumn(row.starts_at),
      reviewedAt: dateTime.fromColumn(row.reviewed_at),
      teamId: row.team_id,
      skillIds: skillsOf(row),
      ...(row.type === 'employee' ? { vacationDays: row.vacation_days } : { hourlyRate: row.hourly_rate }),
    }));
  },
};

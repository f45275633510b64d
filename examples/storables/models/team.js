// A team has a custom column type, an uploaded file, and the reverse of a user's one-to-many link.
import { RpcError } from 'finwire/rpc';
import { z } from 'zod';
import { color, ifSet, linkedIds, text } from './fields.js';

const MAX_FILE_BYTES = 256 * 1024;

const upload = z.strictObject({
  name: text(100).regex(/^[^/\\]*$/, 'Expected a name without a folder'),
  base64: z
    .base64()
    .refine((value) => Buffer.byteLength(value, 'base64') <= MAX_FILE_BYTES, 'A file has at most 256 KiB'),
});
const schema = z.strictObject({ name: text(40), color: color.schema, handbook: upload.nullish() });

export const team = {
  name: 'Team',
  table: 'teams',
  // Not the file itself, which would go out with every list and every change.
  columns: ['id', 'name', 'color', 'handbook_name', 'handbook_size'],
  schema,
  uniqueField: 'name',
  whenLinked: 'still has members',

  toRow: ({ name, color: value, handbook }) => ({
    name,
    color: color.toColumn(value),
    handbook_name: ifSet((file) => file.name)(handbook),
    handbook_size: ifSet((file) => Buffer.byteLength(file.base64, 'base64'))(handbook),
    handbook: ifSet((file) => Buffer.from(file.base64, 'base64'))(handbook),
  }),

  async toRecords(rows, trx) {
    const membersOf = await linkedIds(trx, rows, { table: 'users', link: 'team_id', column: 'id' });
    return rows.map((row) => ({
      id: row.id,
      name: row.name,
      color: color.fromColumn(row.color),
      handbook: ifSet((name) => ({ name, size: row.handbook_size }))(row.handbook_name),
      memberIds: membersOf(row),
    }));
  },
};

/** A file leaves only as JSON. It has no URL, so no browser can be led to run it. */
export async function readHandbook(db, id) {
  const query = db.selectFrom('teams').select(['handbook_name', 'handbook']);
  // MariaDB would read "1x" as 1.
  const row = /^[1-9]\d{0,9}$/.test(id) && (await query.where('id', '=', Number(id)).executeTakeFirst());
  if (!row?.handbook_name) throw new RpcError(404, 'No team with this id has a handbook');
  return { name: row.handbook_name, base64: Buffer.from(row.handbook).toString('base64') };
}

// Fields that the models share. Each admits only what both databases store unchanged.
import { sql } from 'kysely';
import { z } from 'zod';

export const id = z.int().positive();

/** SQLite ignores a column's size and ends a text at a NUL, and UTF-8 has no half of a surrogate pair. */
export const text = (size) =>
  z
    .string()
    .trim()
    .min(1)
    .max(size)
    .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'Expected printable characters');

/** Leaves `null`, and the `undefined` of a field that an update does not set, as they are. */
export const ifSet = (convert) => (value) => (value === null || value === undefined ? value : convert(value));

const inYears = [(value) => /^[1-9]\d{3}-/.test(value), 'Expected a year from 1000 to 9999'];

export const date = z.iso.date().refine(...inYears);

export const time = {
  schema: z.iso.time({ precision: -1, error: 'Expected a time such as 09:30' }),
  toColumn: ifSet((value) => `${value}:00`),
  fromColumn: ifSet((value) => value.slice(0, 5)),
};

/** Stored in UTC, to the millisecond. */
export const dateTime = {
  schema: z.iso
    .datetime({ offset: true })
    .transform((value) => new Date(value).toISOString())
    .refine(...inYears),
  toColumn: ifSet((value) => value.replace('T', ' ').replace('Z', '')),
  fromColumn: ifSet((value) => new Date(`${value.replace(' ', 'T')}Z`).toISOString()),
};

/** A custom column type: `#rrggbb` in a record, and three bytes in the table. */
export const color = {
  columnType: sql`mediumint unsigned`,
  schema: z.string().regex(/^#[0-9a-f]{6}$/i, 'Expected a color such as #1a5fd0'),
  toColumn: ifSet((value) => Number.parseInt(value.slice(1), 16)),
  fromColumn: (value) => `#${value.toString(16).padStart(6, '0')}`,
};

/** Resolves with a function that gives, for one of `rows`, the sorted `column` of the rows that link to it. */
export async function linkedIds(trx, rows, { table, link, column }) {
  const lists = new Map(rows.map((row) => [row.id, []]));
  const query = trx.selectFrom(table).select([link, column]).orderBy(column);
  for (const row of await query.where(link, 'in', [...lists.keys()]).execute()) {
    lists.get(row[link]).push(row[column]);
  }
  return (row) => lists.get(row.id);
}

// The tables, the same on both databases.
import { sql } from 'kysely';
import { color } from './models/fields.js';
import { ROLES, USER_TYPES } from './models/user.js';

const required = (column) => column.notNull();
const unique = (column) => column.notNull().unique();
const linkTo = (table) => (column) => column.references(`${table}.id`);
const oneOf = (column, name, values) =>
  column.notNull().check(sql`${sql.ref(name)} in (${sql.join(values.map((value) => sql.lit(value)))})`);

export async function createTables(db, tableOptions) {
  const table = (name) => db.schema.createTable(name).ifNotExists().modifyEnd(tableOptions);
  const withId = (name) => table(name).addColumn('id', 'integer', (id) => id.primaryKey().autoIncrement());
  const device = (name) =>
    withId(name).addColumn('serial', 'varchar(20)', unique).addColumn('owner_id', 'integer', linkTo('users'));

  const tables = [
    withId('teams')
      .addColumn('name', 'varchar(40)', unique)
      .addColumn('color', color.columnType, required)
      .addColumn('handbook_name', 'varchar(100)')
      .addColumn('handbook_size', 'integer')
      .addColumn('handbook', sql`mediumblob`),
    withId('skills').addColumn('name', 'varchar(40)', unique),
    withId('users')
      .addColumn('type', 'varchar(10)', (column) => oneOf(column, 'type', USER_TYPES))
      .addColumn('name', 'varchar(40)', required)
      .addColumn('mail_address', 'varchar(100)', (column) => column.unique())
      .addColumn('role', 'varchar(10)', (column) => oneOf(column, 'role', ROLES).defaultTo('member'))
      .addColumn('is_active', 'boolean', (column) => column.notNull().defaultTo(true))
      .addColumn('birthday', 'date')
      .addColumn('starts_at', 'time')
      .addColumn('reviewed_at', 'datetime(3)')
      .addColumn('team_id', 'integer', linkTo('teams'))
      .addColumn('vacation_days', 'integer')
      .addColumn('hourly_rate', 'double precision'),
    table('user_skills')
      .addColumn('user_id', 'integer', (column) => linkTo('users')(column).onDelete('cascade'))
      .addColumn('skill_id', 'integer', linkTo('skills'))
      .addPrimaryKeyConstraint('user_skills_key', ['user_id', 'skill_id']),
    device('laptops').addColumn('memory_gb', 'integer', required),
    device('phones').addColumn('number', 'varchar(16)', required),
  ];
  for (const each of tables) await each.execute();
}

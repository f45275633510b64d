// Opens SQLite or MariaDB, and hides the ways in which they differ.
import { CompiledQuery, Kysely, MysqlDialect, SqliteDialect, sql } from 'kysely';
import { createTables } from './tables.js';

export const isUniqueViolation = ({ code }) => code === 'SQLITE_CONSTRAINT_UNIQUE' || code === 'ER_DUP_ENTRY';
export const isStillLinked = ({ code }) =>
  code === 'SQLITE_CONSTRAINT_FOREIGNKEY' || code === 'ER_ROW_IS_REFERENCED_2';

const onCreateConnection = (statement) => (connection) =>
  connection.executeQuery(CompiledQuery.raw(statement));

async function sqlite(file) {
  const { default: Database } = await import('libsql');
  const dialect = new SqliteDialect({
    database: () => new Database(file),
    onCreateConnection: onCreateConnection('pragma foreign_keys = on'),
  });
  return { dialect, tableOptions: sql``, description: `the SQLite file ${file}` };
}

async function mariadb(url) {
  const { createPool } = await import('mysql2');
  const dialect = new MysqlDialect({
    // Dates stay text, so that no time zone moves them.
    pool: createPool({ uri: url, dateStrings: true }),
    // This also turns off NO_BACKSLASH_ESCAPES, under which mysql2's quoting would not hold.
    onCreateConnection: onCreateConnection("set session sql_mode = 'STRICT_ALL_TABLES'"),
  });
  // By default, MariaDB takes "a", "A" and "ä" for one value of a unique column. SQLite does not.
  const tableOptions = sql`engine InnoDB character set utf8mb4 collate utf8mb4_nopad_bin`;
  const { host, pathname } = new URL(url);
  return { dialect, tableOptions, description: `MariaDB at ${host}${pathname}` };
}

/** `place` is a file's path or MariaDB's URL. Creates the tables that are missing. `description` has no password. */
export async function openDatabase(place) {
  const isMariadb = /^(mariadb|mysql):\/\/[^/]+\/[^/?]/.test(place) && URL.canParse(place);
  // libSQL would dial other URLs. One letter before a colon is a drive.
  if (!isMariadb && (place === '' || /^[a-z][a-z\d+.-]+:/i.test(place))) {
    throw new Error('--database takes a file, or a URL such as mariadb://user:password@127.0.0.1/storables');
  }
  const { dialect, tableOptions, description } = await (isMariadb ? mariadb(place) : sqlite(place));
  const db = new Kysely({ dialect });
  await createTables(db, tableOptions).catch((error) => {
    throw new Error(`Cannot use ${description}: ${error.message || error.code}`);
  });
  return { db, description };
}

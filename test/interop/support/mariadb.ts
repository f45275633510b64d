// A MariaDB server in a temporary folder. It has no accounts, so it takes any name and password.
import { createConnection } from 'mysql2/promise';
import { launchBroker } from './broker.js';
import { LOOPBACK } from './peer-process.js';
import { findProgram } from './programs.js';

/**
 * Resolves with `{ port, createDatabase(), kill(), restart(), stop() }`. `settings` are further flags of the server.
 * The caller must `stop()` it.
 */
export async function launchMariadb(settings = []) {
  const program = findProgram('mariadbd', {
    debianPackage: 'mariadb-server-core',
    setting: 'FINWIRE_MARIADB',
  });
  const broker = await launchBroker(program, {
    configure: ({ port, folder }) => ({
      args: [
        '--no-defaults',
        `--datadir=${folder}`,
        `--socket=${folder}/socket`,
        `--bind-address=${LOOPBACK}`,
        `--port=${port}`,
        // It then needs no system tables, which take seconds to make.
        '--skip-grant-tables',
        '--innodb-log-file-size=8M',
        '--innodb-flush-log-at-trx-commit=0',
        ...settings,
      ],
    }),
    ready: /ready for connections/,
  });
  let count = 0;

  /** Resolves with the URL of an empty database. */
  async function createDatabase() {
    const [url, name] = [`mariadb://tester:secret@${LOOPBACK}:${broker.port}/`, `test${++count}`];
    const connection = await createConnection(url);
    await connection.query(`create database ${name}`).finally(() => connection.end());
    return url + name;
  }
  return { ...broker, createDatabase };
}

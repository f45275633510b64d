import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { servePage } from '../shared/page-server.js';

const DEFAULT_FILE = fileURLToPath(new URL('storables.db', import.meta.url));

try {
  const options = {
    port: { type: 'string', default: '8080' },
    database: { type: 'string', default: DEFAULT_FILE },
  };
  const { port, database } = parseArgs({ options }).values;
  // Only now, so that a missing package is reported below.
  const { openDatabase } = await import('./database.js');
  const { createStorables } = await import('./server.js');
  const { addSamples } = await import('./samples.js');

  const { db, description } = await openDatabase(database);
  const { server, channels, stores } = createStorables(db);
  await addSamples(stores);
  const folder = new URL('public/', import.meta.url);
  const onClose = () => Promise.all([channels.close(), db.destroy()]);
  const url = await servePage(server, { folder, port, onClose });
  console.log(`The data is in ${description}

Open ${url} in two tabs, and try this in one:
  - Move a user to another team. The user and both teams change in both tabs.
  - Give two teams one name, or delete a team that has members. Nothing changes.
  - Upload a team's handbook, and download it in the other tab.
  - Restart this server. The tabs come back, and so does the data.

Or from a terminal:
  npx finwire call ${url.replace('http', 'ws')}rpc /Skill/Create '{"name":"Juggling"}'`);
} catch (error) {
  console.error(error.message);
  if (error.code === 'ERR_MODULE_NOT_FOUND')
    console.error('This example needs: npm install kysely@0.28 libsql mysql2 zod');
  // Connections to MariaDB would keep the process alive.
  process.exit(1);
}

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startNode } from '../../docs/programs.js';
import { startStorables } from '../../examples/storables-client.js';
import { storablesSuite } from '../../examples/storables-suite.js';
import { startAddress } from '../support/broker.js';
import { launchMariadb } from '../support/mariadb.js';

let mariadb;
beforeAll(async () => {
  // The example must depend on none of the server's defaults.
  const settings = [
    '--sql-mode=NO_BACKSLASH_ESCAPES',
    '--character-set-server=latin1',
    '--default-time-zone=+05:00',
  ];
  mariadb = await launchMariadb(settings);
});
afterAll(() => mariadb?.stop());

describe('the storables example on MariaDB', () => {
  storablesSuite(() => mariadb.createDatabase());

  test('gives a gap when a write loses the database, and goes on once it is back', async () => {
    const relay = await startAddress(mariadb);
    const url = Object.assign(new URL(await mariadb.createDatabase()), { port: relay.port });
    const { call, fails, follow } = await startStorables(url.href);
    const next = await follow('Team');

    // MariaDB gets the commit, and the example never hears its answer.
    for (const socket of relay.sockets) {
      let sent = '';
      socket.on('data', (data) => {
        sent += data;
        if (/update `users`.*commit$/s.test(sent)) socket.end();
      });
    }
    expect((await fails('/User/1/Update', { teamId: 2 })).code).toBe(-32603);
    expect((await next()).type).toBe('gap');
    await expect.poll(() => call('/Team/2'), { timeout: 10_000 }).toMatchObject({ memberIds: [1, 2] });
  });

  test('names a database that is missing, and prints no password', async () => {
    const url = await mariadb.createDatabase();
    const { printed } = await startStorables(url);
    expect((await printed(/.*finwire call/s))[0]).toMatch(
      /^The data is in MariaDB at 127.0.0.1:\d+\/test\d+\n/,
    );
    const { exited } = startNode(['examples/storables/main.js', '--port', '0', '--database', `${url}x`]);
    const output = expect.stringMatching(
      /^Cannot use MariaDB at 127.0.0.1:\d+\/\w+: Unknown database '\w+'\n$/,
    );
    expect(await exited).toEqual({ code: 1, output });
  });
});

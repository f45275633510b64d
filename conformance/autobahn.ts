// npm run autobahn: runs Autobahn|Testsuite against the server and the client, and prints the counts.
import { mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { core, dropIn } from './echoes.js';
import { AGENT, type Run, testClient, testServer } from './roles.js';

const USAGE = `Usage: npm run autobahn -- [--role server|client] [--cases '1.*,7.3.*'] [--drop-in]
Runs all cases in both roles by default. --drop-in tests finwire/ws in place of finwire.
Uses wstest from PATH, or the one that WSTEST names.`;
const ROLES = new Map<string, (run: Run) => Promise<void>>([
  ['server', testServer],
  ['client', testClient],
]);
const PASSING = ['OK', 'INFORMATIONAL'];

interface Verdict {
  readonly behavior: string;
  readonly behaviorClose: string;
}

/** Returns whether every case passed, in its closing too. */
function printCounts(role: string, folder: string): boolean {
  const report = JSON.parse(readFileSync(join(folder, 'index.json'), 'utf8'));
  const verdicts = Object.entries<Verdict>(report[AGENT] ?? {});
  const counts = new Map<string, number>();
  for (const [, { behavior }] of verdicts) counts.set(behavior, (counts.get(behavior) ?? 0) + 1);
  const faults = verdicts.filter(
    ([, { behavior, behaviorClose }]) => !PASSING.includes(behavior) || !PASSING.includes(behaviorClose),
  );

  const summary = [...counts].map(([behavior, count]) => `${count} ${behavior}`).join(', ');
  console.log(
    `${role}: ${summary || 'nothing'} of ${verdicts.length} cases. See ${join(folder, 'index.html')}`,
  );
  for (const [id, { behavior, behaviorClose }] of faults) {
    console.log(`  ${id}: ${behavior}, closing ${behaviorClose}`);
  }
  return verdicts.length > 0 && faults.length === 0;
}

/** One line for each group of cases, such as 6.4. */
function progressOf(role: string): (id: string) => void {
  let lastGroup = '';
  return (id) => {
    const group = id.split('.').slice(0, 2).join('.');
    if (group !== lastGroup) console.error(`${role}: running ${group}`);
    lastGroup = group;
  };
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: {
      role: { type: 'string' },
      cases: { type: 'string' },
      'drop-in': { type: 'boolean' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) return console.log(USAGE);
  if (values.role !== undefined && !ROLES.has(values.role)) throw new Error(USAGE);

  const echo = values['drop-in'] ? dropIn : core;
  const root = mkdtempSync(join(tmpdir(), 'finwire-autobahn-'));
  for (const [role, test] of ROLES) {
    if ((values.role ?? role) !== role) continue;
    const folder = join(root, role);
    mkdirSync(folder);
    await test({ echo, cases: (values.cases ?? '*').split(','), folder, onCase: progressOf(role) });
    if (!printCounts(role, folder)) process.exitCode = 1;
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exit(2);
});

#!/usr/bin/env node
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { call } from './commands/call.js';
import { client } from './commands/client.js';
import { type Command, commonFlags, formatHelp } from './commands/command.js';
import { echo } from './commands/echo.js';
import { rpc } from './commands/rpc.js';
import { ExitCode, report } from './exit.js';
import { parseFlags } from './flags/parse.js';

/** Any other first word belongs to the client. A URL needs its scheme, so it never clashes with these. */
const subcommands = new Map<string, Command>([
  ['echo', echo],
  ['rpc', rpc],
  ['call', call],
]);

/** How long a silent peer or a stuck pipe may hold up Ctrl-C. */
const GRACE_MS = 2000;

async function main(args: string[]): Promise<void> {
  const subcommand = subcommands.get(args[0]);
  const command: Command = subcommand ?? client;
  const { values, operands } = parseFlags(
    { ...command.flags, ...commonFlags },
    args.slice(subcommand ? 1 : 0),
  );
  const help = formatHelp(command, subcommand ? [subcommand] : [client, ...subcommands.values()]);

  if (args.length === 0) {
    process.stderr.write(help);
    process.exitCode = ExitCode.usage;
  } else if (values.help) {
    process.stdout.write(help);
  } else if (values.version) {
    process.stdout.write(`${createRequire(import.meta.url)('../../package.json').version}\n`);
  } else {
    const interrupted = watchSignals(command);
    await command.run({ flags: values, operands, interrupted }).catch((error: unknown) => {
      if (!interrupted.aborted) throw error;
    });
  }
}

/** A second signal does not hurry the exit: under `npm start`, one Ctrl-C arrives twice. */
function watchSignals(command: Command): AbortSignal {
  const controller = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM'] as const) {
    process.on(signal, () => {
      process.exitCode = command.runsUntilStopped ? ExitCode.ok : 128 + constants.signals[signal];
      setTimeout(() => process.exit(), GRACE_MS).unref();
      controller.abort();
    });
  }
  return controller.signal;
}

// Losing the reader of a banner or a log is no reason to crash. The client watches its own output.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

main(process.argv.slice(2)).catch((error: unknown) => {
  process.exitCode = report(error);
});

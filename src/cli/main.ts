#!/usr/bin/env node
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { ignore } from '../common/promises.js';
import { call } from './commands/call.js';
import { client } from './commands/client.js';
import type { Command } from './commands/command.js';
import { echo } from './commands/echo.js';
import { rpc } from './commands/rpc.js';
import { ExitCode, report } from './exit.js';
import { type Flags, parseFlags } from './flags/parse.js';
import { formatColumns } from './terminal/output.js';

/** Any other first word belongs to the client. A URL needs its scheme, so it never clashes with these. */
const subcommands = new Map<string, Command>([
  ['echo', echo],
  ['rpc', rpc],
  ['call', call],
]);

const commonFlags = {
  help: { short: 'h', help: 'Show this help' },
  version: { help: 'Show the version' },
} satisfies Flags;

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

/** The usage of each of `listed`, then the flags of `command`. */
function formatHelp(command: Command, listed: readonly Command[]): string {
  const usages = listed.map(({ usage, summary }) => [usage, summary] as const);
  const flags = Object.entries<Flags[string]>({ ...command.flags, ...commonFlags }).map(
    ([name, { short, value, help, repeats }]) =>
      [
        `${short ? `-${short},` : '   '} --${name}${value ? ` <${value.placeholder}>` : ''}`,
        repeats ? `${help} (repeatable)` : help,
      ] as const,
  );
  return `Usage:\n${formatColumns(usages)}\n\nFlags:\n${formatColumns(flags)}\n\n${command.details}\n`;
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
for (const stream of [process.stdout, process.stderr]) stream.on('error', ignore);

main(process.argv.slice(2)).catch((error: unknown) => {
  process.exitCode = report(error);
});

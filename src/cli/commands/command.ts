// What a subcommand declares, and the help that follows from it.
import type { Flags, Values } from '../flags/parse.js';

export interface Invocation<Table extends Flags> {
  readonly flags: Values<Table>;
  readonly operands: readonly string[];
  /** Aborts on Ctrl-C and SIGTERM. The command then has a moment to say goodbye to its peers. */
  readonly interrupted: AbortSignal;
}

export interface Command<Table extends Flags = Flags> {
  readonly usage: string;
  /** One line, for the list of commands. */
  readonly summary: string;
  /** Follows the flags in the help. */
  readonly details: string;
  readonly flags: Table;
  /** For a server a signal is the normal way to end, so it exits with 0. */
  readonly runsUntilStopped?: boolean;
  /** Throws a `Failure` to exit with anything but 0. */
  run(invocation: Invocation<Table>): Promise<void>;
}

export const commonFlags = {
  help: { short: 'h', help: 'Show this help' },
  version: { help: 'Show the version' },
} satisfies Flags;

export function formatColumns(rows: readonly (readonly [string, string])[]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

/** The usage of each of `listed`, then the flags of `command`. */
export function formatHelp(command: Command, listed: readonly Command[]): string {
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

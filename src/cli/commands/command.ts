// What a subcommand declares.
import type { Flags, Values } from '../flags/parse.js';

export interface Invocation<Table extends Flags> {
  readonly flags: Values<Table>;
  readonly operands: readonly string[];
  /** Aborts on Ctrl-C and SIGTERM. The command then has a moment to close its connections. */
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

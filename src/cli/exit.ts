// How the command ends: its exit codes, and what it says about a failure.
import { escapeControls, UsageError } from '../common/errors.js';

/** Scripts rely on these, so a number never changes its meaning. docs/cli.md lists them. */
export const ExitCode = Object.freeze({
  ok: 0,
  failed: 1,
  usage: 2,
  notOpened: 3,
  refused: 4,
  errorReply: 5,
});

/** A failure that the user can act on. */
export class Failure extends Error {
  readonly exitCode: number;
  /** Further lines, such as the flag to change. */
  readonly hints: readonly string[];

  constructor(exitCode: number, message: string, ...hints: (string | undefined)[]) {
    super(message);
    this.exitCode = exitCode;
    this.hints = hints.filter((hint) => hint !== undefined);
  }
}

export function usageFailure(message: string, hint?: string): Failure {
  return new Failure(ExitCode.usage, message, hint);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The code of the innermost cause that has one, such as EADDRINUSE. */
export function rootCodeOf(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  return rootCodeOf(error.cause) ?? (error as NodeJS.ErrnoException).code;
}

/** Prints `error` without its stack, and returns the exit code for it. */
export function report(error: unknown): number {
  const hints = error instanceof Failure ? error.hints : [];
  process.stderr.write(`finwire: ${[messageOf(error), ...hints].map(escapeControls).join('\n')}\n`);
  if (error instanceof Failure) return error.exitCode;
  return error instanceof UsageError ? ExitCode.usage : ExitCode.failed;
}

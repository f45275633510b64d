// Where a handler's exception goes.
import { inspect } from 'node:util';
import { ignore, isThenable } from '../common/promises.js';
import { ConnectionClosedError, escapeControls } from '../protocol/errors.js';
import type { Connection, Logger } from './api.js';
import type { Settings } from './settings.js';

/** Never throws. */
export function reportError(
  { handlers, logger }: Pick<Settings, 'handlers' | 'logger'>,
  error: unknown,
  connection: Connection | undefined,
): void {
  if (handlers.onError === undefined) {
    // Any peer can make a pending drain() or a loop throw by leaving, which is no fault of the program.
    const isRoutine = error instanceof ConnectionClosedError && connection && connection.state !== 'open';
    if (!isRoutine) logError(logger, 'a handler threw', error);
    return;
  }
  const onFailure = (failure: unknown): void => logError(logger, 'onError threw', failure);
  try {
    const result = handlers.onError(error, connection);
    if (isThenable(result)) result.then(undefined, onFailure);
  } catch (failure) {
    onFailure(failure);
  }
}

/** A logger that throws must not take a connection, or the process, with it. */
export function log(logger: Logger | undefined, level: keyof Logger, line: string): void {
  try {
    const result: unknown = logger?.[level](`finwire: ${escapeControls(line)}`);
    if (isThenable(result)) result.then(undefined, ignore);
  } catch {
    // There is nowhere left to report it.
  }
}

/** On one line, as an error's message may quote a peer, whose line breaks would forge entries. */
function logError(logger: Logger | undefined, context: string, error: unknown): void {
  log(logger ?? console, 'error', `${context}: ${show(error).replace(/\n\s*/g, ' | ')}`);
}

function show(thrown: unknown): string {
  try {
    return inspect(thrown);
  } catch {
    return 'a value that cannot be shown';
  }
}

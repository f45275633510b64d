// What monitoring sees: a handler's exception, and a log line and a diagnostics_channel message at each end of a connection.
import { channel } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { type CloseInfo, ConnectionClosedError, escapeControls, quote } from '../common/errors.js';
import { ignore, isThenable } from '../common/promises.js';
import type { Connection, Logger } from './api.js';
import { redactUrl } from './request.js';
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

const connects = channel('finwire.connect');
const disconnects = channel('finwire.disconnect');

/** `server` is undefined for a client's connection. */
export function announceConnect(connection: Connection, server: unknown, logger: Logger | undefined): void {
  if (connects.hasSubscribers) connects.publish({ connection, server });
  if (logger === undefined) return;
  // The query stays out, as it often holds a token.
  const { id, request, remoteAddress = 'a Unix socket' } = connection;
  log(logger, 'debug', `connection ${id} opened on ${quote(redactUrl(request.url))} with ${remoteAddress}`);
}

export function announceDisconnect(
  connection: Connection,
  server: unknown,
  logger: Logger | undefined,
  info: CloseInfo,
): void {
  if (disconnects.hasSubscribers) disconnects.publish({ connection, server, info });
  if (logger === undefined) return;
  const { code, reason, error } = info;
  const line = `connection ${connection.id} closed with ${code}`;
  if (error === undefined) log(logger, 'debug', reason === '' ? line : `${line}: ${quote(reason)}`);
  else log(logger, error.code === 'ERR_CONNECTION_LOST' ? 'info' : 'warn', `${line}: ${error.message}`);
}

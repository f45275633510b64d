// What monitoring sees of a connection: a log line and a diagnostics_channel message at each end of its life.
import { channel } from 'node:diagnostics_channel';
import { type CloseInfo, quote } from '../protocol/errors.js';
import type { Connection, Logger } from './api.js';
import { log } from './report.js';
import { redactUrl } from './request.js';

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

import { wrapError } from '../common/errors.js';
import { WebSocketError } from '../index.js';

export function formatError(message: string): WebSocketError {
  return new WebSocketError('ERR_CLUSTER_FORMAT', message);
}

export function hookError(name: string, cause: unknown): WebSocketError {
  return wrapError('ERR_HANDLER_FAILED', `The cluster's ${name} failed`, cause);
}

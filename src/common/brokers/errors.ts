import { WebSocketError, wrapError } from '../errors.js';
import { isObject } from '../options.js';

/** Redis quotes a command that it does not know, which may be the login. */
const QUOTED_ARGUMENTS = /, with args beginning with:.*/g;
/** Not in a stack's `file:///` URLs, where `@` starts a package's scope. */
const LOGIN_IN_URL = /(?<=:\/\/)(?!\/)\S*@/g;
/** ioredis attaches the command that failed, and Node a URL that it could not parse. */
const PRIVATE_FIELDS = ['command', 'input'];
const MAX_DEPTH = 4;

/** Our own errors pass as they are. */
export function brokerError(context: string, cause: unknown): WebSocketError {
  if (cause instanceof WebSocketError) return cause;
  return wrapError('ERR_BROKER_FAILED', context, withoutPasswords(cause));
}

export function timeoutError(subject: string, timeoutMs: number): WebSocketError {
  return new WebSocketError(
    'ERR_CLUSTER_TIMEOUT',
    `${subject} did not answer within ${timeoutMs} ms (see timeoutMs)`,
  );
}

/** Changes a broker client's error in place, with its causes: it becomes the cause of ours, which is logged whole. */
export function withoutPasswords(error: unknown, depth = 0): unknown {
  if (typeof error === 'string') return error.replace(QUOTED_ARGUMENTS, '').replace(LOGIN_IN_URL, '');
  if (!isObject(error) || depth > MAX_DEPTH) return error;
  for (const field of PRIVATE_FIELDS) Reflect.deleteProperty(error, field);
  for (const field of ['stack', 'message', 'cause']) {
    const value = error[field];
    const cleaned = withoutPasswords(value, depth + 1);
    if (cleaned !== value) Reflect.set(error, field, cleaned);
  }
  if (Array.isArray(error.errors)) for (const each of error.errors) withoutPasswords(each, depth + 1);
  return error;
}

// The errors that the server itself answers with. Those that a flood can cause are shared, as a stack trace costs
// more than a call.
import { RATE_LIMIT_MESSAGE, RpcError, RpcErrorCode } from './errors.js';
import type { SchemaIssue } from './schema.js';

/** A schema can find a fault in every element of a long array. */
const MAX_ISSUES = 20;
/** Each issue may quote the input, in its message or as a key. */
const MAX_ISSUE_TEXT = 500;

export const PARSE_ERROR = new RpcError(RpcErrorCode.parseError, 'Parse error');
export const INVALID_REQUEST = new RpcError(RpcErrorCode.invalidRequest, 'Invalid Request');
export const METHOD_NOT_FOUND = new RpcError(RpcErrorCode.methodNotFound, 'Method not found');
export const INTERNAL_ERROR = new RpcError(RpcErrorCode.internalError, 'Internal error');
export const NO_SESSION = new RpcError(RpcErrorCode.authenticationRequired, 'Authentication required');
export const INVALID_TOKEN = new RpcError(RpcErrorCode.invalidToken, 'Invalid token');
export const SESSION_EXPIRED = new RpcError(RpcErrorCode.sessionExpired, 'Session expired');
export const FORBIDDEN = new RpcError(RpcErrorCode.forbidden, 'Forbidden');
export const RATE_LIMITED = new RpcError(RpcErrorCode.rateLimitExceeded, RATE_LIMIT_MESSAGE);
export const NEEDS_ID = new RpcError(RpcErrorCode.invalidRequest, 'This method takes no notifications');

export function tooLarge(what: string, option: string, limit: number, data?: unknown): RpcError {
  return new RpcError(RpcErrorCode.tooLarge, `${what} is beyond ${option} (${limit})`, data);
}

export class InvalidParams extends RpcError {
  declare readonly data: { readonly issues: readonly SchemaIssue[] };

  constructor(issues: readonly SchemaIssue[]) {
    super(RpcErrorCode.invalidParams, 'Invalid params', { issues: plainIssues(issues) });
  }
}

/** Copies two fields alone, as some libraries' issues hold the whole input. */
function plainIssues(issues: readonly SchemaIssue[]) {
  return issues.slice(0, MAX_ISSUES).map(({ path = [], message }) => ({
    path: Array.from(path, (part) => (typeof part === 'object' ? part.key : part)).map((key) =>
      typeof key === 'number' ? key : shorten(String(key)),
    ),
    message: shorten(message),
  }));
}

export function describeIssues(issues: readonly SchemaIssue[]): string {
  return plainIssues(issues)
    .map(({ path, message }) => (path.length ? `${path.join('.')}: ${message}` : message))
    .join('; ');
}

/** For the formats that have a message but no place for details. */
export function inOneLine(error: RpcError): string {
  return error instanceof InvalidParams
    ? `${error.message}: ${describeIssues(error.data.issues)}`
    : error.message;
}

function shorten(text: string): string {
  return text.length > MAX_ISSUE_TEXT ? `${text.slice(0, MAX_ISSUE_TEXT)}...` : text;
}

// Which failures are worth another try, by what only Node can see: a handshake's response, and a bad certificate.
import { HandshakeError, type WebSocketError } from './errors.js';
import type { RetryPolicy } from './retry.js';

const TRANSIENT_STATUSES = [408, 425, 429];
const PERMANENT_SERVER_STATUSES = [501, 505];
const CERTIFICATE_FAULT = /CERT|UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER/;

/** For one client, as it remembers the last failure. */
export function withVerdicts<Options extends RetryPolicy & { beforeConnect?: unknown }>(
  options: Options,
): Options {
  let wasUnauthorized = false;
  const judge: RetryPolicy['judge'] = (error, hasConnected) => {
    // A token may have expired in a cache, which `beforeConnect` can see from the error.
    const mayRenew = options.beforeConnect !== undefined && !wasUnauthorized;
    wasUnauthorized = error instanceof HandshakeError && error.status === 401;
    const isPermanent = !isTransient(error, hasConnected, mayRenew);
    return { isPermanent, minDelayMs: retryAfterMs(error) * (1 + Math.random() / 4) };
  };
  return { ...options, judge };
}

function isTransient(error: WebSocketError, hasConnected: boolean, mayRenew: boolean): boolean {
  if (error instanceof HandshakeError) {
    const { status } = error;
    if (status === 401 && error.code !== 'ERR_PROXY_REFUSED') return mayRenew;
    return status >= 500 ? !PERMANENT_SERVER_STATUSES.includes(status) : TRANSIENT_STATUSES.includes(status);
  }
  // At first a bad certificate is our configuration. Later it is a captive portal, or a renewal that is late.
  const { code } = (error.cause ?? {}) as { code?: unknown };
  return hasConnected || !CERTIFICATE_FAULT.test(String(code));
}

/** RFC 9110, 10.2.3: seconds or a date. */
function retryAfterMs(error: WebSocketError): number {
  const value = error instanceof HandshakeError ? (error.headers['retry-after'] ?? '') : '';
  return (/^\d+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - Date.now()) || 0;
}

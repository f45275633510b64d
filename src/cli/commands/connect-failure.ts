// A failure to connect, with its exit code and the flag that may cure it.
import { ConnectionClosedError, HandshakeError, UsageError, WebSocketError } from '../../index.js';
import { ExitCode, Failure, messageOf, rootCodeOf } from '../exit.js';

export function explainConnectError(error: unknown): unknown {
  if (error instanceof UsageError) return error;
  if (error instanceof ConnectionClosedError) return new Failure(ExitCode.failed, error.message);
  if (error instanceof HandshakeError)
    return new Failure(ExitCode.refused, error.message, refusalHint(error));
  return new Failure(ExitCode.notOpened, messageOf(error), connectHint(error));
}

function refusalHint({ code, status, headers, message }: HandshakeError): string | undefined {
  if (code === 'ERR_PROXY_REFUSED') {
    return status === 407 ? 'Log in to the proxy with --proxy-user and --proxy-password-file.' : undefined;
  }
  if (status === 401 && /\b(?:basic|digest)\b/i.test(headers['www-authenticate'] ?? '')) {
    return 'Log in with --user and --password-file.';
  }
  return message.includes('maxRedirects') ? 'To follow redirects, raise --max-redirects.' : undefined;
}

function connectHint(error: unknown): string | undefined {
  if (error instanceof WebSocketError && error.code === 'ERR_HANDSHAKE_TIMEOUT') {
    return 'To wait longer, use --connect-timeout.';
  }
  const code = rootCodeOf(error) ?? '';
  const isProxy = messageOf(error).startsWith('Cannot connect to the proxy ');
  if (/SELF_SIGNED|UNABLE_TO_(?:VERIFY|GET_ISSUER)/.test(code)) {
    if (isProxy) return 'Name the authority to trust with --proxy-ca.';
    return 'Name the authority to trust with --ca, or skip the check with --insecure.';
  }
  if (/CERTIFICATE_REQUIRED/.test(code) && !isProxy) return 'Give a client certificate with --cert or --pfx.';
  if (/wrong version number|packet length too long/.test(messageOf(error))) {
    if (isProxy) return 'The proxy does not seem to speak TLS. Try http:// in place of https://.';
    return 'The server does not seem to speak TLS. Try ws:// in place of wss://.';
  }
  return undefined;
}

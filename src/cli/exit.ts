// How the command ends: its exit codes, and what it says about a failure.
import {
  type CloseInfo,
  ConnectionClosedError,
  escapeControls,
  HandshakeError,
  quote,
  UsageError,
  WebSocketError,
} from '../common/errors.js';
import { CloseCode } from '../protocol/close.js';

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

const NORMAL_CODES: readonly number[] = [CloseCode.normal, CloseCode.goingAway, CloseCode.noCode];

/** Throws unless the connection ended well. A server may repeat `ownCode`, whatever it is. */
export function checkClose(info: CloseInfo, ownCode?: number): void {
  if (info.error) {
    const hint = info.error.code === 'ERR_MESSAGE_TOO_BIG' ? 'Raise it with --max-message-size.' : undefined;
    throw new Failure(ExitCode.failed, info.error.message, hint);
  }
  if (!NORMAL_CODES.includes(info.code) && info.code !== ownCode) {
    throw new Failure(ExitCode.failed, `The server closed the connection with ${describeClose(info)}`);
  }
}

export function describeClose({ code, reason }: CloseInfo): string {
  return reason ? `${code} ${quote(reason)}` : String(code);
}

/** Throws a failure to connect, with its exit code and the flag that may fix it. */
export function failToConnect(error: unknown): never {
  if (error instanceof UsageError) throw error;
  if (error instanceof ConnectionClosedError) throw new Failure(ExitCode.failed, error.message);
  if (error instanceof HandshakeError) throw new Failure(ExitCode.refused, error.message, refusalHint(error));
  throw new Failure(ExitCode.notOpened, messageOf(error), connectHint(error));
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

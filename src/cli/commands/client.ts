// finwire <url>
import { escapeControls, quote } from '../../common/errors.js';
import { defer, ignore } from '../../common/promises.js';
import {
  type CloseInfo,
  type ConnectOptions,
  connect,
  ReconnectingClient,
  type ReconnectOptions,
} from '../../index.js';
import { CloseCode } from '../../protocol/close.js';
import { ExitCode, Failure, failToConnect, usageFailure } from '../exit.js';
import { dialFlags, readDialOptions, requireUrl, URL_HINT } from '../flags/dial-flags.js';
import { type Flags, requireFor } from '../flags/parse.js';
import { aCount, aWait } from '../flags/values.js';
import { PipeSession } from '../terminal/pipe-session.js';
import type { Session, SessionConnection } from '../terminal/session.js';
import { TerminalSession } from '../terminal/terminal-session.js';
import type { Command } from './command.js';

const DEFAULT_WAIT_MS = 1000;

const flags = {
  ...dialFlags,
  reconnect: { help: 'Connect again when connecting fails or the connection ends' },
  'max-retries': {
    value: aCount('a number', 1_000_000),
    help: 'Give up after this many in a row; default: never',
  },
  binary: { help: 'Send the input as binary messages, not as lines' },
  wait: { value: aWait, help: 'Silence to await once the input ends; default: 1s' },
} satisfies Flags;

export const client: Command<typeof flags> = {
  usage: 'finwire <url> [flags]',
  summary: 'Talk to a server, at a prompt or in a pipe',
  details: `Examples:
  finwire ws://127.0.0.1:8080/
  echo hello | finwire wss://example.com/chat -H 'Authorization: Bearer abc'
  finwire wss://example.com/feed --wait forever < /dev/null > feed.txt
  finwire wss://example.com/feed --user ada --password-file secret.txt --proxy env --reconnect
  finwire echo --help

Exit codes: 0 closed normally, 1 failed after connecting, 2 wrong flag or file,
3 cannot connect, 4 handshake refused, 130 Ctrl-C.`,
  flags,

  async run({ flags, operands, interrupted }) {
    const url = readUrl(operands);
    requireFor(flags, 'reconnect', 'max-retries');
    const { binary: isBinary = false, wait: waitMs = DEFAULT_WAIT_MS } = flags;
    const session = hasTerminal() && !isBinary ? new TerminalSession() : new PipeSession(isBinary, waitMs);
    const options = { ...readDialOptions(flags), signal: interrupted };
    if (flags.reconnect)
      await runReconnecting(session, url, { ...options, maxRetries: flags['max-retries'] });
    else await runOnce(session, url, options);
  },
};

function hasTerminal(): boolean {
  return process.stdin.isTTY && process.stdout.isTTY && process.env.TERM !== 'dumb';
}

function readUrl(operands: readonly string[]): string {
  const [first = ''] = operands;
  if (['echo', 'rpc', 'call'].includes(first)) throw usageFailure(`Flags go after the word ${first}`);
  if (/^[\w-]+$/.test(first)) throw usageFailure(`${quote(first)} is neither a command nor a URL`, URL_HINT);
  const url = requireUrl(operands[0]);
  if (operands.length > 1) throw usageFailure('Give one URL', 'Messages come from the standard input.');
  return url;
}

async function runOnce(session: Session, url: string, options: ConnectOptions): Promise<void> {
  const finished = defer<CloseInfo>();
  const connection = await connect(url, {
    ...options,
    onMessage: (_connection, message) => session.show(message),
    onDisconnect: (_connection, info) => finished.resolve(info),
  }).catch(failToConnect);
  options.signal?.addEventListener('abort', () => connection.close(CloseCode.goingAway));
  await session.run(connection, finished.promise);
}

async function runReconnecting(
  session: Session,
  url: string,
  { signal, ...options }: ReconnectOptions,
): Promise<void> {
  const closeResolvers = new WeakMap<object, (info: CloseInfo) => void>();
  let latestClose: Promise<CloseInfo> | undefined;
  const client = new ReconnectingClient(url, {
    ...options,
    onConnect(connection) {
      if (latestClose !== undefined) session.notify('Connected again');
      latestClose = new Promise((resolve) => closeResolvers.set(connection, resolve));
    },
    onMessage: (_connection, message) => session.show(message),
    onDisconnect: (connection, info) => closeResolvers.get(connection)?.(info),
    onRetry({ error, delayMs }) {
      session.notify(`${escapeControls(error.message)}. Trying again in ${(delayMs / 1000).toFixed(1)} s`);
    },
    // The outcome has the reason for giving up.
    onError: ignore,
  });
  signal?.addEventListener('abort', () => client.close(CloseCode.goingAway));

  const { protocol } = await client.ready().catch(failToConnect);
  const finished = client.closed.then(() => latestClose as Promise<CloseInfo>);
  const [run] = await Promise.allSettled([session.run(asOneConnection(client, protocol), finished)]);
  const { error, unsent } = await client.close();
  if (error !== undefined) failToConnect(error);
  if (run.status === 'rejected') throw run.reason;
  if (unsent.length > 0) throw new Failure(ExitCode.failed, 'Closed before all of the input was sent');
}

function asOneConnection(client: ReconnectingClient, protocol: string): SessionConnection {
  return {
    protocol,
    get state() {
      return client.state === 'closed' ? 'closed' : 'open';
    },
    send: (data) => client.send(data),
    drain: () => client.drain(),
    ping: async () => (await client.ready()).ping(),
    close: (code, reason) => client.close(code, reason),
  };
}

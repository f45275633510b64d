// finwire echo
import cluster from 'node:cluster';
import { once } from 'node:events';
import { quoteUrl } from '../../client/dialing/target.js';
import { MAX_WORKERS, runWorkers } from '../../cluster/workers/run-workers.js';
import { defer } from '../../common/promises.js';
import { type Logger, WebSocketServer } from '../../index.js';
import { ExitCode, Failure, messageOf, rootCodeOf, usageFailure } from '../exit.js';
import { type Flags, forbidTogether, type ValueKind, type Values } from '../flags/parse.js';
import { identityFlags, readIdentity } from '../flags/tls-flags.js';
import { aCount, aProtocol, aSize, aSocketPath, someText } from '../flags/values.js';
import type { Command } from './command.js';

const DEFAULT_PORT = 8080;
const DEFAULT_HOST = '127.0.0.1';
const CLOSE_TIMEOUT_MS = 1000;
/** After a worker's own close, and before the command exits anyway. */
const STOP_TIMEOUT_MS = 1800;

const aWorkerCount: ValueKind<number> = {
  placeholder: 'number',
  expected: `a count from 1 to ${MAX_WORKERS}`,
  parse: (text) => aCount('a count', MAX_WORKERS).parse(text) || undefined,
};

const anAllowedOrigin: ValueKind<string> = {
  placeholder: 'origin',
  expected: '"*", "null" or one origin with its scheme, such as https://example.com',
  parse: (text) => (/^(?:\*|null|[a-z][a-z\d+.-]*:\/\/[^\s/,*?#@]+\/?)$/i.test(text) ? text : undefined),
};

const flags = {
  port: { short: 'p', value: aCount('a port', 65_535), help: `Default: ${DEFAULT_PORT}; 0 takes a free one` },
  host: {
    value: someText('address', 'an address or a host name'),
    help: `Default: ${DEFAULT_HOST}; 0.0.0.0 lets other machines in`,
  },
  'unix-socket': { value: aSocketPath, help: 'Listen on this socket instead of a port' },
  ...identityFlags,
  protocol: { value: aProtocol, repeats: true, help: 'Agree to this subprotocol' },
  'allow-origin': {
    value: anAllowedOrigin,
    repeats: true,
    help: "Admit only pages from this origin, or '*'",
  },
  compression: { help: 'Agree to permessage-deflate' },
  'max-message-size': { value: aSize, help: 'Default: 16MiB' },
  workers: { value: aWorkerCount, help: 'Serve from this many processes' },
  verbose: { short: 'v', help: 'Log connections and refusals to the standard error' },
} satisfies Flags;

type EchoFlags = Values<typeof flags>;

export const echo: Command<typeof flags> = {
  usage: 'finwire echo [flags]',
  summary: 'Run a server that sends every message back',
  details: 'Exit codes: 0 stopped by Ctrl-C or SIGTERM, 2 wrong flag or file, 3 cannot listen.',
  flags,
  runsUntilStopped: true,

  async run({ flags, operands, interrupted }) {
    if (operands.length > 0) {
      throw usageFailure(
        `echo takes only flags, not ${quoteUrl(operands[0])}`,
        'To choose a port, use --port.',
      );
    }
    forbidTogether(flags, 'unix-socket', 'port', 'host');
    if (flags.workers !== undefined) return runInWorkers(flags, interrupted);
    const server = createServer(flags);
    const url = await listen(server, flags);
    process.stdout.write(banner(url, flags));
    await closeWhen(interrupted, server);
  },
};

async function runInWorkers(flags: EchoFlags, interrupted: AbortSignal): Promise<void> {
  const url = defer<string>();
  if (cluster.isPrimary) {
    // A trial gives a bad flag or a taken port the same message and exit code as in one process.
    const trial = createServer({ ...flags, verbose: undefined });
    await listen(trial, flags);
    await trial.close({ timeoutMs: CLOSE_TIMEOUT_MS });
    if (interrupted.aborted) return;
    cluster.once('message', (_worker, message: string) => url.resolve(message));
  }
  await runWorkers({ count: flags.workers, stopTimeoutMs: STOP_TIMEOUT_MS }, async () => {
    const server = createServer(flags);
    process.send?.(await listen(server, flags));
    closeWhen(interrupted, server);
  });
  if (cluster.isPrimary && !interrupted.aborted) process.stdout.write(banner(await url.promise, flags));
}

async function closeWhen(interrupted: AbortSignal, server: WebSocketServer): Promise<void> {
  if (!interrupted.aborted) await once(interrupted, 'abort');
  await server.close({ timeoutMs: CLOSE_TIMEOUT_MS });
}

function createServer(flags: EchoFlags): WebSocketServer {
  const origins = flags['allow-origin'];
  return new WebSocketServer({
    protocols: flags.protocol && [...new Set(flags.protocol)],
    origins: origins?.includes('*') ? '*' : origins,
    compression: flags.compression,
    maxMessageBytes: flags['max-message-size'],
    logger: flags.verbose && standardErrorLogger(),
    onMessage: (connection, message) => (connection.send(message) ? undefined : connection.drain()),
  });
}

function standardErrorLogger(): Logger {
  const write = (line: string): void => void process.stderr.write(`${line}\n`);
  return { debug: write, info: write, warn: write, error: write };
}

async function listen(server: WebSocketServer, flags: EchoFlags): Promise<string> {
  const { port = DEFAULT_PORT, 'unix-socket': path } = flags;
  const host = flags.host?.replace(/^\[(.*)\]$/, '$1') ?? DEFAULT_HOST;
  const tls = readIdentity(flags);
  try {
    return (await server.listen(path ? { path, tls } : { port, host, tls })).url;
  } catch (error) {
    const code = rootCodeOf(error);
    if (code === 'EADDRINUSE' && path) {
      throw new Failure(ExitCode.notOpened, `${path} is taken by a running server or another file`);
    }
    if (code === 'EADDRINUSE') {
      const hint = 'Choose another with --port, or take a free one with --port 0.';
      throw new Failure(ExitCode.notOpened, `Port ${port} on ${host} is already in use`, hint);
    }
    const hint = code === 'EADDRNOTAVAIL' ? '--host must be an address of this machine.' : undefined;
    throw new Failure(ExitCode.notOpened, messageOf(error), hint);
  }
}

function banner(url: string, { 'unix-socket': path }: EchoFlags): string {
  const command = ['finwire', url, ...(path ? ['--unix-socket', path] : [])].map(quoteForShell).join(' ');
  // Started through npm, the command is not on the user's PATH.
  const runner = process.env.npm_command ? 'npx ' : '';
  const trust = url.startsWith('wss:') ? '  # add --ca <file> for a private authority' : '';
  return `Listening on ${path ?? url}\nTry: ${runner}${command}${trust}\n`;
}

function quoteForShell(word: string): string {
  if (/^[\w./:@-]+$/.test(word)) return word;
  return process.platform === 'win32' ? `"${word}"` : `'${word.replaceAll("'", "'\\''")}'`;
}

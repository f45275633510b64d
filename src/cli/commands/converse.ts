// Connects, once or again and again, and lets a session run until the end.

import { escapeControls } from '../../common/errors.js';
import { defer, ignore } from '../../common/promises.js';
import {
  type CloseInfo,
  type ConnectOptions,
  connect,
  ReconnectingClient,
  type ReconnectOptions,
} from '../../index.js';
import { CloseCode } from '../../protocol/close.js';
import { ExitCode, Failure } from '../exit.js';
import type { Link, Session } from '../terminal/session.js';
import { explainConnectError } from './connect-failure.js';

type Interruptible<Options> = Options & { signal: AbortSignal };

export async function converse(
  session: Session,
  url: string,
  options: Interruptible<ConnectOptions>,
): Promise<void> {
  const finished = defer<CloseInfo>();
  const connection = await connect(url, {
    ...options,
    onMessage: (_connection, message) => session.show(message),
    onDisconnect: (_connection, info) => finished.resolve(info),
  }).catch(failToConnect);
  options.signal.addEventListener('abort', () => connection.close(CloseCode.goingAway));
  await session.run(connection, finished.promise);
}

export async function converseWithRetries(
  session: Session,
  url: string,
  { signal, ...options }: Interruptible<ReconnectOptions>,
): Promise<void> {
  const endings = new WeakMap<object, (info: CloseInfo) => void>();
  let latestEnding: Promise<CloseInfo> | undefined;
  const client = new ReconnectingClient(url, {
    ...options,
    onConnect(connection) {
      if (latestEnding !== undefined) session.notify('Connected again');
      latestEnding = new Promise((resolve) => endings.set(connection, resolve));
    },
    onMessage: (_connection, message) => session.show(message),
    onDisconnect: (connection, info) => endings.get(connection)?.(info),
    onRetry({ error, delayMs }) {
      session.notify(`${escapeControls(error.message)}. Trying again in ${(delayMs / 1000).toFixed(1)} s`);
    },
    // The outcome has the reason for giving up.
    onError: ignore,
  });
  signal.addEventListener('abort', () => client.close(CloseCode.goingAway));

  const { protocol } = await client.ready().catch(failToConnect);
  const finished = client.closed.then(() => latestEnding as Promise<CloseInfo>);
  const [run] = await Promise.allSettled([session.run(linkTo(client, protocol), finished)]);
  const { error, unsent } = await client.close();
  if (error !== undefined) failToConnect(error);
  if (run.status === 'rejected') throw run.reason;
  if (unsent.length > 0) throw new Failure(ExitCode.failed, 'Closed before all of the input was sent');
}

function linkTo(client: ReconnectingClient, protocol: string): Link {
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

function failToConnect(error: unknown): never {
  throw explainConnectError(error);
}

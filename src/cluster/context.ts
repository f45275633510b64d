import { periodsOf, within } from '../common/brokers/timing.js';
import { escapeControls } from '../common/errors.js';
import { ignore } from '../common/promises.js';
import type { WebSocketError, WebSocketServer } from '../index.js';
import { hookError } from './errors.js';
import type { RegistryLink, TransportLink } from './links.js';
import type { Settings } from './options.js';

/** Bounds what a flood of different errors can cost. */
const MAX_REPORTS_PER_PERIOD = 100;

/** Takes the errors that nobody awaits. Never throws. */
export type ErrorReporter = (error: WebSocketError) => void;

/** What the parts of one node share. */
export interface Context {
  readonly id: string;
  readonly server: WebSocketServer;
  readonly settings: Settings;
  readonly registry: RegistryLink;
  readonly transport: TransportLink;
  readonly reportError: ErrorReporter;
}

export function askRegistry<Result>(
  { settings, registry }: Context,
  call: (link: RegistryLink) => Promise<Result>,
): Promise<Result> {
  return within(settings.timeoutMs, 'The registry', () => call(registry));
}

export function askTransport<Result>(
  { settings, transport }: Context,
  call: (link: TransportLink) => Promise<Result>,
): Promise<Result> {
  return within(settings.timeoutMs, 'The transport', () => call(transport));
}

/** An outage fails every message in the same way, so each text is passed on once in a beat. */
export function createErrorReporter({ onError, heartbeatMs }: Settings): ErrorReporter {
  const seen = new Set<string>();
  const isNewPeriod = periodsOf(heartbeatMs);
  return (error) => {
    if (isNewPeriod()) seen.clear();
    if (seen.has(error.message) || seen.size >= MAX_REPORTS_PER_PERIOD) return;
    seen.add(error.message);
    (async () => (onError ?? log)(error))()
      .catch((failure: unknown) => log(hookError('onError', failure)))
      .catch(ignore);
  };
}

function log({ message }: WebSocketError): void {
  console.error('finwire/cluster: %s', escapeControls(message));
}

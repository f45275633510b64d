// Calls the application's hooks and its `onError`.
import { inspect } from 'node:util';
import { escapeControls } from '../../common/errors.js';
import { isError } from '../../common/options.js';
import type { Message, ServerConnection } from '../../index.js';
import { runReporting } from '../errors.js';
import type { RouterOptions, RpcCall, RpcHooks } from './api.js';
import type { Warnings } from './warnings.js';

/** Never throws. */
export type Report = (error: unknown) => void;

export type Hooks = ReturnType<typeof wrapHooks>;

/** `beforeParse` returns the text to read instead, if any, and `beforeSend` the text to send. */
export function wrapHooks(hooks: RpcHooks, warnings: Warnings, report: Report) {
  const { beforeParse, beforeSend, afterSend } = hooks;
  const replacementFrom = (name: string, result: unknown): string | undefined => {
    if (result === undefined || typeof result === 'string') return result;
    if (isError(result)) throw result;
    warnings.checkHook(name, result);
    // Nobody awaits it, if it is a promise.
    runReporting(() => result, report);
    return undefined;
  };
  return {
    beforeParse: (connection: ServerConnection, message: Message) =>
      replacementFrom('beforeParse', beforeParse?.(connection, message)),
    beforeSend: (connection: ServerConnection, text: string) =>
      replacementFrom('beforeSend', beforeSend?.(connection, text)) ?? text,
    afterSend: (connection: ServerConnection, text: string) =>
      afterSend && runReporting(() => afterSend(connection, text), report),
  };
}

/** Never throws. Without `onError`, it logs the error after `context`. */
export function reportError(
  { onError }: RouterOptions,
  context: string,
  error: unknown,
  call?: RpcCall,
): void {
  if (onError === undefined) logError(context, error);
  else (async () => onError(error, call))().catch((failure: unknown) => logError('onError threw', failure));
}

/** As one line, since the error may quote a peer. */
function logError(context: string, error: unknown): void {
  try {
    const line = `${context}: ${inspect(error).replace(/\n\s*/g, ' | ')}`;
    console.error('finwire/rpc: %s', escapeControls(line));
  } catch {
    // There is nowhere left to report it.
  }
}

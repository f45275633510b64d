import { ignore } from '../../common/promises.js';

const STOP_SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM'];

/**
 * Keeps listening after the first signal, as under `npm start` one Ctrl-C arrives twice. `isHandled` says whether the
 * application listens for that signal too. Returns a function that stops listening.
 */
export function onStopSignal(listener: (signal: NodeJS.Signals, isHandled: boolean) => void): () => void {
  const onSignal = (signal: NodeJS.Signals): void => listener(signal, process.listenerCount(signal) > 1);
  // First, while the application's `once` listeners are still there to count.
  for (const signal of STOP_SIGNALS) process.prependListener(signal, onSignal);
  return () => {
    for (const signal of STOP_SIGNALS) process.off(signal, onSignal);
  };
}

/** The listeners still get a signal that is being emitted, and none after it. */
export function ignoreFurther(signal: NodeJS.Signals): void {
  const listeners = process.listeners(signal);
  // First, as without any listener the signal would end the process.
  process.on(signal, ignore);
  for (const listener of listeners) process.off(signal, listener);
}

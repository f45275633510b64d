// One listener for each signal, however many waits share it: Node warns of a leak from the eleventh on.

const watchers = new WeakMap<AbortSignal, Set<() => void>>();

/** Returns the function that stops watching. */
export function watchSignal(signal: AbortSignal, onAbort: () => void): () => void {
  const callbacks = watchers.get(signal) ?? new Set();
  watchers.set(signal, callbacks.add(onAbort));
  // Adding the same listener again changes nothing.
  signal.addEventListener('abort', notifyWatchers);
  return () => {
    callbacks.delete(onAbort);
    if (callbacks.size === 0) signal.removeEventListener('abort', notifyWatchers);
  };
}

function notifyWatchers(this: AbortSignal): void {
  for (const onAbort of watchers.get(this) ?? []) onAbort();
}

/** Calls back whenever a browser regains its network, and never in Node. Returns the function that stops watching. */
export function watchOnline(onOnline: () => void): () => void {
  const scope = globalThis as Partial<EventTarget>;
  scope.addEventListener?.('online', onOnline);
  return () => scope.removeEventListener?.('online', onOnline);
}

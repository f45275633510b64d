// A handler that awaits `server.close()` would wait for itself. AsyncLocalStorage could tell, but would slow every
// promise of the process. V8's async stack trace tells for free, as it names each function that awaits the caller.

/** Waits for a handler's promise, under a name of its own. */
export type HandlerAwaiter = <Value>(
  result: PromiseLike<Value>,
  onValue: (value: Value) => void | Promise<void>,
  onError: (error: unknown) => void | Promise<void>,
) => Promise<void>;

let awaiterCount = 0;

export function createHandlerAwaiter(): HandlerAwaiter {
  const awaiter: HandlerAwaiter = async (result, onValue, onError) => {
    let value: Awaited<typeof result>;
    try {
      value = await result;
    } catch (error) {
      return onError(error);
    }
    return onValue(value);
  };
  return Object.defineProperty(awaiter, 'name', { value: `finwire handler ${awaiterCount++}` });
}

/** For a layer whose handlers hold back `onDisconnect`, and that does not know its server. */
export const awaitLayerHandler: HandlerAwaiter = createHandlerAwaiter();

/** The caller must have awaited something, so that its own caller has had the time to await it. */
export function isAwaitedBy(awaiter: HandlerAwaiter): boolean {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const names: unknown[] = [awaiter.name, awaitLayerHandler.name];
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', Number.POSITIVE_INFINITY);
  Reflect.set(Error, 'prepareStackTrace', (_error: Error, sites: NodeJS.CallSite[]) =>
    sites.some((site) => names.includes(site.getFunctionName())),
  );
  try {
    return (new Error().stack as unknown) === true;
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

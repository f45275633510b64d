import { isThenable } from '../../common/promises.js';

type Listener = Parameters<AbortSignal['addEventListener']>[1];

/**
 * A controller whose listeners' exceptions go to `report`. Node makes them uncaught, and any peer can set
 * them off by leaving.
 */
export function guardedController(report: (error: unknown) => void): AbortController {
  const controller = new AbortController();
  const { signal } = controller;
  const guards = new WeakMap<Listener, Listener>();
  const guardOf = (listener: Listener): Listener => {
    if (Object(listener) !== listener) return listener;
    const guard = (event: Event): void => {
      try {
        const result: unknown =
          typeof listener === 'function' ? listener.call(signal, event) : listener.handleEvent(event);
        if (isThenable(result)) result.then(undefined, report);
      } catch (error) {
        report(error);
      }
    };
    if (!guards.has(listener)) guards.set(listener, guard);
    return guards.get(listener) as Listener;
  };
  const { addEventListener, removeEventListener } = signal;
  signal.addEventListener = (type: string, listener: Listener, options?: object | boolean) =>
    addEventListener.call(signal, type, guardOf(listener), options);
  signal.removeEventListener = (type: string, listener: Listener, options?: object | boolean) =>
    removeEventListener.call(signal, type, guards.get(listener) ?? listener, options);
  return controller;
}

// The browser's way to listen, on top of an EventEmitter: `addEventListener` and the `on…` attributes.
import type { EventEmitter } from 'node:events';
import type { Data, RawData } from './api.js';

/** Under a symbol, so that `JSON.stringify(event)` does not run into the socket. */
const FIELDS = Symbol('fields');
const SOURCE = Symbol('source');

export interface Event<Target> {
  readonly type: string;
  readonly target: Target;
}

export interface EventMap<Target> {
  open: Event<Target>;
  message: Event<Target> & { readonly data: Data };
  error: Event<Target> & { readonly error: Error; readonly message: string };
  close: Event<Target> & { readonly code: number; readonly reason: string; readonly wasClean: boolean };
}

export type EventType = keyof EventMap<unknown>;
export type Listener<Value> = ((event: Value) => void) | { handleEvent(event: Value): void };

interface Source {
  readonly listener: Listener<never>;
  readonly isAttribute: boolean;
}

type Relay = ((...values: never[]) => void) & { [SOURCE]?: Source };

/** A class of this name, whose fields are getters as in a browser. */
function eventClass(name: string, ...fields: string[]): new (values: Record<string, unknown>) => object {
  class Event {
    readonly [FIELDS]: Record<string, unknown>;

    constructor(values: Record<string, unknown>) {
      this[FIELDS] = values;
    }
  }
  for (const field of ['type', 'target', ...fields]) {
    Object.defineProperty(Event.prototype, field, {
      configurable: true,
      enumerable: true,
      get(this: Event) {
        return this[FIELDS][field];
      },
    });
  }
  return Object.defineProperty(Event, 'name', { value: name });
}

const OpenEvent = eventClass('Event');
const MessageEvent = eventClass('MessageEvent', 'data');
const ErrorEvent = eventClass('ErrorEvent', 'error', 'message');
const CloseEvent = eventClass('CloseEvent', 'code', 'reason', 'wasClean');

export interface Target extends Pick<EventEmitter, 'on' | 'once' | 'listeners' | 'removeListener'> {}

/** The listeners of one emitter. */
export class BrowserListeners {
  readonly #target: Target;
  readonly #outcome: { readonly wasClean: boolean };

  constructor(target: Target, outcome: { readonly wasClean: boolean }) {
    this.#target = target;
    this.#outcome = outcome;
  }

  add(type: EventType, listener: Listener<never>, once: boolean): void {
    if (this.#find(type, listener) === undefined) this.#relay(type, { listener, isAttribute: false }, once);
  }

  /** Without a listener, it removes the attribute's. */
  remove(type: EventType, listener?: Listener<never>): void {
    const relay = this.#find(type, listener);
    if (relay !== undefined) this.#target.removeListener(type, relay as () => void);
  }

  getAttribute<Handler>(type: EventType): Handler | null {
    return (this.#find(type)?.[SOURCE]?.listener as Handler | undefined) ?? null;
  }

  setAttribute(type: EventType, listener: unknown): void {
    this.remove(type);
    if (typeof listener !== 'function') return;
    this.#relay(type, { listener: listener as Listener<never>, isAttribute: true }, false);
  }

  #find(type: EventType, listener?: Listener<never>): Relay | undefined {
    return (this.#target.listeners(type) as Relay[]).find(({ [SOURCE]: source }) =>
      source?.isAttribute ? listener === undefined : listener !== undefined && source?.listener === listener,
    );
  }

  #relay(type: EventType, source: Source, once: boolean): void {
    const toEvent = this.#eventMaker(type);
    if (toEvent === undefined) return;
    const listener = source.listener as Listener<object>;
    const relay = (...values: unknown[]): unknown => {
      const event = toEvent(values[0] as never, values[1] as never);
      return typeof listener === 'function'
        ? listener.call(this.#target, event)
        : listener?.handleEvent(event);
    };
    this.#target[once ? 'once' : 'on'](type, Object.assign(relay, { [SOURCE]: source }));
  }

  #eventMaker(type: EventType): ((first: never, second: never) => object) | undefined {
    const target = this.#target;
    switch (type) {
      case 'open':
        return () => new OpenEvent({ type, target });
      case 'message':
        return (data: RawData, isBinary: boolean) =>
          new MessageEvent({ type, target, data: isBinary ? data : data.toString() });
      case 'error':
        return (error: Error) => new ErrorEvent({ type, target, error, message: error.message });
      case 'close':
        return (code: number, reason: Buffer) =>
          new CloseEvent({ type, target, code, reason: reason.toString(), wasClean: this.#outcome.wasClean });
    }
  }
}

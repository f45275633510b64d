// Warnings for mistakes that are accepted, and would otherwise go unnoticed.

import { quote } from '../../common/errors.js';
import { isError } from '../../common/options.js';
import { isThenable } from '../../common/promises.js';
import { warnOnce } from '../../common/warnings.js';

const UNSET = {
  SESSION: ['session', 'anyone may call. Pass a TokenFile, or session: false if that is meant'],
  METHOD_SESSION: ['session', 'it is open on a route without a session. Pass true or false, or leave it out'],
  AUTHORIZE: ['authorize', 'no caller is refused. Pass a function, or leave it out'],
  TO: ['to', 'it goes to every connection. Pass a connection or a function, or leave it out'],
} as const;

/** One router's warnings. Each kind is given once. */
export class Warnings {
  readonly #warn = warnOnce();

  /** An access option that is there but `undefined`, as from an unset variable, counts as absent. */
  checkUnset(kind: keyof typeof UNSET, given: object, read: object, method = ''): void {
    const [name, effect] = UNSET[kind];
    if (name in read || !(name in given)) return;
    const subject =
      method === '' ? 'handlers()' : `${kind === 'TO' ? 'The notification' : 'The method'} ${quote(method)}`;
    this.#warn(`FINWIRE_RPC_UNSET_${kind}`, `${subject} got ${name}: undefined, so ${effect}`);
  }

  checkName(name: string): void {
    if (!/\{\w+\}|<\w+>|\[\w+\]|(?:^|\.):\w|(?:^|[./])\*/.test(name)) return;
    const mended = name.replace(/(?<=\/)(?:\$?\{(\w+)\}|<(\w+)>|\[(\w+)\])(?=\/|$)/g, ':$1$2$3');
    const advice =
      mended === name
        ? 'A parameter is a whole part after a slash, as in "/user/:id"'
        : `For a parameter, write ${quote(mended)}`;
    const message = `The name ${quote(name)} matches only those exact characters. ${advice}`;
    this.#warn('FINWIRE_RPC_LITERAL_NAME', message);
  }

  checkHandler(name: string, handler: object): void {
    if (/GeneratorFunction/.test(Object.prototype.toString.call(handler))) this.#warnOfIterable(name);
  }

  checkResult(name: string, result: unknown): void {
    if (typeof result !== 'object' || result === null || Array.isArray(result)) return;
    if (isError(result)) {
      const message = `The method ${quote(name)} returned an error, which its caller gets as a result. Throw it instead`;
      this.#warn('FINWIRE_RPC_RETURNED_ERROR', message);
    } else if (isLostInJson(result)) {
      this.#warnOfIterable(name);
    }
  }

  checkHook(name: string, result: unknown): void {
    if (result !== false && !isThenable(result)) return;
    const what = result === false ? 'false, which stops nothing' : 'a promise, which is not awaited';
    const advice = 'To refuse, throw at once, or use a middleware or authorize';
    this.#warn(`FINWIRE_RPC_IGNORED_${name.toUpperCase()}`, `hooks.${name} returned ${what}. ${advice}`);
  }

  #warnOfIterable(name: string): void {
    const message = `The method ${quote(name)} returns a generator or another iterable, whose items JSON leaves out`;
    const advice =
      'Return an array or a plain object, make it a subscription, or send each item with call.notify()';
    this.#warn('FINWIRE_RPC_ITERABLE_RESULT', `${message}. ${advice}`);
  }
}

/** A generator, a stream, a Map or a Set. */
function isLostInJson(result: object): boolean {
  if (Symbol.asyncIterator in result) return !('toJSON' in result);
  if (!(Symbol.iterator in result) || 'toJSON' in result || ArrayBuffer.isView(result)) return false;
  return Object.keys(result).length === 0;
}

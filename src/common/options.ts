// Options in Node: all of rules.ts, with hints and warnings for names that look like slips.
import { quote } from './errors.js';
import {
  applyRule,
  type Check,
  invalidOption,
  isObject,
  type Rule,
  type Rules,
  readOptions as readByRules,
  setNameCheck,
} from './rules.js';

export * from './rules.js';

/** Declared here, as a bundler skips a file that only passes names on, and would skip the call below with it. */
export const readOptions: typeof readByRules = readByRules;

setNameCheck((given, rules, prefix) => {
  // Both would pass for options with nothing set.
  if (typeof given.then === 'function' || given instanceof Map) {
    const fault = given instanceof Map ? 'a Map' : 'a promise. Is an await missing?';
    throw invalidOption(`${prefix.slice(0, -1) || 'The options'} must be an object, not ${fault}`);
  }
  for (const key of Object.keys(given)) {
    if (!Object.hasOwn(rules, key) && given[key] !== undefined) refuseUnknown(given, key, rules, prefix);
  }
  warnOfInheritedSlips(Object.getPrototypeOf(given), rules, prefix);
});

/** On handlers that check access themselves. Unlike a `guard`, it overrides nothing when they are spread. */
export const CHECKS_ACCESS: unique symbol = Symbol('checks access');

/** Names that people bring along from other libraries. */
const USUAL_MISTAKES = new Map([
  ['maxPayload', 'maxMessageBytes'],
  ['perMessageDeflate', 'compression'],
  ['verifyClient', 'guard'],
  ['handleProtocols', 'protocols'],
  ['handshakeTimeout', 'handshakeTimeoutMs'],
  ['followRedirects', 'maxRedirects'],
  ['onClose', 'onDisconnect'],
  ['onOpen', 'onConnect'],
  ['agent', 'proxy'],
  ['ca', 'tls: { ca }'],
  ['rejectUnauthorized', 'tls: { rejectUnauthorized }'],
  ['port', 'listen({ port })'],
  ['server', 'attach(server)'],
  ['noServer', 'handleUpgrade()'],
]);

const checkedPrototypes = new WeakSet<object>();

/** Also of another realm, as Node's own errors are inside Jest. */
export function isError(value: unknown): value is Error {
  if (typeof value !== 'object') return false;
  return (
    value instanceof Error || /^\[object (?:Error|DOMException)]$/.test(Object.prototype.toString.call(value))
  );
}

export function wholeNumber(lowest: number, highest: number): Check {
  return [
    `a whole number from ${lowest} to ${highest}`,
    (value) => typeof value === 'number' && Number.isInteger(value) && value >= lowest && value <= highest,
  ];
}

/** For an option that may be a callback, which then runs as a method of the object that it came from. */
export function keepThis(check: Check): Rule {
  return (value, name, holder) => {
    applyRule(check, value, name);
    return typeof value === 'function' ? value.bind(holder) : value;
  };
}

/** Applies `objectRule` to an object, and `otherRule` to anything else. */
export function objectOr(objectRule: Rule, otherRule: Rule): Rule {
  return (value, name, holder) => applyRule(isObject(value) ? objectRule : otherRule, value, name, holder);
}

/** An object of further options, of which `required` must be there. */
export function nested<Options>(rules: Rules<Options>, ...required: (keyof Options & string)[]): Rule {
  return (value, name) => {
    const options = readOptions<Options>(value, rules, name);
    for (const each of required) {
      if (options[each] === undefined) applyRule(rules[each], undefined, `${name}.${each}`);
    }
    return options;
  };
}

/**
 * For options that go on to Node, whose names are not ours to list: a plain copy of every property that is not
 * `undefined`, inherited ones too, with `this` kept.
 */
export function flattenOptions<Options extends object>(options: Options): Options {
  const copy: Record<string, unknown> = {};
  for (let layer = options; layer !== null && !isRootPrototype(layer); layer = Object.getPrototypeOf(layer)) {
    for (const key of Object.getOwnPropertyNames(layer)) {
      const value = key === 'constructor' || Object.hasOwn(copy, key) ? undefined : Reflect.get(options, key);
      if (value !== undefined) copy[key] = typeof value === 'function' ? value.bind(options) : value;
    }
  }
  return copy as Options;
}

/** `Object.prototype`, of whichever realm. */
function isRootPrototype(object: object): boolean {
  return Object.getPrototypeOf(object) === null && Object.hasOwn(object, 'isPrototypeOf');
}

/** An instance of a class may keep state of its own beside its options, but not what looks like a slip. */
function refuseUnknown(given: object, key: string, rules: object, prefix: string): void {
  const names = Object.keys(rules);
  const prototype = Object.getPrototypeOf(given);
  const isInstance =
    prototype !== null && !isRootPrototype(prototype) && Object.hasOwn(prototype, 'constructor');
  if (isInstance && intendedName(key, names, prefix) === undefined) {
    const hasCheck = ['guard', 'auth', 'onUpgrade', 'session'].some((name) => name in given);
    const isSuspect = /^(?:on|max)[A-Z]/.test(key) || (!hasCheck && /auth|origin|guard|verify/i.test(key));
    if (isSuspect && !checkedPrototypes.has(prototype))
      warnOfUnknown(prefix + key, `The options are ${names.join(', ')}.`);
    return;
  }
  const borrowed = prefix === '' ? USUAL_MISTAKES.get(key) : undefined;
  const hint = borrowed ? `Did you mean ${borrowed}?` : `The options are ${names.join(', ')}.`;
  throw invalidOption(`There is no option ${quote(prefix + key)}. ${hint}`);
}

/** A class may have methods of its own, so a `verifyClient()` or a `gaurd()` can only be pointed out. */
function warnOfInheritedSlips(prototype: object | null, rules: object, prefix: string): void {
  if (prototype === Object.prototype || prototype === null) return;
  if (isRootPrototype(prototype) || checkedPrototypes.has(prototype)) return;
  checkedPrototypes.add(prototype);
  for (const key of Object.getOwnPropertyNames(prototype)) {
    const intended = Object.hasOwn(rules, key) ? undefined : intendedName(key, Object.keys(rules), prefix);
    if (intended !== undefined) warnOfUnknown(prefix + key, `Did you mean ${intended}?`);
  }
  warnOfInheritedSlips(Object.getPrototypeOf(prototype), rules, prefix);
}

function warnOfUnknown(name: string, hint: string): void {
  const message = `${quote(name)} is no option, and has no effect. ${hint}`;
  globalThis.process?.emitWarning?.(message, { type: 'FinwireWarning', code: 'FINWIRE_UNKNOWN_OPTION' });
}

function intendedName(key: string, names: string[], prefix: string): string | undefined {
  const mayBeState = prefix !== '' || key === 'port' || key === 'server';
  const borrowed = mayBeState ? undefined : USUAL_MISTAKES.get(key);
  return borrowed ?? names.find((name) => isOneEditApart(key.toLowerCase(), name.toLowerCase()));
}

/** A letter is missing, added or wrong, or two have changed places. */
function isOneEditApart(one: string, other: string): boolean {
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  const [left, right] = [one.slice(at), other.slice(at)];
  const swapped = left.charAt(1) + left.charAt(0) + left.slice(2);
  return [left.slice(1), swapped].includes(right) || [left, left.slice(1)].includes(right.slice(1));
}

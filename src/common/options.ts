// Reads option objects, so that a wrong value or a misspelt name fails at once. Also loaded in browsers.
import { quote, UsageError } from './errors.js';

/** What a value must be, in words and as a test. */
export type Check = readonly [expected: string, test: (value: unknown) => boolean];
/** A function throws if the value is unfit, and returns what to keep. `holder` is the object that it came from. */
export type Rule = Check | ((value: unknown, name: string, holder?: object) => unknown);
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

/** The longest delay that `setTimeout` takes. */
export const MAX_DELAY_MS: number = 2 ** 31 - 1;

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

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isStringList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((each) => typeof each === 'string');
}

/** Also of another realm, as Node's own errors are inside Jest. */
export function isError(value: unknown): value is Error {
  if (typeof value !== 'object') return false;
  return (
    value instanceof Error || /^\[object (?:Error|DOMException)]$/.test(Object.prototype.toString.call(value))
  );
}

export function hasMethods(value: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (value as Record<string, unknown> | null)?.[name] === 'function');
}

export function invalidOption(message: string, cause?: unknown): UsageError {
  return new UsageError('ERR_INVALID_OPTION', message, cause === undefined ? undefined : { cause });
}

export const ANYTHING: Check = ['anything', () => true];
export const BOOLEAN: Check = ['true or false', (value) => typeof value === 'boolean'];
export const STRING: Check = ['a string', (value) => typeof value === 'string'];
export const OBJECT: Check = ['an object', isObject];
export const FUNCTION: Rule = keepThis(['a function', (value) => typeof value === 'function']);
export const LIMIT: Check = [
  'a positive whole number or Infinity',
  (value) => typeof value === 'number' && value >= 1 && Math.floor(value) === value,
];
export const DURATION: Check = [
  `a number of milliseconds from 1 to ${MAX_DELAY_MS}`,
  (value) => typeof value === 'number' && value >= 1 && value <= MAX_DELAY_MS,
];
export const TIMEOUT: Check = [
  `${DURATION[0]}, or Infinity`,
  (value) => value === Number.POSITIVE_INFINITY || DURATION[1](value),
];
/** Not `instanceof`, which misses the signals of another realm. */
export const SIGNAL: Check = [
  'an AbortSignal',
  (value) =>
    hasMethods(value, 'addEventListener', 'removeEventListener') &&
    typeof (value as AbortSignal).aborted === 'boolean',
];
/** Unlike `STRING`, does not show a number that was given in its place. */
export const SECRET: Rule = (value, name) => {
  if (typeof value === 'string') return value;
  throw invalidOption(`${name} must be a string`);
};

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

/** Applies `objectRule` to an object, and `otherRule` to anything else. */
export function objectOr(objectRule: Rule, otherRule: Rule): Rule {
  return (value, name, holder) => applyRule(isObject(value) ? objectRule : otherRule, value, name, holder);
}

/** Also lets these exact values pass. */
export function allowing(exceptions: readonly unknown[], rule: Rule): Rule {
  return (value, name, holder) => (exceptions.includes(value) ? value : applyRule(rule, value, name, holder));
}

export function applyRule(rule: Rule, value: unknown, name: string, holder?: object): unknown {
  if (typeof rule === 'function') return rule(value, name, holder);
  if (rule[1](value)) return value;
  throw invalidOption(`${name} must be ${rule[0]}, not ${describe(value)}`);
}

/**
 * Returns a plain copy to work from. Each option is read once and by its name, so that methods, getters and
 * inherited values count, and what was checked is what is used. `undefined` counts as absent. `parent` goes before
 * the names in errors.
 */
export function readOptions<Options>(options: unknown, rules: Rules<Options>, parent?: string): Options {
  const given = applyRule(OBJECT, options, parent ?? 'The options') as Record<string, unknown>;
  // Both would pass for options with nothing set.
  if (typeof given.then === 'function' || given instanceof Map) {
    const fault = given instanceof Map ? 'a Map' : 'a promise. Is an await missing?';
    throw invalidOption(`${parent ?? 'The options'} must be an object, not ${fault}`);
  }
  const prefix = parent === undefined ? '' : `${parent}.`;
  for (const key of Object.keys(given)) {
    if (!Object.hasOwn(rules, key) && given[key] !== undefined) refuseUnknown(given, key, rules, prefix);
  }
  warnOfInheritedSlips(Object.getPrototypeOf(given), rules, prefix);
  const copy: Partial<Options> = {};
  for (const key of Object.keys(rules) as (keyof Options & string)[]) {
    const value = given[key];
    if (value !== undefined) copy[key] = applyRule(rules[key], value, prefix + key, given) as never;
  }
  return copy as Options;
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

/** Strings are not shown, as one may be a password. */
function describe(value: unknown): string {
  if (value === null || typeof value === 'number' || typeof value === 'boolean') return String(value);
  return value === undefined ? 'undefined' : `this ${Array.isArray(value) ? 'array' : typeof value}`;
}

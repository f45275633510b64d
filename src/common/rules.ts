// Reads option objects, so that a wrong value or a misspelt name fails at once. Code that browsers load imports this
// file, and all other code imports options.ts.
import { quote, UsageError } from './errors.js';

/** What a value must be, in words and as a test. */
export type Check = readonly [expected: string, test: (value: unknown) => boolean];
/** A function throws if the value is unfit, and returns what to keep. `holder` is the object that it came from. */
export type Rule = Check | ((value: unknown, name: string, holder?: object) => unknown);
export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

/** The longest delay that `setTimeout` takes. */
export const MAX_DELAY_MS: number = 2 ** 31 - 1;

/** Throws if `given` has a name that `rules` lacks. `prefix` goes before the name in errors. */
type NameCheck = (given: Record<string, unknown>, rules: object, prefix: string) => void;

let checkNames: NameCheck = (given, rules, prefix) => {
  // An instance of a class may keep state of its own beside its options.
  if (typeof given.constructor === 'function' && given.constructor.name !== 'Object') return;
  for (const key of unknownNames(given, rules)) {
    const names = Object.keys(rules).join(', ');
    throw invalidOption(`There is no option ${quote(prefix + key)} in a browser. The options are ${names}.`);
  }
};

/** Node's check also gives hints and warnings, which would cost every page a kilobyte. */
export function setNameCheck(check: NameCheck): void {
  checkNames = check;
}

export function unknownNames(given: Record<string, unknown>, rules: object): string[] {
  return Object.keys(given).filter((key) => !Object.hasOwn(rules, key) && given[key] !== undefined);
}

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
  checkNames(given, rules, prefix);
  const copy: Partial<Options> = {};
  for (const key of Object.keys(rules) as (keyof Options & string)[]) {
    const value = given[key];
    if (value !== undefined) copy[key] = applyRule(rules[key], value, prefix + key, given) as never;
  }
  return copy as Options;
}

/** Strings are not shown, as one may be a password. */
function describe(value: unknown): string {
  if (value === null || typeof value === 'number' || typeof value === 'boolean') return String(value);
  return value === undefined ? 'undefined' : `this ${Array.isArray(value) ? 'array' : typeof value}`;
}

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
  // Both would pass for options with nothing set.
  if (typeof given.then === 'function' || given instanceof Map)
    throw invalidOption('The options must be an object, not a promise or a Map');
  // An instance of a class may keep state of its own beside its options.
  if (given.constructor && given.constructor.name !== 'Object') return;
  for (const key of Object.keys(given)) {
    if (Object.hasOwn(rules, key) || given[key] === undefined) continue;
    const names = Object.keys(rules).join(', ');
    throw invalidOption(`There is no option ${quote(prefix + key)} in a browser. The options are ${names}.`);
  }
};

/** Node's check also gives hints and warnings, for which no page should pay. */
export function setNameCheck(check: NameCheck): void {
  checkNames = check;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isStringList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((each) => typeof each === 'string');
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
/** It runs as a method of the object that it came from. */
export const FUNCTION: Rule = (value, name, holder) =>
  (applyRule(['a function', (each) => typeof each === 'function'], value, name) as () => unknown).bind(
    holder,
  );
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

/** An object of further options. */
export function nested<Options>(rules: Rules<Options>): Rule {
  return (value, name) => readOptions(value, rules, name);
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
  const prefix = parent ? `${parent}.` : '';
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

// One pass that checks a document against rules and makes a copy of it without `$ref`s. Each object is read once
// and its copy is shared, so recursion becomes a cycle and the copy is no larger than the original.

import { quote } from '../../common/errors.js';
import { type Check, isObject } from '../../common/options.js';
import { Fault, lookUp, type Path } from './pointer.js';

/** Returns the copy of `value`, or throws a `Fault`. */
export type Rule = (value: unknown, path: Path, reading: Reading) => unknown;

export interface Shape {
  /** Such as "a method". */
  readonly noun: string;
  readonly members: Readonly<Record<string, Rule>>;
  readonly required?: readonly string[];
  /** Whether members that are not listed may have any name, rather than one that starts with x-. */
  readonly isOpen?: boolean;
}

type Target = { value: unknown; path: Path };

const referredAs = new WeakMap<object, string>();

/** The last key of the place that a `$ref` took this copy from, such as Pet. Undefined if none did. */
export function referredName(copy: object): string | undefined {
  return referredAs.get(copy);
}

export class Reading {
  readonly #root: unknown;
  readonly #copies = new Map<Shape, Map<object, object>>();
  readonly #targets = new Map<string, Target>();
  /** Objects are filled in from here, as `$ref`s can chain more of them than the stack could hold. */
  readonly #unfilled: (() => void)[] = [];
  readonly #lastChecks: (() => void)[] = [];

  private constructor(root: unknown) {
    this.#root = root;
  }

  static read(root: unknown, rule: Rule): unknown {
    const reading = new Reading(root);
    const copy = rule(root, [], reading);
    for (const fill of reading.#unfilled) fill();
    for (const check of reading.#lastChecks) check();
    return copy;
  }

  /** The copy is empty at first. */
  copy(value: unknown, path: Path, shape: Shape): object {
    if (!isObject(value)) throw mismatch(shape.noun, value, path);
    const copies = this.#copies.get(shape) ?? new Map<object, object>();
    const known = copies.get(value);
    if (known) return known;
    const copy = {};
    this.#copies.set(shape, copies.set(value, copy));
    this.#unfilled.push(() => this.#fill(copy, value, path, shape));
    return copy;
  }

  /** Runs `check` once every copy is whole. */
  atTheEnd(check: () => void): void {
    this.#lastChecks.push(check);
  }

  /** The end of the chain of `$ref`s that begins at `start`. */
  follow(start: Target): Target {
    const chain = new Set<string>();
    let target = start;
    while (isReference(target.value)) {
      const ref = target.value.$ref;
      const path = [...target.path, '$ref'];
      if (typeof ref !== 'string') throw mismatch('a string', ref, path);
      if (chain.has(ref)) throw new Fault(`${quote(ref)} leads only to $refs, in a circle`, path);
      chain.add(ref);
      const next = this.#targets.get(ref) ?? lookUp(this.#root, ref);
      if (next === undefined) throw new Fault(`${quote(ref)} ${whyMissing(ref)}`, path);
      target = next;
    }
    for (const ref of chain) this.#targets.set(ref, target);
    return target;
  }

  #fill(copy: object, value: Record<string, unknown>, path: Path, shape: Shape): void {
    const { noun, members, required = [], isOpen } = shape;
    const missing = required.find((key) => !Object.hasOwn(value, key));
    if (missing) throw new Fault(`"${missing}" is missing, which ${noun} needs`, path);
    for (const [key, member] of Object.entries(value)) {
      const isListed = Object.hasOwn(members, key);
      if (!isListed && !isOpen && !key.startsWith('x-')) {
        const problem = `${quote(key)} is no member of ${noun}. The name of an extension starts with x-`;
        throw new Fault(problem, [...path, key]);
      }
      const copied = isListed ? members[key](member, [...path, key], this) : member;
      // An assignment to __proto__ would set the prototype.
      Object.defineProperty(copy, key, {
        value: copied,
        enumerable: true,
        writable: true,
        configurable: true,
      });
    }
  }
}

export function isReference(value: unknown): value is { $ref: unknown } {
  return isObject(value) && Object.hasOwn(value, '$ref');
}

function whyMissing(ref: string): string {
  if (ref.startsWith('#/')) return 'names nothing in this document';
  return 'is not followed: a $ref must start with #/ and stay in its document';
}

function mismatch(expected: string, value: unknown, path: Path): Fault {
  const kind = Array.isArray(value) ? 'an array' : isObject(value) ? 'an object' : String(value);
  return new Fault(`Expected ${expected}, not ${typeof value === 'string' ? quote(value) : kind}`, path);
}

export function plain([expected, test]: Check): Rule {
  return (value, path) => {
    if (!test(value)) throw mismatch(expected, value, path);
    return value;
  };
}

export function oneOf(...words: string[]): Rule {
  return plain([`one of ${words.join(', ')}`, (value) => words.includes(value as string)]);
}

export function objectOf(noun: string, required: string[], members: Shape['members'], isOpen = false): Rule {
  const shape = { noun, required, members, isOpen };
  return (value, path, reading) => reading.copy(value, path, shape);
}

export function openObjectOf(noun: string, required: string[], members: Shape['members']): Rule {
  return objectOf(noun, required, members, true);
}

export function listOf(rule: Rule): Rule {
  return (value, path, reading) => {
    if (!Array.isArray(value)) throw mismatch('an array', value, path);
    return value.map((item, index) => rule(item, [...path, String(index)], reading));
  };
}

export function mapOf(rule: Rule): Rule {
  return (value, path, reading) => {
    if (!isObject(value)) throw mismatch('an object', value, path);
    const entries = Object.entries(value);
    return Object.fromEntries(entries.map(([key, item]) => [key, rule(item, [...path, key], reading)]));
  };
}

/** Also takes a `$ref` to what `rule` takes. */
export function referable(rule: Rule): Rule {
  return (value, path, reading) => {
    if (!isReference(value)) return rule(value, path, reading);
    const target = reading.follow({ value, path });
    const copy = rule(target.value, target.path, reading);
    if (isObject(copy)) referredAs.set(copy, target.path.at(-1) ?? '');
    return copy;
  };
}

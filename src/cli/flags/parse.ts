// A table of flags, and the typed values that a command line gives for it.
import { parseArgs } from 'node:util';
import { quoteUrl } from '../../client/dialing/target.js';
import { usageFailure } from '../exit.js';

export interface ValueKind<Value> {
  /** Stands for the value in the help. */
  readonly placeholder: string;
  /** Completes the sentence "--flag takes ...". */
  readonly expected: string;
  /** Keeps a wrong value out of the error, as it may hold a credential. */
  readonly isSecret?: boolean;
  parse(text: string): Value | undefined;
}

export interface Flag {
  readonly help: string;
  readonly short?: string;
  /** Absent for a switch. */
  readonly value?: ValueKind<unknown>;
  readonly repeats?: true;
}

export type Flags = Readonly<Record<string, Flag>>;

type ValueOf<Each> = Each extends { value: ValueKind<infer Value> }
  ? Each extends { repeats: true }
    ? Value[]
    : Value
  : true;

export type Values<Table extends Flags> = { readonly [Name in keyof Table]?: ValueOf<Table[Name]> };

/** `parseArgs` only splits the words here: its own errors speak to programmers rather than to users. */
export function parseFlags<Table extends Flags>(
  table: Table,
  args: string[],
): { values: Values<Table>; operands: string[] } {
  const options = Object.fromEntries(
    Object.entries(table).map(([name, { short, value }]) => [
      name,
      { type: value ? ('string' as const) : ('boolean' as const), ...(short && { short }) },
    ]),
  );
  const { tokens, positionals } = parseArgs({ args, options, strict: false, tokens: true });
  const values: Record<string, unknown> = {};
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName } = token;
    if (!Object.hasOwn(table, name)) {
      // A flag and its value may have come as one word.
      throw usageFailure(`There is no flag ${rawName.replace(/[\s:].*/s, '...')}`, suggest(table, name));
    }
    const value = readValue(table[name], token);
    values[name] = table[name].repeats ? [...((values[name] as unknown[]) ?? []), value] : value;
  }
  return { values: values as Values<Table>, operands: positionals };
}

function readValue(
  { value: kind }: Flag,
  { rawName, value: text, inlineValue }: { rawName: string; value?: string; inlineValue?: boolean },
): unknown {
  if (kind === undefined) {
    if (text !== undefined) throw usageFailure(`${rawName} takes no value`);
    return true;
  }
  const rule = `${rawName} takes ${kind.expected}`;
  if (text === undefined || (!inlineValue && text.startsWith('--'))) throw usageFailure(rule);
  const value = kind.parse(text);
  // A flag whose value was forgotten takes the URL.
  if (value === undefined) throw usageFailure(kind.isSecret ? rule : `${rule}, not ${quoteUrl(text)}`);
  return value;
}

function suggest(table: Flags, typed: string): string {
  const similar = Object.keys(table).find(
    (name) => typed.length > 2 && (name.includes(typed) || typed.includes(name)),
  );
  return similar ? `Did you mean --${similar}?` : '--help lists the flags.';
}

/** Fails if `flag` was given together with one of `others`. */
export function forbidTogether<Given extends object>(
  values: Given,
  flag: keyof Given & string,
  ...others: (keyof Given & string)[]
): void {
  const other = others.find((name) => values[name] !== undefined);
  if (values[flag] !== undefined && other) throw usageFailure(`Give --${flag} or --${other}, not both`);
}

/** Fails if one of `dependents` was given without `flag`. */
export function requireFor<Given extends object>(
  values: Given,
  flag: keyof Given & string,
  ...dependents: (keyof Given & string)[]
): void {
  const dependent = dependents.find((name) => values[name] !== undefined);
  if (values[flag] === undefined && dependent) throw usageFailure(`--${dependent} needs --${flag}`);
}

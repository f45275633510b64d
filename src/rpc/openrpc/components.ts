// A converter's `$ref`s start from its own schema, and a document's from the document. So whatever they name
// moves to components.schemas.
import { isObject } from '../../common/options.js';
import type { JsonSchema } from './document.js';
import { lookUp } from './pointer.js';
import { mapSubschemas } from './schema-rules.js';

const PREFIX = '#/components/schemas/';
/** These would make a schema a document of its own, or hold what has moved. */
const DROPPED = ['$schema', '$id', 'definitions', '$defs'];
/** What zod and valibot call a definition that has no name. */
const NAMELESS = /^(?:__schema)?\d*$/;

interface Definition {
  readonly name: string;
  readonly schema: JsonSchema;
  /** Equal for definitions that read the same, whatever their `$ref`s lead to. */
  readonly wording: number;
  readonly refs: string[];
}

export class Components {
  readonly schemas = new Map<string, JsonSchema>();
  readonly #wordings = new Map<string, number>();
  /** By the wordings of a definition and of all that it leads to. */
  readonly #names = new Map<string, string>();

  /** Returns `root` as it must read in the document. Definitions without a name are named after `owner`. */
  adopt(root: JsonSchema, owner: string): JsonSchema {
    const definitions = this.#definitionsOf(root);
    const moved = new Map<string, string>();
    const move = (ref: string): string => {
      const name = moved.get(ref) ?? this.#nameFor(ref, definitions, owner);
      moved.set(ref, name);
      if (!this.schemas.has(name)) {
        // Holds the name while a recursive schema is rewritten.
        this.schemas.set(name, true);
        this.schemas.set(name, rewrite((definitions.get(ref) as Definition).schema, move));
      }
      return PREFIX + name;
    };
    const isRecursive = [...definitions.values()].some(({ refs }) => refs.includes('#'));
    return isRecursive ? { $ref: move('#') } : rewrite(root, move);
  }

  /** What an adopted schema stands for, if it is a `$ref`. */
  follow(schema: JsonSchema): JsonSchema {
    const ref = isObject(schema) ? schema.$ref : undefined;
    return typeof ref === 'string' ? (this.schemas.get(ref.slice(PREFIX.length)) as JsonSchema) : schema;
  }

  #definitionsOf(root: JsonSchema): Map<string, Definition> {
    const definitions = new Map<string, Definition>();
    const wanted = new Set(['#']);
    for (const ref of wanted) {
      const { value, path } = lookUp(root, ref) as { value: JsonSchema; path: string[] };
      const refs: string[] = [];
      const note = (inner: string): string => {
        refs.push(inner);
        wanted.add(inner);
        return inner;
      };
      const text = JSON.stringify([ref, rewrite(value, note)]);
      const wording = this.#wordings.get(text) ?? this.#wordings.size;
      this.#wordings.set(text, wording);
      definitions.set(ref, { name: path.at(-1) ?? '', schema: value, wording, refs });
    }
    return definitions;
  }

  /** Methods share a definition only if it means the same to both. Otherwise the later one gets a number. */
  #nameFor(ref: string, definitions: Map<string, Definition>, owner: string): string {
    const definition = definitions.get(ref) as Definition;
    const reached = new Set([definition]);
    for (const { refs } of reached)
      for (const inner of refs) reached.add(definitions.get(inner) as Definition);
    const meaning = Array.from(reached, ({ wording }) => wording).join();
    const known = this.#names.get(meaning);
    if (known !== undefined) return known;

    const stem = (NAMELESS.test(definition.name) ? owner : definition.name).replace(/[^\w.-]+/g, '_');
    let name = stem;
    for (let number = 2; this.schemas.has(name); number++) name = `${stem}_${number}`;
    this.#names.set(meaning, name);
    return name;
  }
}

/** A copy that has `move(ref)` for each `$ref`, and nothing that draft-07 forbids or overlooks. */
function rewrite(schema: JsonSchema, move: (ref: string) => string): JsonSchema {
  if (typeof schema === 'boolean') return schema;
  const kept = Object.entries(schema).filter(([keyword]) => !DROPPED.includes(keyword));
  const inner = (each: JsonSchema): JsonSchema => rewrite(each, move);
  const { $ref, ...copy } = Object.fromEntries(
    kept.map(([keyword, value]) => [keyword, mapSubschemas(keyword, value, inner)]),
  );
  mendLists(copy);
  if (typeof $ref !== 'string') return copy;
  const reference = { $ref: move($ref) };
  // Next to a `$ref`, other keywords would not count.
  if (Object.keys(copy).length === 0) return reference;
  return { ...copy, allOf: [reference, ...((copy.allOf as unknown[]) ?? [])] };
}

/** An empty tuple or union converts to an empty list, and a repeated option to a repeat. Draft-07 takes neither. */
function mendLists(schema: Record<string, unknown>): void {
  if (Array.isArray(schema.enum)) schema.enum = [...new Set(schema.enum)];
  for (const keyword of ['items', 'enum', 'anyOf', 'oneOf', 'allOf']) {
    const list = schema[keyword];
    if (!Array.isArray(list) || list.length > 0) continue;
    delete schema[keyword];
    if (keyword === 'items') {
      schema.items = schema.additionalItems ?? true;
      delete schema.additionalItems;
    } else if (keyword !== 'allOf') schema.not = {};
  }
}

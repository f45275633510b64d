// JSON Schemas in the short notation of TypeScript's types.
import { isObject } from '../../common/options.js';
import type { JsonSchema } from '../../rpc/openrpc/document.js';
import { referredName } from '../../rpc/openrpc/reading.js';

type Keywords = Exclude<JsonSchema, boolean>;

const CLIPPED_LENGTH = 100;
const NOTED = [
  ...['format', 'pattern', 'minimum', 'exclusiveMinimum', 'maximum', 'exclusiveMaximum', 'multipleOf'],
  ...['minLength', 'maxLength', 'uniqueItems', 'default', '$comment'],
];

/** For a text that `$ref`s can have printed any number of times. */
export function clip(text: string): string {
  return text.length > CLIPPED_LENGTH ? `${text.slice(0, CLIPPED_LENGTH)}...` : text;
}

/** What a `$ref` named appears by its name and is defined once, so recursion and sharing cost nothing. */
export class SchemaText {
  readonly #names = new Map<Keywords, string>();
  readonly #uses = new Map<string, number>();

  write(schema: JsonSchema): string {
    if (typeof schema === 'boolean') return schema ? 'any' : 'never';
    const name = referredName(schema);
    if (name === undefined) return this.#spellOut(schema);
    return this.#names.get(schema) ?? this.#introduce(schema, clip(name) || 'Schema');
  }

  /** A line for each name that `write` has used, and for those that these lines use. */
  definitions(): string[] {
    const lines: string[] = [];
    for (const [schema, name] of this.#names) lines.push(`${name} = ${this.#spellOut(schema)}`);
    return lines;
  }

  #introduce(schema: Keywords, wanted: string): string {
    const uses = (this.#uses.get(wanted) ?? 0) + 1;
    const name = uses === 1 ? wanted : `${wanted}#${uses}`;
    this.#uses.set(wanted, uses);
    this.#names.set(schema, name);
    return name;
  }

  #spellOut(schema: Keywords): string {
    const each = (list: unknown): string[] => ((list ?? []) as JsonSchema[]).map((item) => this.write(item));
    const unions = [this.#ownTypes(schema), each(schema.anyOf), each(schema.oneOf)];
    const parts = [...unions.map((options) => options.join(' | ')), ...each(schema.allOf)].filter(Boolean);
    if (schema.not !== undefined) parts.push(`not ${grouped(this.write(schema.not as JsonSchema))}`);
    const type = parts.length > 1 ? parts.map(grouped).join(' & ') : (parts[0] ?? 'any');
    const keywords = Array.isArray(schema.items) ? NOTED : ['minItems', 'maxItems', ...NOTED];
    const notes = keywords
      .filter((key) => key in schema)
      .map((key) => `${key} ${JSON.stringify(schema[key])}`);
    return notes.length > 0 ? `${type} (${notes.join(', ')})` : type;
  }

  #ownTypes(schema: Keywords): string[] {
    const values = 'const' in schema ? [schema.const] : (schema.enum as unknown[] | undefined);
    if (values) return values.map((value) => JSON.stringify(value));
    const implied = schema.properties ? 'object' : schema.items ? 'array' : [];
    return [...new Set([schema.type ?? implied].flat() as string[])].map((type) =>
      type === 'object' ? this.#object(schema) : type === 'array' ? this.#array(schema) : type,
    );
  }

  #object({ properties = {}, required, additionalProperties: others }: Keywords): string {
    const needed = new Set(required as string[] | undefined);
    const members = Object.entries(properties as Record<string, JsonSchema>).map(([key, schema]) => {
      const label = /^[\w$]+$/.test(key) ? key : JSON.stringify(key);
      return `${label}${needed.has(key) ? '' : '?'}: ${this.write(schema)}`;
    });
    if (isObject(others)) members.push(`[key]: ${this.write(others)}`);
    return members.length > 0 ? `{ ${members.join(', ')} }` : 'object';
  }

  #array({ items = true, additionalItems: rest, minItems = 0 }: Keywords): string {
    if (!Array.isArray(items)) return `${grouped(this.write(items as JsonSchema))}[]`;
    const positions = items.map((item, index) =>
      index < Number(minItems) ? this.write(item) : `${grouped(this.write(item))}?`,
    );
    if (isObject(rest)) positions.push(`...${grouped(this.write(rest))}[]`);
    return `[${positions.join(', ')}]`;
  }
}

/** Adds parentheses if there is a blank outside all brackets and strings. */
function grouped(type: string): string {
  let depth = 0;
  for (const [token] of type.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|[ [\]{}()]/g)) {
    if (token === ' ' && depth === 0) return `(${type})`;
    if ('[{('.includes(token)) depth++;
    else if (']})'.includes(token)) depth--;
  }
  return type;
}

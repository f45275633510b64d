// The methods of an OpenRPC document, as lines for people. Whoever prints them spells out control characters.
import { isObject } from '../../common/options.js';
import type { OpenRpcSpec } from '../../rpc/openrpc/catalog.js';
import type { ContentDescriptor, JsonSchema, OpenRpcMethod } from '../../rpc/openrpc/document.js';
import { referredName } from '../../rpc/openrpc/reading.js';

type Keywords = Exclude<JsonSchema, boolean>;

const CLIPPED_LENGTH = 100;
const NOTED = [
  ...['format', 'pattern', 'minimum', 'exclusiveMinimum', 'maximum', 'exclusiveMaximum', 'multipleOf'],
  ...['minLength', 'maxLength', 'uniqueItems', 'default', '$comment'],
];
/** One long signature does not push every summary off the screen. */
const MAX_COLUMN_WIDTH = 48;
const STRUCTURES = { 'by-name': 'by name', 'by-position': 'by position', either: 'by name or position' };

export function listMethods(spec: OpenRpcSpec): string[] {
  const signatures = spec.methods.map(signatureOf);
  const width = signatures.reduce(
    (most, { length }) => (length > MAX_COLUMN_WIDTH ? most : Math.max(most, length)),
    0,
  );
  const rows = spec.methods.map(
    ({ summary, description, deprecated, 'x-subscription': isSubscription }, index) => {
      const marks = `${isSubscription === true ? '(subscription) ' : ''}${deprecated ? '(deprecated) ' : ''}`;
      const [firstLine = ''] = linesOf(summary ?? description);
      return `${signatures[index].padEnd(width)}  ${marks}${clip(firstLine)}`;
    },
  );
  return [headingOf(spec), ...indent(rows.length > 0 ? rows : ['No methods'])];
}

export function describeMethod(spec: OpenRpcSpec, method: OpenRpcMethod): string[] {
  const { params, result, errors = [], paramStructure = 'either', 'x-params-schema': whole } = method;
  const isSubscription = method['x-subscription'] === true;
  const schemas = new SchemaText();
  const entry = (descriptor: ContentDescriptor, label: string): string[] => [
    `${label}: ${schemas.write(descriptor.schema)}`,
    ...indent(proseOf(descriptor)),
  ];
  return [
    `${signatureOf(method)} in ${headingOf(spec)}`,
    ...indent([...(isSubscription ? ['A subscription.'] : []), ...proseOf(method)]),
    ...section('Parameters in the name', method['x-path-params'] ?? []),
    ...section(
      `Params, ${STRUCTURES[paramStructure]}`,
      params.flatMap((param) => entry(param, labelOf(param))),
    ),
    ...section('Params as a whole', whole === undefined ? [] : [schemas.write(whole)]),
    ...section(
      isSubscription ? 'Each value' : 'Result',
      result ? entry(result, result.name) : ['None: it takes only notifications'],
    ),
    ...section(
      'Errors',
      Array.from(new Set(errors), ({ code, message }) => `${code}: ${message}`),
    ),
    ...section('Schemas', schemas.definitions()),
  ];
}

function headingOf({ source, document: { info } }: OpenRpcSpec): string {
  return `${info.title} ${info.version} (${source})`;
}

function signatureOf({ name, params, 'x-params-schema': whole }: OpenRpcMethod): string {
  return `${name}(${[...params.map(labelOf), ...(whole === undefined ? [] : ['...'])].join(', ')})`;
}

function labelOf({ name, required }: ContentDescriptor): string {
  return required ? clip(name) : `${clip(name)}?`;
}

function proseOf({ deprecated, summary, description }: OpenRpcMethod | ContentDescriptor): string[] {
  return [...(deprecated ? ['Deprecated.'] : []), ...linesOf(summary), ...linesOf(description)];
}

function linesOf(text = ''): string[] {
  return text.trim() === '' ? [] : text.trim().replaceAll('\t', '  ').split(/\r?\n/);
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : ['', `${title}:`, ...indent(lines)];
}

function indent(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`.trimEnd());
}

/** For a text that `$ref`s can have printed any number of times. */
function clip(text: string): string {
  return text.length > CLIPPED_LENGTH ? `${text.slice(0, CLIPPED_LENGTH)}...` : text;
}

/**
 * Writes JSON Schemas in the short notation of TypeScript's types. What a `$ref` named appears by its name and is
 * defined once, so recursion and sharing cost nothing.
 */
class SchemaText {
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

// The document that rpc.discover returns.
import { isObject } from '../../common/options.js';
import type { Schema } from '../schema.js';
import { Components } from './components.js';
import type { ContentDescriptor, JsonSchema, OpenRpcDocument, OpenRpcMethod } from './document.js';
import { Reading } from './reading.js';
import { schema as schemaRule } from './schema-rules.js';

type Side = 'input' | 'output';

const ATTEMPTS = [
  { target: 'draft-07' },
  // With these, zod and valibot leave open only the part that JSON Schema cannot express, such as a date.
  { target: 'draft-07', libraryOptions: { unrepresentable: 'any', errorMode: 'ignore' } },
];

/** Any peer may ask for the document, so each schema is converted once. */
const converted = { input: new WeakMap<Schema, JsonSchema>(), output: new WeakMap<Schema, JsonSchema>() };

interface Described {
  readonly name: string;
  readonly isSubscription?: boolean;
  readonly options: { params?: Schema; result?: Schema; description?: string };
}

type Keywords = Exclude<JsonSchema, boolean>;
type Field = { readonly schema: JsonSchema; readonly required: boolean };

interface Listing {
  readonly structure: 'by-name' | 'by-position';
  readonly fields: ReadonlyMap<string, Field>;
  /** Whether the fields say all that the schema says. */
  readonly isWhole: boolean;
}

const ANNOTATIONS = ['type', 'title', 'description', 'default', 'examples', 'readOnly', 'deprecated', 'id'];

export function describeMethods(
  methods: readonly Described[],
  { title = 'JSON-RPC API', version = '0.0.0', description }: Partial<OpenRpcDocument['info']> = {},
): OpenRpcDocument {
  const components = new Components();
  const described = methods.map((method) => describeMethod(method, components));
  // A copy, so that a caller who adds to the document changes nothing in the next one.
  return structuredClone({
    openrpc: '1.3.2',
    info: { title, version, ...(description !== undefined && { description }) },
    methods: described,
    ...(components.schemas.size > 0 && { components: { schemas: Object.fromEntries(components.schemas) } }),
  });
}

function describeMethod({ name, options, isSubscription }: Described, components: Components): OpenRpcMethod {
  const { params, result, description } = options;
  const adopt = (schema: Schema, side: Side): JsonSchema =>
    components.adopt(toJsonSchema(schema, side), `${name}.${side === 'input' ? 'params' : 'result'}`);
  const pathParams = Array.from(name.matchAll(/\/:(\w+)/g), ([, each]) => each);
  return {
    name,
    ...(description !== undefined && { description }),
    ...(isSubscription && { 'x-subscription': true }),
    ...(pathParams.length > 0 && { 'x-path-params': pathParams }),
    ...(params ? describeParams(adopt(params, 'input'), components) : { params: [] }),
    // Without a result, OpenRPC would have the method take only notifications.
    result: descriptorOf('result', result ? adopt(result, 'output') : {}),
  };
}

/** Never throws: what cannot be described allows anything, and says so. The result must not be changed. */
function toJsonSchema(schema: Schema, side: Side): JsonSchema {
  const result = converted[side].get(schema) ?? convert(schema, side);
  converted[side].set(schema, result);
  return result;
}

function convert(schema: Schema, side: Side): JsonSchema {
  const converter = schema['~standard'].jsonSchema;
  if (!converter) return { $comment: 'Validated by a schema that has no converter to JSON Schema' };
  for (const options of ATTEMPTS) {
    try {
      const result = JSON.parse(JSON.stringify(converter[side](options)));
      Reading.read(result, schemaRule);
      return result;
    } catch {
      // The reason stays here, as peers read the document.
    }
  }
  return { $comment: 'Validated by a schema that JSON Schema cannot express' };
}

/** A router has one schema for all the params of a method, and OpenRPC wants a list of them. */
function describeParams(
  schema: JsonSchema,
  components: Components,
): Pick<OpenRpcMethod, 'paramStructure' | 'params' | 'x-params-schema'> {
  const listing = list(schema, components, []);
  if (listing === undefined) return { params: [], 'x-params-schema': schema };
  const params = Array.from(listing.fields, ([name, field]) =>
    descriptorOf(name, field.schema, field.required),
  );
  return {
    paramStructure: listing.structure,
    // OpenRPC wants the optional ones last.
    params: params.sort((one, other) => Number(other.required) - Number(one.required)),
    ...(!listing.isWhole && { 'x-params-schema': schema }),
  };
}

function descriptorOf(name: string, schema: JsonSchema, required?: boolean): ContentDescriptor {
  const { description, deprecated }: Keywords = isObject(schema) ? schema : {};
  return {
    name,
    ...(typeof description === 'string' && { description }),
    ...(required !== undefined && { required }),
    ...(deprecated === true && { deprecated }),
    schema,
  };
}

function list(schema: JsonSchema, components: Components, above: readonly JsonSchema[]): Listing | undefined {
  if (typeof schema === 'boolean' || above.includes(schema)) return undefined;
  const inner = (each: JsonSchema): Listing | undefined => list(each, components, [...above, schema]);
  if (schema.$ref) return inner(components.follow(schema));
  if (schema.type === 'object') return listProperties(schema);
  if (schema.type === 'array') return listItems(schema);

  const keyword = ['allOf', 'anyOf', 'oneOf'].find((each) => schema[each]);
  if (keyword === undefined) return undefined;
  const parts = (schema[keyword] as JsonSchema[]).filter((part) => !isObject(part) || part.type !== 'null');
  const listings = parts.map(inner);
  const [first] = listings;
  if (!first || listings.some((each) => each?.structure !== first.structure)) return undefined;
  return {
    structure: first.structure,
    fields: merge(listings as Listing[], keyword === 'allOf'),
    isWhole: listings.length === 1 && first.isWhole && saysOnly(schema, keyword),
  };
}

function listProperties(schema: Keywords): Listing {
  const required = new Set(schema.required as string[] | undefined);
  const properties = new Map(Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>));
  const others = schema.additionalProperties as JsonSchema | undefined;
  const fields = new Map<string, Field>();
  // A record with fixed keys names them in `required` alone.
  for (const name of [...properties.keys(), ...required]) {
    fields.set(name, { schema: properties.get(name) ?? others ?? {}, required: required.has(name) });
  }
  // OpenRPC has no param without a name.
  const hadNameless = fields.delete('');
  const isPlain = saysOnly(schema, 'properties', 'required', 'additionalProperties');
  return { structure: 'by-name', fields, isWhole: isPlain && !others && !hadNameless };
}

function listItems(schema: Keywords): Listing {
  const { items, additionalItems, minItems = 0 } = schema;
  const positions: JsonSchema[] = Array.isArray(items) ? items : [];
  const fields = new Map(
    positions.map((each, index) => [
      `param${index + 1}`,
      { schema: each, required: index < Number(minItems) },
    ]),
  );
  const hasRest = Array.isArray(items) ? Boolean(additionalItems) : items !== false;
  const isPlain = saysOnly(schema, 'items', 'additionalItems', 'minItems', 'maxItems');
  return { structure: 'by-position', fields, isWhole: isPlain && !hasRest };
}

/** The fields of all parts of an intersection, or of all options of a union. */
function merge(listings: readonly Listing[], isIntersection: boolean): Map<string, Field> {
  const names = new Set(listings.flatMap(({ fields }) => [...fields.keys()]));
  const mergeField = (name: string): Field => {
    const found = listings.map(({ fields }) => fields.get(name));
    const schemas = found.flatMap((field) => (field ? [field.schema] : []));
    const distinct = [...new Map(schemas.map((each) => [JSON.stringify(each), each])).values()];
    return {
      schema: distinct.length === 1 ? distinct[0] : { [isIntersection ? 'allOf' : 'anyOf']: distinct },
      required: found[isIntersection ? 'some' : 'every']((field) => field?.required),
    };
  };
  return new Map(Array.from(names, (name) => [name, mergeField(name)]));
}

function saysOnly(schema: Keywords, ...keywords: string[]): boolean {
  return Object.keys(schema).every((keyword) => keywords.includes(keyword) || ANNOTATIONS.includes(keyword));
}

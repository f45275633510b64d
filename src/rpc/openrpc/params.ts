// A router has one schema for all the params of a method, and OpenRPC wants a list of them.
import { isObject } from '../../common/options.js';
import type { Components } from './components.js';
import type { ContentDescriptor, JsonSchema, OpenRpcMethod } from './document.js';

type Keywords = Exclude<JsonSchema, boolean>;
type Field = { readonly schema: JsonSchema; readonly required: boolean };

interface Listing {
  readonly structure: 'by-name' | 'by-position';
  readonly fields: ReadonlyMap<string, Field>;
  /** Whether the fields say all that the schema says. */
  readonly isWhole: boolean;
}

const ANNOTATIONS = ['type', 'title', 'description', 'default', 'examples', 'readOnly', 'deprecated', 'id'];

export function describeParams(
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

export function descriptorOf(name: string, schema: JsonSchema, required?: boolean): ContentDescriptor {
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

// What JSON Schema draft-07 asks of a schema, and where one schema holds others.
import { BOOLEAN, isObject, STRING } from '../../common/options.js';
import type { JsonSchema } from './document.js';
import { isReference, listOf, mapOf, oneOf, plain, type Rule, referable, type Shape } from './reading.js';

const HOLD_ONE = 'additionalItems additionalProperties contains propertyNames not if then else'.split(' ');
const HOLD_A_LIST = ['allOf', 'anyOf', 'oneOf'];
const HOLD_A_MAP = ['properties', 'patternProperties', 'definitions', '$defs'];

/** The value of `keyword`, with `change` applied to each schema in it. Data, such as a default, stays as it is. */
export function mapSubschemas(
  keyword: string,
  value: unknown,
  change: (schema: JsonSchema) => JsonSchema,
): unknown {
  const each = (item: unknown): unknown => (isObject(item) ? change(item) : item);
  if (HOLD_A_MAP.includes(keyword) || keyword === 'dependencies') {
    return Object.fromEntries(Object.entries(value as object).map(([key, item]) => [key, each(item)]));
  }
  if (![...HOLD_ONE, ...HOLD_A_LIST, 'items'].includes(keyword)) return value;
  return Array.isArray(value) ? value.map(each) : each(value);
}

const itself: Rule = (value, path, reading) =>
  typeof value === 'boolean' ? value : reading.copy(value, path, SCHEMA);
const target = referable(itself);

export const schema: Rule = (value, path, reading) => {
  // Draft-07 gives the neighbours of a `$ref` no meaning, but they must be well formed.
  if (isReference(value)) itself(value, path, reading);
  return target(value, path, reading);
};

function listOr(list: Rule, single: Rule): Rule {
  return (value, path, reading) => (Array.isArray(value) ? list : single)(value, path, reading);
}

function all(keywords: readonly string[], rule: Rule): Record<string, Rule> {
  return Object.fromEntries(keywords.map((keyword) => [keyword, rule]));
}

const strings = listOf(plain(STRING));
const type = oneOf('object', 'array', 'string', 'number', 'integer', 'boolean', 'null');
const number = plain(['a number', (value) => typeof value === 'number']);
const count = plain(['a whole number from 0', (value) => Number.isInteger(value) && (value as number) >= 0]);

const SCHEMA: Shape = {
  noun: 'a schema',
  isOpen: true,
  members: {
    ...all(HOLD_ONE, schema),
    ...all(HOLD_A_LIST, listOf(schema)),
    ...all(HOLD_A_MAP, mapOf(schema)),
    ...all(['$id', '$schema', '$comment', 'title', 'description', 'format', 'pattern'], plain(STRING)),
    ...all(['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum'], number),
    ...all(['minLength', 'maxLength', 'minItems', 'maxItems', 'minProperties', 'maxProperties'], count),
    ...all(['uniqueItems', 'readOnly', 'writeOnly'], plain(BOOLEAN)),
    ...all(['enum', 'examples'], plain(['an array', Array.isArray])),
    multipleOf: plain(['a number above 0', (value) => typeof value === 'number' && value > 0]),
    type: listOr(listOf(type), type),
    items: listOr(listOf(schema), schema),
    required: strings,
    dependencies: mapOf(listOr(strings, schema)),
  },
};

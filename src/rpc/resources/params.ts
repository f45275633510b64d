// The params of a resource's routes, as Standard Schemas, so that rpc.discover describes them too.
import { isObject } from '../../common/options.js';
import { RpcError } from '../errors.js';
import { lookUp } from '../openrpc/pointer.js';
import { InvalidParams } from '../refusals.js';
import type { Schema, SchemaIssue } from '../schema.js';

export const MAX_RECORDS = 1000;
const DEFAULT_PAGE = 100;
const ID = { type: 'integer', minimum: 1 };

type JsonSchema = Record<string, unknown>;
type Path = readonly (string | number)[];
export type Fields = Record<string, unknown>;

export function notFound(id: number): RpcError {
  return new RpcError(404, `No record has the id ${id}`, { id });
}

/** The value and the output must be objects. `id` is left out of both, as that is the store's to give. */
export async function validate(schema: Schema, value: unknown, path: Path = []): Promise<Fields> {
  const validation = await schema['~standard'].validate(withoutId(value, path));
  if (validation.issues) {
    throw new InvalidParams(
      validation.issues.map((issue) => ({ message: issue.message, path: [...path, ...(issue.path ?? [])] })),
    );
  }
  return withoutId(validation.value, path);
}

function withoutId(value: unknown, path: Path): Fields {
  const { id: _, ...fields } = checkObject(value, path);
  return fields;
}

export function idIn(text: string): number {
  return checkId(/^[1-9]\d*$/.test(text) ? Number(text) : text, ['id']);
}

export const pageParams: Schema<unknown, { limit: number; after: number }> = schemaOf(
  (value) => {
    const { limit = DEFAULT_PAGE, after = 0, ...others } = checkObject(value ?? {}, []);
    const [other] = Object.keys(others);
    if (other !== undefined) throw invalid([other], 'The params are limit and after');
    if (checkId(limit, ['limit']) > MAX_RECORDS) throw invalid(['limit'], `At most ${MAX_RECORDS}`);
    return { limit: limit as number, after: after === 0 || after === null ? 0 : checkId(after, ['after']) };
  },
  () => ({
    type: 'object',
    properties: {
      limit: { ...ID, maximum: MAX_RECORDS, default: DEFAULT_PAGE },
      after: { ...ID, minimum: 0 },
    },
  }),
);

export const idsParams: Schema<unknown, number[]> = schemaOf(
  (value) => checkIds(checkList(checkObject(value, []).ids, ['ids']), (index) => ['ids', index]),
  () => ({ type: 'object', properties: { ids: listOf(ID) }, required: ['ids'] }),
);

export function createParams(schema: Schema): Schema<unknown, Fields> {
  return schemaOf((value) => validate(schema, value), describerOf(schema));
}

export function createManyParams(schema: Schema): Schema<unknown, Fields[]> {
  const check = async (value: unknown): Promise<Fields[]> => {
    const list: Fields[] = [];
    for (const each of checkList(value, [])) list.push(await validate(schema, each, [list.length]));
    return list;
  };
  return schemaOf(check, describerOf(schema, listOf));
}

/** The fields are checked later, when the caller is known to have access to the record. */
export function updateParams(schema: Schema): Schema<unknown, Fields> {
  return schemaOf((value) => checkObject(value, []), describerOf(schema, asOptional));
}

export function updateManyParams(schema: Schema): Schema<unknown, (Fields & { id: number })[]> {
  const check = (value: unknown): (Fields & { id: number })[] => {
    const list = checkList(value, []).map((each, index) => checkObject(each, [index]));
    const ids = checkIds(
      list.map(({ id }) => id),
      (index) => [index, 'id'],
    );
    return list.map((fields, index) => ({ ...fields, id: ids[index] }));
  };
  const withId = { type: 'object', properties: { id: ID }, required: ['id'] };
  return schemaOf(
    check,
    describerOf(schema, (fields) => listOf({ allOf: [withId, asOptional(fields)] })),
  );
}

/** `check` throws its refusal. */
function schemaOf<Output>(
  check: (value: unknown) => Output | Promise<Output>,
  describe: ((options: { target: string }) => JsonSchema) | undefined,
): Schema<unknown, Output> {
  return {
    '~standard': {
      validate: async (value) => ({ value: await check(value) }),
      jsonSchema: describe && { input: describe, output: describe },
    },
  };
}

/** The definitions stay at the root, where the references look for them. */
function describerOf(schema: Schema, wrap = (inner: JsonSchema): JsonSchema => inner) {
  const converter = schema['~standard'].jsonSchema;
  if (converter === undefined) return undefined;
  return (options: { target: string }): JsonSchema => {
    // A record that contains itself refers to the root, which is about to become something else.
    const text = JSON.stringify(converter.input(options)).replaceAll(
      '"$ref":"#"',
      '"$ref":"#/definitions/__schema"',
    );
    const root = JSON.parse(text);
    const { $schema, definitions, $defs, ...inner } = root;
    // A schema with a name is only a reference.
    const record = inner.$ref === undefined ? inner : lookUp(root, inner.$ref)?.value;
    return { $schema, definitions: { ...definitions, __schema: inner }, $defs, ...wrap(record ?? inner) };
  };
}

function asOptional({ required: _, additionalProperties: __, ...rest }: JsonSchema): JsonSchema {
  return rest;
}

function listOf(items: JsonSchema): JsonSchema {
  return { type: 'array', items, maxItems: MAX_RECORDS };
}

function checkObject(value: unknown, path: Path): Fields {
  if (!isObject(value)) throw invalid(path, 'Expected an object');
  return value;
}

function checkList(value: unknown, path: Path): unknown[] {
  if (!Array.isArray(value) || value.length > MAX_RECORDS)
    throw invalid(path, `Expected a list of at most ${MAX_RECORDS}`);
  return value;
}

function checkId(value: unknown, path: Path): number {
  if (!Number.isSafeInteger(value) || (value as number) < 1)
    throw invalid(path, 'Expected a whole number from 1');
  return value as number;
}

function checkIds(values: unknown[], pathOf: (index: number) => Path): number[] {
  const ids = new Set<number>();
  for (const [index, value] of values.entries()) {
    if (ids.add(checkId(value, pathOf(index))).size === index)
      throw invalid(pathOf(index), 'This id is there twice');
  }
  return [...ids];
}

function invalid(path: SchemaIssue['path'], message: string): RpcError {
  return new InvalidParams([{ path, message }]);
}

// The document that rpc.discover returns.
import type { Schema } from '../schema.js';
import { Components } from './components.js';
import type { JsonSchema, OpenRpcDocument, OpenRpcMethod } from './document.js';
import { describeParams, descriptorOf } from './params.js';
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
  readonly options: { params?: Schema; result?: Schema; description?: string };
}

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

function describeMethod({ name, options }: Described, components: Components): OpenRpcMethod {
  const { params, result, description } = options;
  const adopt = (schema: Schema, side: Side): JsonSchema =>
    components.adopt(toJsonSchema(schema, side), `${name}.${side === 'input' ? 'params' : 'result'}`);
  const pathParams = Array.from(name.matchAll(/\/:(\w+)/g), ([, each]) => each);
  return {
    name,
    ...(description !== undefined && { description }),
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

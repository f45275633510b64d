// A small Standard Schema (standardschema.dev). In your own program, zod or valibot can take its place.

const MAX_NAME_LENGTH = 64;
const NAME = `^\\P{Cc}{1,${MAX_NAME_LENGTH}}$`;

// A kind of field: what it must be in words, as a test, and as JSON Schema for rpc.discover.

export const wholeNumber = {
  expected: 'a whole number from 0',
  accepts: (value) => Number.isSafeInteger(value) && value >= 0,
  json: { type: 'integer', minimum: 0 },
};

export const label = {
  expected: `a text of 1 to ${MAX_NAME_LENGTH} characters, without control characters`,
  accepts: (value) => typeof value === 'string' && new RegExp(NAME, 'u').test(value),
  json: { type: 'string', pattern: NAME },
};

export const boolean = {
  expected: 'true or false',
  accepts: (value) => typeof value === 'boolean',
  json: { type: 'boolean' },
};

export const vector = {
  expected: 'a list of three finite numbers',
  // JSON can spell infinity, as 1e999.
  accepts: (value) => Array.isArray(value) && value.length === 3 && value.every(Number.isFinite),
  json: { type: 'array', items: { type: 'number' }, minItems: 3, maxItems: 3 },
};

export const number = (minimum, maximum) => ({
  expected: `a number from ${minimum} to ${maximum}`,
  accepts: (value) => typeof value === 'number' && value >= minimum && value <= maximum,
  json: { type: 'number', minimum, maximum },
});

export const integer = (minimum, maximum) => ({
  expected: `a whole number from ${minimum} to ${maximum}`,
  accepts: (value) => Number.isInteger(value) && value >= minimum && value <= maximum,
  json: { type: 'integer', minimum, maximum },
});

export const list = (kind, ...lengths) => ({
  expected: `a list of ${lengths.join(' or ')}, each ${kind.expected}`,
  accepts: (value) => Array.isArray(value) && lengths.includes(value.length) && value.every(kind.accepts),
  json: { type: 'array', items: kind.json, minItems: Math.min(...lengths), maxItems: Math.max(...lengths) },
});

export const text = (expected, pattern = /(?:)/) => ({
  expected,
  accepts: (value) => typeof value === 'string' && pattern.test(value),
  json: { type: 'string' },
});

/** An object with these fields and no others, so that a misspelt one is not silently ignored. */
export function fields(required, optional = {}) {
  const kinds = new Map(Object.entries({ ...required, ...optional }));

  function faultOf(name, object) {
    const kind = kinds.get(name);
    if (kind === undefined) return 'is not a field of this method';
    if (!Object.hasOwn(object, name)) return 'is missing';
    return kind.accepts(object[name]) ? null : `must be ${kind.expected}`;
  }

  // JSON-RPC lets a call leave out its params.
  function validate(value = {}) {
    if (typeof value !== 'object' || value === null || Array.isArray(value)) {
      return { issues: [{ message: 'The params must be an object' }] };
    }
    const issues = Object.keys({ ...required, ...value })
      .map((name) => ({ path: [name], message: faultOf(name, value) }))
      .filter(({ message }) => message !== null);
    return issues.length > 0 ? { issues } : { value };
  }

  const toJsonSchema = () => ({
    type: 'object',
    properties: Object.fromEntries([...kinds].map(([name, { json }]) => [name, json])),
    required: Object.keys(required),
    additionalProperties: false,
  });

  const jsonSchema = { input: toJsonSchema, output: toJsonSchema };
  return { '~standard': { version: 1, vendor: 'remote-control', validate, jsonSchema } };
}

// What OpenRPC 1 (spec.open-rpc.org) asks of a document.

import { quote } from '../../common/errors.js';
import { ANYTHING, BOOLEAN, STRING } from '../../common/options.js';
import { Fault } from './pointer.js';
import { listOf, mapOf, objectOf, oneOf, openObjectOf, plain, type Rule, referable } from './reading.js';
import { schema } from './schema-rules.js';

const anything = plain(ANYTHING);
const text = plain(STRING);
const flag = plain(BOOLEAN);
const name = plain(['a name', (value) => typeof value === 'string' && value !== '']);
const prose = { summary: text, description: text };

function namedListOf(noun: string, rule: Rule): Rule {
  const list = listOf(referable(rule));
  return (value, path, reading) => {
    const items = list(value, path, reading) as { name: string }[];
    reading.atTheEnd(() => {
      const taken = new Set<string>();
      for (const [index, { name }] of items.entries()) {
        if (taken.has(name))
          throw new Fault(`A second ${noun} is named ${quote(name)}`, [...path, `${index}`]);
        taken.add(name);
      }
    });
    return items;
  };
}

const externalDocs = objectOf('a link to docs', ['url'], { url: text, description: text });

const info = objectOf('the info', ['title', 'version'], {
  title: text,
  version: text,
  description: text,
  termsOfService: text,
  contact: objectOf('a contact', [], { name: text, email: text, url: text }),
  license: objectOf('a license', [], { name: text, url: text }),
});

const variable = openObjectOf('a variable', ['default'], {
  default: text,
  description: text,
  enum: listOf(text),
});

const server = objectOf('a server', ['url'], { url: text, name: text, ...prose, variables: mapOf(variable) });

const descriptor = objectOf('a content descriptor', ['name', 'schema'], {
  name,
  ...prose,
  schema,
  required: flag,
  deprecated: flag,
});

const error = objectOf('an error', ['code', 'message'], {
  code: plain(['a whole number', Number.isInteger]),
  message: text,
  data: anything,
});

const tag = objectOf('a tag', ['name'], { name, description: text, externalDocs });
const link = objectOf('a link', [], { name, ...prose, method: text, params: anything, server });

const example = openObjectOf('an example', ['name', 'value'], { name, ...prose });

const pairing = openObjectOf('an example pairing', ['name', 'params'], {
  name,
  description: text,
  params: listOf(referable(example)),
  result: referable(example),
});

const method = objectOf('a method', ['name', 'params'], {
  name,
  ...prose,
  paramStructure: oneOf('by-name', 'by-position', 'either'),
  params: namedListOf('param', descriptor),
  result: referable(descriptor),
  errors: listOf(referable(error)),
  examples: listOf(referable(pairing)),
  links: listOf(referable(link)),
  tags: listOf(referable(tag)),
  servers: listOf(server),
  deprecated: flag,
  externalDocs,
  'x-params-schema': schema,
  'x-path-params': listOf(text),
});

const components = openObjectOf('the components', [], {
  schemas: mapOf(schema),
  contentDescriptors: mapOf(referable(descriptor)),
  errors: mapOf(referable(error)),
  examples: mapOf(referable(example)),
  examplePairings: mapOf(referable(pairing)),
  links: mapOf(referable(link)),
  tags: mapOf(referable(tag)),
});

export const openRpcDocument: Rule = objectOf('an OpenRPC document', ['openrpc', 'info', 'methods'], {
  $schema: text,
  openrpc: plain([
    'a version of OpenRPC 1, such as "1.3.2"',
    (value) => typeof value === 'string' && /^1\.\d+\.\d+(?:-[\w.]+)?$/.test(value),
  ]),
  info,
  methods: namedListOf('method', method),
  servers: listOf(server),
  components,
  externalDocs,
});

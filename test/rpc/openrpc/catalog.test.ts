import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { OpenRpcCatalog } from '../../../src/rpc/index.js';
import { checkJson } from '../../../src/rpc/openrpc/json-source.js';
import { fileWith } from '../../cli/run-command.js';
import { documentWith, doubling, EXAMPLES, folderWith, metaSchemaErrors, ref, returning } from './support.js';

const resultOf = (document) => OpenRpcCatalog.from(document).methods[0].result.schema;
const named = (name) => documentWith([{ name, params: [] }]);
const utf16 = (text) => Buffer.from(text, 'utf16le');

function thrownBy(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

const invalid = (words, place) =>
  expect.objectContaining({
    code: 'ERR_INVALID_DOCUMENT',
    message: expect.stringContaining(words),
    ...place,
  });

it('looks up a spec by its title or else its file, and a method in any spec or in one', async () => {
  const titled = (title, ...names) =>
    documentWith(
      names.map((name) => ({ name, params: [] })),
      { info: { title, version: '1' } },
    );
  const catalog = await OpenRpcCatalog.load(
    folderWith({
      'a.json': titled('Shop', 'get'),
      'b.json': titled('a', 'get', 'put'),
      'sub/c.json': titled('Shop'),
    }),
  );
  const [a, b, c] = catalog.specs;
  const names = ['Shop', 'a', 'a.json', 'c', c.source, 'shop', ''];
  expect(names.map((name) => catalog.spec(name))).toEqual([a, b, a, c, c, undefined, undefined]);
  expect(catalog.method('get')).toBe(a.methods[0]);
  expect(catalog.method('get', 'b')).toBe(b.methods[0]);
  expect(catalog.method('put')).toBe(b.methods[1]);
  for (const missing of [['put', 'Shop'], ['get', 'gone'], ['constructor']])
    expect(catalog.method(...missing)).toBeUndefined();
});

describe('the published examples', () => {
  const files = readdirSync(EXAMPLES)
    .sort()
    .map((name) => join(EXAMPLES, name));
  const documents = files.map((file) => JSON.parse(readFileSync(file, 'utf8')));

  it('load, with every $ref resolved', async () => {
    const { specs, methods } = await OpenRpcCatalog.load(pathToFileURL(EXAMPLES));
    expect(specs.map(({ source }) => source)).toEqual(files);
    expect(specs.map(({ document }) => document)).toEqual(documents);
    expect(methods).toHaveLength(20);
    expect(JSON.stringify(methods)).not.toContain('$ref');
    expect(methods.findLast(({ name }) => name === 'get_pet').params).toMatchObject([
      { name: 'petId', schema: { type: 'integer', minimum: 0 } },
    ]);
  });

  it('are refused after a change, whenever the meta-schema refuses them', () => {
    const placesIn = (holder) =>
      Object.entries(holder).flatMap(([key, value]) => [
        [holder, key],
        ...(value && typeof value === 'object' ? placesIn(value) : []),
      ]);
    const changes = fc.constantFrom(undefined, null, 1.5, -1, '', 'text', true, [1], {}, { odd: 1 });
    const property = fc.property(
      fc.constantFrom(...documents),
      fc.nat(),
      changes,
      (original, choice, value) => {
        const copy = structuredClone(original);
        const places = placesIn(copy);
        const [holder, key] = places[choice % places.length];
        holder[key] = value;
        const document = JSON.parse(JSON.stringify(copy));
        const error = thrownBy(() => OpenRpcCatalog.from(document));
        if (metaSchemaErrors(document).length > 0) expect(error?.code).toBe('ERR_INVALID_DOCUMENT');
        // The meta-schema does not follow $refs.
        else if (error) expect(error.message).toMatch(/\$ref|A second/);
      },
    );
    fc.assert(property, { seed: 6, numRuns: 1000 });
  });
});

describe('$refs', () => {
  it.each([
    ['a/b~c', 'a~1b~0c'],
    ['~1', '~01'],
    ['Größe x', 'Gr%C3%B6%C3%9Fe%20x'],
    ['100%', '100%'],
    ['__proto__', '__proto__'],
  ])('find %s', (name, escaped) => {
    expect(resultOf(returning(ref(escaped), { [name]: { type: 'null' } }))).toEqual({ type: 'null' });
  });

  it('lead to methods, and into arrays', () => {
    const first = { name: 'a', params: [{ name: 'id', schema: true }] };
    const second = { name: 'b', params: [{ $ref: '#/methods/0/params/0' }] };
    const { methods } = OpenRpcCatalog.from(
      documentWith([first, { $ref: '#/x-more' }], { 'x-more': second }),
    );
    expect(methods).toEqual([first, { ...first, name: 'b' }]);
  });

  it('make a recursive schema contain itself', () => {
    const node = resultOf(returning(ref('Node'), { Node: { items: ref('Alias') }, Alias: ref('Node') }));
    expect(node.items).toBe(node);
  });

  it('share what they name, and chain without a limit', () => {
    let schema = resultOf(doubling(20_000));
    let depth = 0;
    for (; schema.properties && schema.properties.left === schema.properties.right; depth++)
      schema = schema.properties.left;
    expect([depth, schema]).toEqual([20_000, { type: 'null' }]);
    const aliases = Object.fromEntries(Array.from({ length: 20_000 }, (_, index) => [index, ref(index + 1)]));
    expect(resultOf(returning(ref(0), { ...aliases, 20000: false }))).toBe(false);
  });

  it('are not looked for in data, and __proto__ is a name like any other', () => {
    const text =
      '{"__proto__":{"type":"null"},"properties":{"__proto__":{},"$ref":{}},"default":{"$ref":"#/no"}}';
    const schema = resultOf(returning(JSON.parse(text)));
    expect(JSON.stringify(schema)).toBe(text);
    expect(schema.type).toBeUndefined();
  });

  it.each([
    ['#/components/schemas/Gone', 'names nothing'],
    ['#/components/__proto__', 'names nothing'],
    ['#/constructor', 'names nothing'],
    ['#/methods/length', 'names nothing'],
    ['#/methods/0/result/schema', 'in a circle'],
    ['other.json#/info', 'is not followed'],
    ['http://127.0.0.1:0/schema.json', 'is not followed'],
    [7, 'Expected a string, not 7'],
  ])('refuse %s', ($ref, words) => {
    expect(() => resultOf(returning({ $ref }))).toThrow(
      invalid(words, { pointer: '/methods/0/result/schema/$ref' }),
    );
  });
});

describe('a parsed document', () => {
  it.each([
    [undefined, '', 'Expected an OpenRPC document, not null'],
    [{ ...named('a'), openrpc: '2.0.0' }, '/openrpc', 'OpenRPC 1'],
    [documentWith([{ name: 'a' }]), '/methods/0', '"params" is missing'],
    [documentWith([{ name: 'a', params: [], reslut: {} }]), '/methods/0/reslut', 'no member of a method'],
    [documentWith([...named('a').methods, ...named('a').methods]), '/methods/1', 'A second method'],
    [returning({ $ref: '#/info/title' }), '/info/title', 'Expected a schema, not "Shop"'],
    [returning(true, { 'a/b': { type: 'int' } }), '/components/schemas/a~1b/type', 'not "int"'],
    [{ big: 1n }, '', 'cannot be JSON'],
  ])('is refused at the place of its fault (%#)', (document, pointer, words) => {
    expect(() => OpenRpcCatalog.from(document, 'shop')).toThrow(
      invalid(words, { source: 'shop', pointer, line: undefined }),
    );
  });

  it('is copied', () => {
    const document = named('a');
    const { specs } = OpenRpcCatalog.from(document);
    document.methods.pop();
    expect(specs[0].document).toEqual(named('a'));
  });

  it('gets no control character into an error', () => {
    expect(thrownBy(() => OpenRpcCatalog.from({ ...named('a'), '\x1b[2J\n': 1 })).message).not.toMatch(
      /\p{Cc}/u,
    );
  });
});

describe.each([
  ['UTF-8', (text) => text],
  ['UTF-8 with a mark', (text) => `\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['CR', (text) => text.replaceAll('\n', '\r')],
  ['UTF-16LE with CRLF', (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
  ['UTF-16BE', (text) => utf16(`\ufeff${text}`).swap16()],
  ['UTF-16LE without a mark', utf16],
  ['UTF-16BE without a mark', (text) => utf16(text).swap16()],
])('a file in %s', (_name, save) => {
  const text = JSON.stringify(named('größe😀'), null, 2);

  it('loads', async () => {
    expect((await OpenRpcCatalog.load(fileWith(save(text)))).specs[0].document).toEqual(named('größe😀'));
  });

  it('has the place in its error', async () => {
    const source = fileWith(save(text.replace('[]', '{}')));
    await expect(OpenRpcCatalog.load(source)).rejects.toMatchObject({
      message: `${source}:10:7: Expected an array, not an object (at /methods/0/params)`,
      source,
      line: 10,
      column: 7,
      pointer: '/methods/0/params',
    });
  });
});

describe('a text that is no JSON', () => {
  it.each([
    ['', 1, 1, '', 'Expected a value, not the end'],
    ['{"a": [1,\n ]}', 2, 2, '/a', 'no comma before "]"'],
    ['{\n  // why\n}', 2, 3, '', 'not a comment'],
    ['{"a": “b”}', 1, 7, '/a', 'not U+201C'],
    ['{"a": "C:\\dir"}', 1, 10, '/a', 'no escape'],
    ['{"a": "b\n}', 1, 9, '/a', 'closing quote'],
    ['{"a": 1, "\\u0061": 2}', 1, 10, '/a', 'twice'],
    ['{} {}', 1, 4, '', 'Expected the end'],
    ['['.repeat(300), 1, 257, '/0'.repeat(256), 'nested more than 256'],
    [Buffer.from('{\n"a": "caf\xe9"}', 'latin1'), 2, 10, '', 'not UTF-8'],
    [Buffer.from('{"a": "na\xefve"}', 'latin1'), 1, 10, '', 'not UTF-8'],
    [utf16('\ufeff{}').subarray(0, 5), 1, 2, '', 'half a character'],
    [Buffer.from('fffe00007b000000', 'hex'), 1, 1, '', 'neither UTF-8 nor UTF-16'],
  ])('gets the place of its fault (%#)', async (content, line, column, pointer, words) => {
    await expect(OpenRpcCatalog.load(fileWith(content))).rejects.toEqual(
      invalid(words, { line, column, pointer }),
    );
  });

  it('is one that JSON.parse refuses', () => {
    const pieces = fc.constantFrom('', ...'{}[]",:\\-+.e0 \n\tu/');
    const property = fc.property(
      fc.json({ maxDepth: 3 }),
      fc.nat(),
      fc.nat(1),
      pieces,
      (json, choice, cut, piece) => {
        const at = choice % json.length;
        const text = json.slice(0, at) + piece + json.slice(at + cut);
        const fault = thrownBy(() => checkJson(text));
        fc.pre(!fault?.message.includes('twice'));
        expect(fault === undefined).toBe(thrownBy(() => JSON.parse(text)) === undefined);
      },
    );
    fc.assert(property, { seed: 6, numRuns: 2000 });
  });
});

describe('a folder', () => {
  it('gives its documents and those below it, and nothing else', async () => {
    const folder = folderWith({
      'b.JSON': named('b'),
      'a/deep.json': named('a'),
      'package.json': { name: 'shop' },
      'notes.txt': '{',
      '._b.json': '{',
      'node_modules/c.json': named('c'),
    });
    expect((await OpenRpcCatalog.load(folder)).methods.map(({ name }) => name)).toEqual(['a', 'b']);
  });

  it.each([
    ['cut.json', '{"openrpc":'],
    ['versionless.json', { methods: [] }],
    ['shop-openrpc.json', {}],
  ])('does not pass over %s', async (name, content) => {
    const folder = folderWith({ 'a.json': named('a'), [name]: content });
    await expect(OpenRpcCatalog.load(folder)).rejects.toMatchObject({ source: join(folder, name), line: 1 });
  });

  it('must be there, and hold a document', async () => {
    const folder = folderWith({});
    await expect(OpenRpcCatalog.load(folder)).rejects.toEqual(invalid('No .json file'));
    await expect(OpenRpcCatalog.load(join(folder, 'gone'))).rejects.toEqual(
      invalid('gone: Cannot be read: no such file'),
    );
    await expect(OpenRpcCatalog.load(named('a'))).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  });
});

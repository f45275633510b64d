// The methods of an OpenRPC document, as lines for people. Whoever prints them spells out control characters.
import type { OpenRpcSpec } from '../../rpc/openrpc/catalog.js';
import type { ContentDescriptor, OpenRpcMethod } from '../../rpc/openrpc/document.js';
import { clip, SchemaText } from './schema-text.js';

/** One long signature does not push every summary off the screen. */
const MAX_COLUMN_WIDTH = 48;
const STRUCTURES = { 'by-name': 'by name', 'by-position': 'by position', either: 'by name or position' };

export function listMethods(spec: OpenRpcSpec): string[] {
  const signatures = spec.methods.map(signatureOf);
  const width = signatures.reduce(
    (most, { length }) => (length > MAX_COLUMN_WIDTH ? most : Math.max(most, length)),
    0,
  );
  const rows = spec.methods.map(({ summary, description, deprecated }, index) => {
    const [firstLine = ''] = linesOf(summary ?? description);
    return `${signatures[index].padEnd(width)}  ${deprecated ? '(deprecated) ' : ''}${clip(firstLine)}`;
  });
  return [headingOf(spec), ...indent(rows.length > 0 ? rows : ['No methods'])];
}

export function describeMethod(spec: OpenRpcSpec, method: OpenRpcMethod): string[] {
  const { params, result, errors = [], paramStructure = 'either', 'x-params-schema': whole } = method;
  const schemas = new SchemaText();
  const entry = (descriptor: ContentDescriptor, label: string): string[] => [
    `${label}: ${schemas.write(descriptor.schema)}`,
    ...indent(proseOf(descriptor)),
  ];
  return [
    `${signatureOf(method)} in ${headingOf(spec)}`,
    ...indent(proseOf(method)),
    ...section('Parameters in the name', method['x-path-params'] ?? []),
    ...section(
      `Params, ${STRUCTURES[paramStructure]}`,
      params.flatMap((param) => entry(param, labelOf(param))),
    ),
    ...section('Params as a whole', whole === undefined ? [] : [schemas.write(whole)]),
    ...section('Result', result ? entry(result, result.name) : ['None: it takes only notifications']),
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

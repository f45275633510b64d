import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidArgument } from '../../common/errors.js';
import { isObject } from '../../common/options.js';
import type { OpenRpcDocument, OpenRpcMethod } from './document.js';
import { DocumentError } from './document-error.js';
import { openRpcDocument } from './document-rules.js';
import { isFolder, jsonFilesIn, readBytes } from './files.js';
import { checkJson, decodeJson, offsetOf, positionAt } from './json-source.js';
import { Fault, toPointer } from './pointer.js';
import { Reading } from './reading.js';

export interface OpenRpcSpec {
  /** The path of the file, or the name that a parsed document was given. */
  readonly source: string;
  /** As it was written, `$ref`s included. */
  readonly document: OpenRpcDocument<unknown>;
  /** With each `$ref` replaced by the object that it names, so a recursive schema contains itself. */
  readonly methods: readonly OpenRpcMethod[];
}

/** OpenRPC documents, validated and with their `$ref`s resolved. */
export class OpenRpcCatalog {
  readonly specs: readonly OpenRpcSpec[];
  /** Those of every spec, in order. Two specs may have a method of the same name. */
  readonly methods: readonly OpenRpcMethod[];

  private constructor(specs: readonly OpenRpcSpec[]) {
    this.specs = specs;
    this.methods = specs.flatMap(({ methods }) => methods);
  }

  /** Reads one file, or the documents among the `.json` files in and below a folder. */
  static async load(fileOrFolder: string | URL): Promise<OpenRpcCatalog> {
    const isFileUrl = fileOrFolder instanceof URL && fileOrFolder.protocol === 'file:';
    const path = isFileUrl ? fileURLToPath(fileOrFolder) : fileOrFolder;
    if (typeof path !== 'string' || path === '') throw invalidArgument('load takes a path or a file: URL');
    if (!(await isFolder(path))) return new OpenRpcCatalog([specOf(await parseFile(path))]);

    const specs: OpenRpcSpec[] = [];
    for await (const file of jsonFilesIn(path)) {
      const parsed = await parseFile(file);
      if (isMeantAsDocument(parsed)) specs.push(specOf(parsed));
    }
    if (specs.length > 0) return new OpenRpcCatalog(specs);
    throw new DocumentError('No .json file in this folder is an OpenRPC document', { source: path });
  }

  /** Takes a copy of a parsed document, such as the result of `rpc.discover`. `source` names it in errors. */
  static from(document: unknown, source = 'document'): OpenRpcCatalog {
    if (typeof source !== 'string') throw invalidArgument('from takes a document and then a name');
    let text: string;
    try {
      text = JSON.stringify(document) ?? 'null';
    } catch (cause) {
      const problem = 'This cannot be JSON: it is nested too deeply, contains itself or holds a bigint';
      throw new DocumentError(problem, { source }, { cause });
    }
    return new OpenRpcCatalog([specOf(parse({ source, text, isFile: false }))]);
  }
}

interface Input {
  readonly source: string;
  readonly text: string;
  /** Lines and columns mean something only in a file. */
  readonly isFile: boolean;
}

type Parsed = Input & { readonly value: unknown };

async function parseFile(source: string): Promise<Parsed> {
  const { text, fault } = decodeJson(await readBytes(source));
  const input = { source, text, isFile: true };
  if (fault) throw placed(fault, input);
  return parse(input);
}

function parse(input: Input): Parsed {
  try {
    checkJson(input.text);
  } catch (error) {
    throw placed(error, input);
  }
  return { ...input, value: JSON.parse(input.text) };
}

/** Tells a document, even a broken one, from a neighbour such as package.json. */
function isMeantAsDocument({ source, value }: Parsed): boolean {
  if (/openrpc\.json$/i.test(basename(source))) return true;
  return isObject(value) && ('openrpc' in value || 'methods' in value);
}

function specOf(parsed: Parsed): OpenRpcSpec {
  try {
    const { methods } = Reading.read(parsed.value, openRpcDocument) as OpenRpcDocument;
    return { source: parsed.source, document: parsed.value as OpenRpcDocument<unknown>, methods };
  } catch (error) {
    throw placed(error, parsed);
  }
}

function placed(error: unknown, { source, text, isFile }: Input): unknown {
  if (!(error instanceof Fault)) return error;
  const position = isFile ? positionAt(text, error.offset ?? offsetOf(text, error.path)) : undefined;
  return new DocumentError(error.message, { source, ...position, pointer: toPointer(error.path) });
}

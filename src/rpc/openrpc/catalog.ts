import { createReadStream } from 'node:fs';
import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { getSystemErrorMap } from 'node:util';
import { invalidArgument } from '../../common/errors.js';
import { isObject } from '../../common/options.js';
import type { OpenRpcDocument, OpenRpcMethod } from './document.js';
import { DocumentError } from './document-error.js';
import { openRpcDocument } from './document-rules.js';
import { checkJson, decodeJson, offsetOf, positionAt } from './json-source.js';
import { Fault, toPointer } from './pointer.js';
import { Reading } from './reading.js';

const MAX_FILE_MIB = 64;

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

  /** The first spec with this `info.title`, or else with this source, or file name with or without `.json`. */
  spec(name: string): OpenRpcSpec | undefined {
    const isItsSource = ({ source }: OpenRpcSpec): boolean =>
      [source, basename(source), basename(source, '.json')].includes(name);
    return this.specs.find(({ document }) => document.info.title === name) ?? this.specs.find(isItsSource);
  }

  /** The first method of this name in any spec, or in the one that `spec` names. */
  method(name: string, spec?: string): OpenRpcMethod | undefined {
    return (spec === undefined ? this : this.spec(spec))?.methods.find((method) => method.name === name);
  }

  /** Reads one file, or the documents among the `.json` files in and below a folder. */
  static async load(fileOrFolder: string | URL): Promise<OpenRpcCatalog> {
    const isFileUrl = fileOrFolder instanceof URL && fileOrFolder.protocol === 'file:';
    const path = isFileUrl ? fileURLToPath(fileOrFolder) : fileOrFolder;
    if (typeof path !== 'string' || path === '') throw invalidArgument('load takes a path or a file: URL');
    const stats = await stat(path).catch(unreadable(path));
    if (!stats.isDirectory()) return new OpenRpcCatalog([specOf(await parseFile(path))]);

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
  return parse({ source, text, isFile: true }, fault);
}

function parse(input: Input, encodingFault?: Fault): Parsed {
  return locatingFaults(input, () => {
    if (encodingFault) throw encodingFault;
    checkJson(input.text);
    return { ...input, value: JSON.parse(input.text) };
  });
}

/** Tells a document, even a broken one, from a neighbour such as package.json. */
function isMeantAsDocument({ source, value }: Parsed): boolean {
  if (/openrpc\.json$/i.test(basename(source))) return true;
  return isObject(value) && ('openrpc' in value || 'methods' in value);
}

function specOf(parsed: Parsed): OpenRpcSpec {
  const { methods } = locatingFaults(
    parsed,
    () => Reading.read(parsed.value, openRpcDocument) as OpenRpcDocument,
  );
  return { source: parsed.source, document: parsed.value as OpenRpcDocument<unknown>, methods };
}

function locatingFaults<Result>({ source, text, isFile }: Input, action: () => Result): Result {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const position = isFile ? positionAt(text, error.offset ?? offsetOf(text, error.path)) : undefined;
    throw new DocumentError(error.message, { source, ...position, pointer: toPointer(error.path) });
  }
}

/** In the order of their names. A link to a folder is not entered, so that none can lead in a circle. */
async function* jsonFilesIn(folder: string): AsyncGenerator<string> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(unreadable(folder));
  for (const entry of entries.sort((one, other) => (one.name < other.name ? -1 : 1))) {
    if (entry.name.startsWith('.') || entry.name === 'node_modules') continue;
    const path = join(folder, entry.name);
    if (entry.isDirectory()) yield* jsonFilesIn(path);
    else if (/\.json$/i.test(path) && (await stat(path).catch(unreadable(path))).isFile()) yield path;
  }
}

async function readBytes(path: string): Promise<Buffer> {
  const limit = MAX_FILE_MIB * 2 ** 20;
  // `end` is inclusive, so one byte too many shows, even from a pipe.
  const bytes = Buffer.concat(await createReadStream(path, { end: limit }).toArray().catch(unreadable(path)));
  if (bytes.length > limit) throw new DocumentError(`The file is over ${MAX_FILE_MIB} MiB`, { source: path });
  return bytes;
}

function unreadable(source: string): (cause: NodeJS.ErrnoException) => never {
  return (cause) => {
    const reason = getSystemErrorMap().get(cause.errno ?? 0)?.[1] ?? cause.message;
    throw new DocumentError(`Cannot be read: ${reason}`, { source }, { cause });
  };
}

// finwire rpc
import { existsSync, statSync } from 'node:fs';
import { quote } from '../../common/errors.js';
import { OpenRpcCatalog, type OpenRpcSpec } from '../../rpc/openrpc/catalog.js';
import { DocumentError } from '../../rpc/openrpc/document-error.js';
import { lookUp } from '../../rpc/openrpc/pointer.js';
import { isReference } from '../../rpc/openrpc/reading.js';
import { usageFailure } from '../exit.js';
import type { Flags } from '../flags/parse.js';
import { printJson, printLines } from '../terminal/output.js';
import type { Command, Invocation } from './command.js';
import { describeMethod, listMethods } from './openrpc-text.js';
import { callFlags, requireServer, withRemote } from './remote-call.js';

const flags = {
  json: { help: 'Print the documents, or the method, as JSON' },
  ...callFlags,
} satisfies Flags;

export const rpc: Command<typeof flags> = {
  usage: 'finwire rpc <url|file|folder> [method] [flags]',
  summary: 'List JSON-RPC methods, or describe one',
  details: `Reads OpenRPC documents from a server's rpc.discover, a file or a folder.
In the URL's place, pipe:PATH reaches a length-prefixed pipe, as servePipe serves one.

Examples:
  finwire rpc ws://127.0.0.1:8080/rpc
  finwire rpc ws://127.0.0.1:8080/rpc --json > openrpc.json
  finwire rpc pipe:state/rpc.sock --token-file state/token.json
  finwire rpc openrpc.json math.add

Exit codes: 0 done, 1 no valid document from the server, 2 wrong flag, file or method,
3 cannot connect, 4 handshake refused, 5 the reply is an error, 130 Ctrl-C.`,
  flags,

  async run(invocation) {
    const { flags, operands } = invocation;
    const [place, name] = operands;
    if (!place) throw usageFailure('The URL, file or folder is missing', 'See finwire rpc --help.');
    if (operands.length > 2) throw usageFailure('Give at most one method', 'To call it, use finwire call.');
    const { specs } = await (isMeantAsUrl(place) ? discover(place, invocation) : load(place, invocation));
    if (name === undefined) {
      if (flags.json) return printJson(...specs.map(({ document }) => JSON.stringify(document)));
      return printParagraphs(specs.map(listMethods));
    }
    const found = find(specs, name);
    if (flags.json) return printJson(...found.map(({ spec, index }) => methodAsWritten(spec, index)));
    return printParagraphs(found.map(({ spec, index }) => describeMethod(spec, spec.methods[index])));
  },
};

/** Includes host:port, user:password@host and host/path?query, which an error about a file would repeat. */
function isMeantAsUrl(place: string): boolean {
  return /^[^/\\]{2,}:|^[^/\\]:[^/\\]*@|\?./.test(place) && !existsSync(place);
}

async function discover(url: string, invocation: Invocation<typeof callFlags>): Promise<OpenRpcCatalog> {
  const { result } = await withRemote(requireServer(url), invocation, (remote) =>
    remote.request({ method: 'rpc.discover' }),
  );
  return OpenRpcCatalog.from(JSON.parse(result), 'rpc.discover');
}

async function load(path: string, { flags }: Invocation<typeof callFlags>): Promise<OpenRpcCatalog> {
  if (existsSync(path) && statSync(path).isSocket()) {
    throw usageFailure(`${quote(path)} is a socket`, 'Write pipe:PATH, or give a URL and --unix-socket.');
  }
  const unused = Object.keys(callFlags).find((name) => name in flags);
  if (unused) throw usageFailure(`--${unused} needs a URL`);
  return OpenRpcCatalog.load(path).catch((error: unknown) => {
    throw error instanceof DocumentError ? usageFailure(error.message) : error;
  });
}

function find(specs: readonly OpenRpcSpec[], name: string): { spec: OpenRpcSpec; index: number }[] {
  const found = specs
    .map((spec) => ({ spec, index: spec.methods.findIndex((method) => method.name === name) }))
    .filter(({ index }) => index !== -1);
  if (found.length > 0) return found;
  const similar = specs
    .flatMap(({ methods }) => methods)
    .find((method) => method.name.toLowerCase().includes(name.toLowerCase()));
  const hint = similar ? `Did you mean ${quote(similar.name)}?` : 'Leave out the name to list them.';
  throw usageFailure(`There is no method ${quote(name)}`, hint);
}

function methodAsWritten({ document }: OpenRpcSpec, index: number): string {
  let method = document.methods[index];
  while (isReference(method)) method = lookUp(document, method.$ref as string)?.value;
  return JSON.stringify(method);
}

function printParagraphs(paragraphs: readonly string[][]): Promise<void> {
  return printLines(paragraphs.flatMap((lines) => ['', ...lines]).slice(1));
}

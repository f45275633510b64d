// finwire call
import { addAbortSignal } from 'node:stream';
import { checkJson, decodeJson, positionAt } from '../../rpc/openrpc/json-source.js';
import { Fault } from '../../rpc/openrpc/pointer.js';
import { usageFailure } from '../exit.js';
import { layOut, printJson } from '../terminal/output.js';
import type { Command } from './command.js';
import { follow } from './follow.js';
import { callFlags, IsSubscription, requireServer, withRemote } from './remote-call.js';

const MAX_INPUT_MIB = 128;
const QUOTING_HINT = 'If the shell splits the JSON or drops its quotes, give - and pipe it in.';

export const call: Command<typeof callFlags> = {
  usage: 'finwire call <url> <method> [json] [flags]',
  summary: 'Call a JSON-RPC method, or follow a subscription',
  details: `The params are a JSON object or array. - reads them from the standard input.
A subscription prints a line of JSON for each value, and --timeout limits only its start.
In the URL's place, pipe:PATH reaches a length-prefixed pipe, as servePipe serves one.

Examples:
  finwire call ws://127.0.0.1:8080/rpc math.add '{"a":1,"b":2}'
  finwire call ws://127.0.0.1:8080/rpc scene.add - --token-file app.token < node.json
  finwire call ws://127.0.0.1:8080/rpc channels.follow '{"name":"news"}' | head -n 10
  finwire call pipe:state/rpc.sock status --token-file state/token.json

Exit codes: 0 a result or a subscription's end, 1 no reply, 2 wrong flag, file or params,
3 cannot connect, 4 handshake refused, 5 a JSON-RPC error, 130 Ctrl-C.`,
  flags: callFlags,

  async run(invocation) {
    const { operands, interrupted } = invocation;
    const url = requireServer(operands[0]);
    const [, method, json] = operands;
    if (!method || /^\s*[[{]/.test(method)) {
      throw usageFailure('The method is missing', 'To list the methods, use finwire rpc <url>.');
    }
    if (operands.length > 3) throw usageFailure('Give the params as one word', QUOTING_HINT);
    const params = json === undefined ? undefined : await readParams(json, interrupted);
    const reply = await withRemote(url, invocation, (remote) =>
      remote.request({ method, params }).catch((error: unknown) => {
        if (!(error instanceof IsSubscription)) throw error;
        return follow(remote, { method, params }, interrupted);
      }),
    );
    if (reply) await printJson(reply.result);
  },
};

async function readParams(operand: string, interrupted: AbortSignal): Promise<string> {
  const isPiped = operand === '-';
  const { text, fault } = isPiped ? decodeJson(await readInput(interrupted)) : { text: operand };
  try {
    if (fault) throw fault;
    checkJson(text);
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const { line, column } = positionAt(text, error.offset ?? 0);
    const problem = `The params are wrong at line ${line}, column ${column}: ${error.message}`;
    throw usageFailure(problem, isPiped ? undefined : QUOTING_HINT);
  }
  if (/^\s*[[{]/.test(text)) return layOut(text);
  throw usageFailure('The params must be a JSON object or array', 'Put a single value in brackets.');
}

async function readInput(interrupted: AbortSignal): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of addAbortSignal(interrupted, process.stdin)) {
    length += chunk.length;
    if (length > MAX_INPUT_MIB * 2 ** 20) throw usageFailure(`The params are over ${MAX_INPUT_MIB} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

import { homedir } from 'node:os';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { RpcClient, TokenFile } from 'finwire/rpc';
import { createServer } from './server.js';

const USAGE = `Usage: node main.js [--ws]              serve a scene; --ws adds /ws, which needs no token
       node main.js call METHOD [JSON]  call a method over JSON-RPC
       node main.js rotate              replace the token, which ends every session
Options: --port PORT (default: 8080) or --socket PATH, and --token-file PATH`;

const TO_TRY = `  {"type":"add","command":"item","group":0,"category":0,"itemId":1}
  {"type":"tree"}
  {"type":"screenshot","width":160,"height":90}`;

const OPTIONS = {
  port: { type: 'string' },
  socket: { type: 'string' },
  ws: { type: 'boolean' },
  'token-file': { type: 'string', default: join(homedir(), '.finwire-remote-control', 'token.json') },
};

function addressOf({ port, socket }) {
  if (socket !== undefined && port !== undefined) throw new Error('Give --port or --socket, not both');
  if (socket !== undefined) return { path: socket, mode: 0o600 };
  if (port !== undefined && (!/^\d{1,5}$/.test(port) || Number(port) > 65535)) {
    throw new Error(`The port must be a number from 0 to 65535, not ${JSON.stringify(port)}`);
  }
  return { host: '127.0.0.1', port: Number(port ?? 8080) };
}

async function serve(tokenPath, address, { ws }) {
  const tokenFile = TokenFile.open(tokenPath);
  const server = createServer(tokenFile, { ws });
  const { url, path, port } = await server.listen(address);
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close());
  console.log(`Serving /command and /rpc on ${path ?? url} with the token in ${tokenFile.path}`);
  const where = path === undefined ? `--port ${port}` : `--socket "${path}"`;
  const file = tokenPath === OPTIONS['token-file'].default ? '' : ` --token-file "${tokenPath}"`;
  console.log(`Try: node "${relative('', process.argv[1])}" call add '{"name":"lamp"}' ${where}${file}`);
  if (!ws) console.log('Start with --ws to serve KKStudioSocket clients too');
  else if (path !== undefined) console.log(`Serving /ws with no token. Send it:\n${TO_TRY}`);
  else {
    console.log('Serving /ws with no token: every program on this machine can edit the scene');
    console.log(`Try: npx finwire ${new URL('/ws', url)}\n${TO_TRY}`);
  }
}

async function call(tokenPath, { host = 'localhost', port = 80, path }, method, json = '{}') {
  const params = parseParams(json);
  const { token } = TokenFile.read(tokenPath);
  const client = await RpcClient.connect(`ws://${host}:${port}/rpc`, {
    token,
    socketPath: path,
    timeoutMs: 10_000,
  });
  try {
    console.log(JSON.stringify(await client.call(method, params), null, 2));
  } finally {
    await client.close();
  }
}

function parseParams(json) {
  try {
    return JSON.parse(json);
  } catch (error) {
    throw new Error(`The params must be JSON, such as '{"id":1}': ${error.message}`);
  }
}

function rotate(tokenPath) {
  // Opening would create a file at a mistyped path, and the real token would stay valid.
  TokenFile.read(tokenPath);
  const { epoch } = TokenFile.open(tokenPath).rotate();
  console.log(`The token is replaced, and the epoch is ${epoch}`);
}

try {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const [command, ...args] = positionals;
  const [tokenPath, address] = [values['token-file'], addressOf(values)];
  if (command === undefined) await serve(tokenPath, address, values);
  else if (command === 'call' && [1, 2].includes(args.length)) await call(tokenPath, address, ...args);
  else if (command === 'rotate' && args.length === 0) rotate(tokenPath);
  else throw new Error(USAGE);
} catch (error) {
  console.error(error.message);
  for (const { path, message } of error.data?.issues ?? []) console.error(' ', ...path, message);
  process.exitCode = 1;
}

// The route /ws: who may connect, and how a message finds its command.
import { RpcError, RpcErrorCode, RpcRouter } from 'finwire/rpc';
import { explainRefusals } from '../methods.js';
import { addCommands } from './commands.js';
import { Studio } from './studio.js';

const LOOPBACK = /^(127\.0\.0\.1|localhost)(:\d+)?$/;

/** `announce(method, change)` is told of each change. */
export function createStudioRoute(scene, announce) {
  const router = new RpcRouter().use(explainRefusals);
  addCommands(router, new Studio(scene, announce));
  const names = router.describe().methods.map(({ name }) => name);
  return {
    ...router.handlers({
      dialect: 'command',
      // So that a screenshot shows the commands sent before it, and none sent after.
      limits: { maxConcurrentCalls: 1 },
      hooks: { beforeParse: (_connection, message) => normalize(message, names) },
    }),
    origins: isProgram,
    // A blocking client answers no ping between its commands, and on loopback no link dies unnoticed.
    heartbeat: false,
  };
}

/** Python's websocket-client gives the address that it dials as its Origin. A browser always adds a User-Agent. */
function isProgram(origin, { headers }) {
  return LOOPBACK.test(headers.host) && origin === `http://${headers.host}` && !('user-agent' in headers);
}

/** Puts the field names, the type and the command in lower case, and refuses an unknown command. */
function normalize(message, names) {
  let request;
  try {
    request = Object.fromEntries(
      Object.entries(message.json()).map(([key, value]) => [key.toLowerCase(), value]),
    );
  } catch {
    return; // The router words the error.
  }
  if (typeof request.type !== 'string') return;
  const type = request.type.toLowerCase();
  if (names.includes(type)) return toText({ ...request, type, command: null });

  const commands = names.filter((name) => name.startsWith(`${type}.`)).map((name) => name.split('.')[1]);
  if (commands.length === 0) throw unknown('The type', new Set(names.map((name) => name.split('.')[0])));
  const command = typeof request.command === 'string' ? request.command.toLowerCase() : null;
  if (!commands.includes(command)) throw unknown(`The command of ${type}`, commands);
  return toText({ ...request, type, command });
}

function toText(request) {
  try {
    // 1e999 would come out as null, and pass for a field that was left out.
    return JSON.stringify(request, (_key, value) => (value === Infinity || value === -Infinity ? [] : value));
  } catch {
    return; // Too deep for the stack, and so for the router's maxDepth.
  }
}

function unknown(what, choices) {
  return new RpcError(RpcErrorCode.methodNotFound, `${what} must be one of ${[...choices].join(', ')}`);
}

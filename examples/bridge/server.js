// Pages that know the token report here and get commands. No message of a page ever becomes a command.
import { createHash, timingSafeEqual } from 'node:crypto';
import { WebSocketServer } from 'finwire';
import { fieldsOf, POLICY_VIOLATION } from '../shared/input.js';
import { isOwnPage } from '../shared/page-server.js';

const REPORT_TYPES = ['event', 'error', 'result'];

/** Hashes have one length, which `timingSafeEqual` needs. */
const hash = (text) => createHash('sha256').update(text).digest();

export function createBridge(token, print) {
  const server = new WebSocketServer({
    origins: isOwnPage,
    maxConnections: 50,
    maxMessageBytes: 16 * 1024,
    maxBufferedBytes: 1024 * 1024,
    rateLimit: { messagesPerSecond: 50, burst: 200 },
  });
  let pageCount = 0;

  const pages = server.route('/bridge', {
    protocols: ['bridge'],
    // A page cannot set headers, and URLs end up in logs, so the token comes as a second subprotocol.
    guard: (request) => request.protocols.some((offer) => timingSafeEqual(hash(offer), hash(token))),
    onUpgrade: () => ({ label: `[page ${++pageCount}]` }),
    onConnect: ({ data }) => print(`${data.label} connected`),
    onMessage(connection, message) {
      const { type, text } = fieldsOf(message);
      if (REPORT_TYPES.includes(type) && typeof text === 'string') {
        print(`${connection.data.label} ${type}: ${text}`);
      } else {
        connection.close(POLICY_VIOLATION, 'Expected an event, an error or a result, with a text');
      }
    },
    onDisconnect: ({ data }, { code }) => print(`${data.label} disconnected with ${code}`),
  });

  /** Returns how many pages it went to. */
  const command = (name, text) => pages.broadcast(JSON.stringify({ name, text }));
  return { server, command };
}
